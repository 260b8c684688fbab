"""Dressed results as named arrays. The names here belong to the file format, and never change."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from ..ground.dress import Dressed
from . import records

if TYPE_CHECKING:
    from xarray import Dataset

# The bare result is stored as any other, with this before the names that the dressed one takes.
_BARE = "bare_"
_OF_MODES = ("occupations", "mean_displacement")


def to_dataset(dressed: Dressed) -> "Dataset":
    dataset = records.to_dataset(dressed.bare)
    batch = dataset["status"].dims
    arrays = records.averages(dressed) | {"steps": dressed.steps}
    taken = [
        name
        for name in map(str, dataset.data_vars)
        if name in arrays or name.startswith(records.ESTIMATES)
    ]
    dataset = dataset.rename({name: _BARE + name for name in taken})
    dataset.update(records.variables(arrays, batch))
    dataset.update({n: ((*batch, "mode"), np.asarray(getattr(dressed, n))) for n in _OF_MODES})
    dataset["status"].attrs.update(records.STATUS_ATTRIBUTES)
    return dataset.assign_attrs(content="dressed")


def from_dataset(dataset: "Dataset") -> Dressed:
    arrays = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    renamed = {name: name.removeprefix(_BARE) for name in arrays if name.startswith(_BARE)}
    own = [
        n for n in arrays if n in (*renamed.values(), "steps") or n.startswith(records.ESTIMATES)
    ]
    bare = records.from_dataset(dataset.drop_vars(own).rename(renamed))
    fields = records.fields_of(arrays) | {name: arrays[name] for name in _OF_MODES}
    return Dressed(**jax.device_put(fields), bare=bare)
