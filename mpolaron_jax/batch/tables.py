"""From the rows of points to the dataset of a sweep."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from ..kinds import Kind
from ..storage.netcdf import require_xarray
from ..storage.results import STATUS_ATTRIBUTES, Record

if TYPE_CHECKING:
    from xarray import Dataset

# The places of some points, and their variables, each with a first axis for the points.
Part = tuple[Any, Record]

# Starts the name of a variable that a store keeps, but a dataset does not show. No user's can.
HIDDEN = "kept-"
LAYOUT, NUMBERS, SETTINGS = (HIDDEN + name for name in ("layout", "numbers", "settings"))
_OF_EVERY_SWEEP = ("status", "converged", "message", "model")


def reserved_names(kind: Kind) -> set[str]:
    dimensions = (dim for dims in kind.variables.values() for dim in dims)
    return {"point", *_OF_EVERY_SWEEP, *kind.variables, *dimensions}


def check_names(names: Sequence[Any], taken: Iterable[str]) -> None:
    """Of the parameters and the observables."""
    for index, name in enumerate(names):
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(
                f"{name!r} cannot name a variable: use letters, digits and underscores."
            )
        dimension = re.fullmatch(r"(.+)_axis_\d+", name)
        if name in (*taken, *names[:index]) or (dimension and dimension[1] in names):
            raise ValueError(f"A sweep's dataset already uses the name {name!r}: choose another.")


def stacked(rows: Sequence[Record]) -> Record:
    def column(value: Any) -> np.ndarray:
        return np.asarray(value, dtype=object if isinstance(value, str) else None)[None]

    parts = [([i], {name: column(x) for name, x in row.items()}) for i, row in enumerate(rows)]
    return combine(parts, len(rows))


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
    kind: Kind, table: Record, sizes: Mapping[str, int], coordinates: Record, attributes: Any = None
) -> "Dataset":
    """The table with its rows folded into these dimensions."""
    table = table | {"converged": table["status"] == Status.CONVERGED}
    declared = {**kind.variables, **dict.fromkeys(_OF_EVERY_SWEEP, ())}
    known = [name for name in declared if name in table]
    lengths: dict[str, int] = {}
    for name in known:
        for dim, length in zip(declared[name], table[name].shape[1:], strict=True):
            lengths[dim] = max(length, lengths.get(dim, 0))
    variables = {}
    for name in known + sorted(table.keys() - {*known, *coordinates}):
        array = table[name]
        inner = declared.get(name, tuple(f"{name}_axis_{i}" for i in range(array.ndim - 1)))
        if name not in declared and kind.axis and array.shape[1:2] == (lengths.get(kind.axis),):
            inner = (kind.axis, *inner[1:])
        short = [lengths.get(dim, n) - n for dim, n in zip(inner, array.shape[1:], strict=True)]
        if any(short):  # the largest models lack this variable
            array = np.pad(array, [(0, n) for n in (0, *short)], constant_values=np.nan)
        variables[name] = ((*sizes, *inner), array.reshape((*sizes.values(), *array.shape[1:])))
    dataset = require_xarray().Dataset(variables, coordinates, attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def to_list(
    kind: Kind, table: Record, indices: Any, parameters: Record, attributes: Any
) -> "Dataset":
    """The dataset of a list of points."""
    coordinates = {"point": indices} | {name: ("point", x) for name, x in parameters.items()}
    return to_dataset(kind, table, {"point": len(indices)}, coordinates, attributes)


def with_series(kind: Kind, dataset: "Dataset") -> "Dataset":
    """Times or frequencies that all points share become a coordinate."""
    if kind.series not in dataset:
        return dataset
    rows = dataset[kind.series].values.reshape(-1, dataset.sizes[kind.axis])
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not (len(rows) and (rows == rows[0]).all()):
        return dataset
    return dataset.drop_vars([kind.series]).assign_coords({kind.axis: rows[0]})


def table_of(points: "Dataset") -> Record:
    """The reverse of `to_list`."""
    table = {str(name): points[name].values for name in points.data_vars if name != "converged"}
    return table | {name: x.astype(object) for name, x in table.items() if x.dtype.kind in "UT"}


def without_hidden(points: "Dataset") -> "Dataset":
    return points.drop_vars([name for name in points if str(name).startswith(HIDDEN)])


def arrays_in(row: Record) -> Record:
    """One point's arrays, without the NaN that `combine` put in place of them or after them."""
    arrays = {}
    for name, array in row.items():
        if array.dtype.kind in "biufc" and (present := ~np.isnan(array)).any():
            ends = (along.max() + 1 for along in np.nonzero(present)) if array.ndim else ()
            arrays[name] = array[(*map(slice, ends), ...)]
    return arrays
