"""From the records of points to the dataset of a sweep."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from ..storage.netcdf import require_xarray
from ..storage.records import DIMENSIONS, STATUS_ATTRIBUTES, Record

if TYPE_CHECKING:
    from xarray import Dataset

# The places of some points, and their variables, each with a first axis for the points.
Part = tuple[Any, Record]

# Starts the name of a variable that a store keeps, but a dataset does not show. No user's can.
HIDDEN = "kept-"
_PACKED = f"{HIDDEN}arrays"


def combine(parts: Sequence[Part], size: int) -> Record:
    """One table of `size` rows. What a point lacks, or has less of than another, is NaN."""
    table = {}
    for name in dict.fromkeys(name for _, record in parts for name in record):
        pieces = [(places, record[name]) for places, record in parts if name in record]
        if len({array.ndim for _, array in pieces}) > 1:
            raise ValueError(f"{name} must have the same number of axes at every point.")
        inner = np.max([array.shape[1:] for _, array in pieces], axis=0).astype(int)
        if pieces[0][1].dtype.kind == "O":
            table[name] = np.full(size, "", dtype=object)
        else:
            blank = np.int8(Status.INVALID_INPUT) if name == "status" else np.nan
            imaginary = any(np.iscomplexobj(array) for _, array in pieces)
            table[name] = np.full((size, *inner), blank, dtype=complex if imaginary else None)
        for places, array in pieces:
            table[name][(places, *map(slice, array.shape[1:]))] = array
    return table


def to_dataset(
    table: Record, sizes: Mapping[str, int], coordinates: Mapping[str, Any], attributes: Any
) -> "Dataset":
    """The table with its rows folded into these dimensions."""
    table = table | {"converged": table["status"] == Status.CONVERGED}
    known = [name for name in DIMENSIONS if name in table]
    lengths: dict[str, int] = {}
    for name in known:
        for dim, length in zip(DIMENSIONS[name], table[name].shape[1:], strict=True):
            lengths[dim] = max(length, lengths.get(dim, 0))
    variables = {}
    for name in known + sorted(table.keys() - known):
        array = table[name]
        inner = DIMENSIONS.get(name, tuple(f"{name}_axis_{i}" for i in range(array.ndim - 1)))
        short = [lengths.get(dim, n) - n for dim, n in zip(inner, array.shape[1:], strict=True)]
        if any(short):  # the largest models lack this variable
            array = np.pad(array, [(0, n) for n in (0, *short)], constant_values=np.nan)
        variables[name] = ((*sizes, *inner), array.reshape(*sizes.values(), *array.shape[1:]))
    dataset = require_xarray().Dataset(variables, coordinates, attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def to_list(table: Record, indices: Any, parameters: Record, attributes: Any) -> "Dataset":
    """The dataset of a list of points."""
    coordinates = {name: ("point", values) for name, values in parameters.items()}
    hidden = {name: array for name, array in table.items() if name.startswith(HIDDEN)}
    if hidden:
        # Writing takes time for each variable and dimension, and next to none for their sizes.
        layout = {name: [array.shape[1:], array.dtype.kind] for name, array in hidden.items()}
        rows = [array.reshape(len(array), -1).view(float) for array in hidden.values()]
        table = shown(table) | {_PACKED: np.concatenate(rows, axis=1)}
        attributes = attributes | {_PACKED: json.dumps(layout)}
    return to_dataset(table, {"point": len(indices)}, {"point": indices} | coordinates, attributes)


def from_list(dataset: "Dataset") -> Part:
    names = (str(name) for name in dataset.data_vars if name != "converged")
    table = {name: dataset[name].values for name in names}
    table |= {name: table[name].astype(object) for name in table if table[name].dtype.kind in "UT"}
    if (rest := table.pop(_PACKED, None)) is not None:
        for name, (shape, kind) in json.loads(dataset.attrs[_PACKED]).items():
            rows, rest = np.split(rest, [math.prod(shape) * (1 + (kind == "c"))], axis=1)
            entries = np.ascontiguousarray(rows).view(complex if kind == "c" else float)
            table[name] = entries.reshape(-1, *shape)
    return dataset["point"].values, table


def shown(table: Record) -> Record:
    return {name: array for name, array in table.items() if not name.startswith(HIDDEN)}


def unpadded(array: np.ndarray) -> np.ndarray:
    """One point's array, without the NaN that `combine` put after it."""
    if not array.ndim:
        return array
    places = np.nonzero(~np.isnan(array))
    return array[tuple(slice(np.max(along, initial=-1) + 1) for along in places)]
