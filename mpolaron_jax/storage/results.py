"""A result as a dataset for a file of its own, or as one row of numbers for a store."""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._support.status import Status
from .codec import Absent, Place, describe, is_ours
from .descriptions import LONG, listed
from .netcdf import require_xarray

if TYPE_CHECKING:
    from xarray import Dataset

Record = dict[str, Any]
Dimensions = Mapping[str, tuple[str, ...]]

STATUS_ATTRIBUTES = {
    "flag_values": np.array([status.value for status in Status], dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
# These fields have attributes of their own, for other programs to read.
_ATTRIBUTES = ("model", "settings", "ansatz")


def to_dataset(result: Any, derived: Record, dimensions: Dimensions) -> "Dataset":
    """A variable for each array, and the attribute `layout`, which says where each belongs.

    Args:
        derived: more variables, which only other programs need.
        dimensions: for the variables whose annotations do not say enough.
    """
    batch = {f"batch_{axis}": size for axis, size in enumerate(np.shape(result.status))}
    variables: Record = {}
    sizes = dict(batch)

    def add(name: str, array: np.ndarray, place: Place) -> None:
        dims = list(batch)
        shape = array.shape[len(batch) :]
        for stem, size in zip(_dimensions(name, len(shape), place, dimensions), shape, strict=True):
            dim, number = stem, 1
            while dim in (*dims, *variables, name) or sizes.setdefault(dim, size) != size:
                dim = f"{stem}_{(number := number + 1)}"
            dims.append(dim)
        variables[name] = (dims, array)

    def leaf(value: Any, place: Place) -> Any:
        if not eqx.is_array_like(value):
            return _absent(value)
        array = np.asarray(value)
        if place.array and {*place.path} & {*_ATTRIBUTES} and not batch and array.size <= LONG:
            return listed(array)
        name = "_".join([*map(singular, place.path[:-1]), place.path[-1].lstrip("_")])
        while name in variables or name in sizes:
            name += "_"
        add(name, array, place)
        return {"shape": array.shape[len(batch) :], "variable": name}

    texts: Record = {}
    texts["layout"] = _with_attributes_set_aside(
        describe(result, leaf, Place((), type(result))), texts
    )
    for name in (name for name in derived if name not in variables):
        add(name, np.asarray(derived[name]), Place())
    attributes = {name: json.dumps(text) for name, text in texts.items()}
    dataset = require_xarray().Dataset(variables, attrs=attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def described_in(dataset: "Dataset", attribute: str = "layout") -> Any:
    """What an attribute describes, with the arrays in their places, for `codec.rebuild`."""

    def fetch(entry: Record) -> Any:
        if "attribute" in entry:
            return described_in(dataset, entry["attribute"])
        return dataset[entry["variable"]].values if "variable" in entry else entry

    return json.loads(dataset.attrs[attribute], object_hook=fetch)


def packed(result: Any) -> tuple[str, np.ndarray]:
    """A layout, and all arrays end to end. Writing takes time for each variable, not for its size.

    The model is left out, since a sweep has it.
    """
    parts = [np.zeros(0)]

    def leaf(value: Any, place: Place) -> Any:
        if not eqx.is_array_like(value):
            return _absent(value)
        array, start = np.asarray(value), sum(map(len, parts))
        parts.append(array.astype(np.result_type(array, float)).ravel().view(float))
        return {"start": start, "shape": array.shape, "dtype": array.dtype.name}

    model = result.model

    def without_model(node: Any) -> Any:
        return {"attribute": "model"} if node is model else node

    bare = jax.tree.map(without_model, result, is_leaf=lambda node: node is model)
    return json.dumps(describe(bare, leaf, Place((), type(result)))), np.concatenate(parts)


def unpacked(layout: str, numbers: np.ndarray, model: Any) -> Any:
    """What was `packed`, for `codec.rebuild`."""

    def fetch(entry: Record) -> Any:
        if "dtype" not in entry:
            return model if "attribute" in entry else entry
        wide = np.result_type(entry["dtype"], float)
        offset, size = entry["start"] * numbers.itemsize, math.prod(entry["shape"])
        array = np.frombuffer(np.ascontiguousarray(numbers), wide, size, offset)
        return array.astype(entry["dtype"]).reshape(entry["shape"])

    return json.loads(layout, object_hook=fetch)


def singular(name: str) -> str:
    return name[:-3] + "y" if name.endswith("ies") else name.removesuffix("s")


def _dimensions(name: str, ndim: int, place: Place, declared: Dimensions) -> tuple[str, ...]:
    """Those that are declared, or else annotated. A table's entry ends with those of its key."""
    if name in declared and len(declared[name]) == ndim:
        return declared[name]
    annotated = place.array.dim_str.split() if place.array else []
    known = tuple(singular(word) for word in annotated if word.isidentifier())
    if len(own := declared.get("".join(place.path[-1:]), ())) + len(known) <= ndim:
        known += own
    known = known[:ndim]
    return (*(f"{name}_axis_{i}" for i in range(ndim - len(known))), *known)


def _with_attributes_set_aside(layout: Any, texts: Record) -> Any:
    if not isinstance(layout, dict):
        return layout
    own = {name: layout[name] for name in _ATTRIBUTES if name in layout and name not in texts}
    texts |= own
    return {
        name: {"attribute": name} if name in own else _with_attributes_set_aside(entry, texts)
        for name, entry in layout.items()
    }


def _absent(value: Any) -> Record:
    if is_ours(type(value)):
        raise TypeError(
            f"No annotation names the class {type(value).__name__}: it cannot be saved."
        )
    return {"kind": Absent.__name__, "name": getattr(value, "__name__", type(value).__name__)}
