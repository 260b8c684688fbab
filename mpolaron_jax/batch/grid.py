"""The points of a sweep."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..io.records import DIMENSIONS

MAX_POINTS = 10_000_000
_RESERVED = {"point", "level", "level_2", "term", "mode", *DIMENSIONS}


class Grid:
    """A product of axes, the last varying fastest, or a list of points."""

    def __init__(self, grid: Any):
        self.is_product = isinstance(grid, Mapping)
        columns = grid if self.is_product else _transposed(grid)
        if not columns:
            raise ValueError('grid is empty: give at least one parameter, as {"alpha": [0.5]}.')
        self.axes = {checked_name(name): _checked_axis(name, columns[name]) for name in columns}
        lengths = tuple(len(axis) for axis in self.axes.values())
        self.shape = lengths if self.is_product else lengths[:1]
        self.dims = tuple(self.axes) if self.is_product else ("point",)
        self.size = math.prod(self.shape)
        if self.size > MAX_POINTS:
            raise ValueError(
                f"grid has {self.size:,} points, but may have at most {MAX_POINTS:,}: split it."
            )

    def values(self, indices: Any) -> dict[str, np.ndarray]:
        """Each parameter at these points."""
        places = np.unravel_index(indices, self.shape) * (1 if self.is_product else len(self.axes))
        return {name: self.axes[name][i] for name, i in zip(self.axes, places, strict=True)}

    def point(self, index: int) -> dict[str, Any]:
        return {name: value.item() for name, value in self.values(index).items()}


def checked_name(name: Any, taken: Iterable[str] = ()) -> str:
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"{name!r} cannot name a variable: use letters, digits and underscores.")
    if name in _RESERVED or name in taken:
        raise ValueError(f"A sweep's dataset already uses the name {name!r}: choose another.")
    return name


def _transposed(points: Any) -> dict[str, list[Any]]:
    points = list(points) if isinstance(points, Iterable) else [None]
    if not all(isinstance(point, Mapping) for point in points):
        raise TypeError(
            'grid must be a dict of axes, {"alpha": [0.1, 0.2]}, '
            'or a list of points, [{"alpha": 0.1}, {"alpha": 0.2}].'
        )
    for index, point in enumerate(points):
        if point.keys() != points[0].keys():
            raise ValueError(
                f"grid[{index}] has {list(point)} but grid[0] has {list(points[0])}: "
                "give every point the same parameters."
            )
    return {name: [point[name] for point in points] for name in points[0]} if points else {}


def _checked_axis(name: str, values: Any) -> np.ndarray:
    problem = ValueError(
        f"grid must give {name} a flat list of one or more real numbers, or of strings. "
        "To vary anything else, list names for it, and look them up in make_model."
    )
    try:
        axis = np.asarray(values)
        axis = np.array(axis.tolist())
    except (TypeError, ValueError):
        raise problem from None
    mixed = axis.dtype.kind == "U" and not all(isinstance(value, str) for value in values)
    if axis.ndim != 1 or not axis.size or axis.dtype.kind not in "biufU" or mixed:
        raise problem
    return axis
