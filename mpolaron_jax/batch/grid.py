"""The points of a sweep."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..kinds.ranges import MAX_POINTS
from ..storage.descriptions import GOLDEN_RATIO


class Grid:
    """A product of axes, the last varying fastest, or a list of points."""

    def __init__(self, grid: Any):
        self.is_product = isinstance(grid, Mapping)
        columns = grid if self.is_product else _transposed(grid)
        if not columns:
            raise ValueError('grid is empty: give at least one parameter, as {"alpha": [0.5]}.')
        self.axes = {name: _checked_axis(name, columns[name]) for name in columns}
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

    def find(self, point: Mapping[str, Any]) -> list[int]:
        """The points with these values; failing that, those that have them but for round-off."""
        places = [
            lookup.get(values) or lookup.get(_rounded(values), [])
            for names, lookup in self._lookups
            for values in [tuple(point[name] for name in names)]
        ]
        return [int(np.ravel_multi_index(p, self.shape)) for p in itertools.product(*places)]

    @functools.cached_property
    def _lookups(self) -> list[tuple[tuple[str, ...], dict[Any, list[int]]]]:
        """For each dimension, its parameters, and where their values lie along it."""
        lookups = []
        for names in [(name,) for name in self.axes] if self.is_product else [tuple(self.axes)]:
            lookup: dict[Any, list[int]] = {}
            columns = (self.axes[name].tolist() for name in names)
            for place, values in enumerate(zip(*columns, strict=True)):
                for key in (values, _rounded(values)):
                    lookup.setdefault(key, []).append(place)
            lookups.append((names, lookup))
        return lookups

    def spread(self, most: int) -> list[int]:
        """Every point of a small grid. Of a large one, the corners and about `most` others."""
        if self.size <= most:
            return list(range(self.size))
        inside = (np.arange(most) * GOLDEN_RATIO % 1 * self.size).astype(int)
        corners = itertools.islice(itertools.product(*({0, n - 1} for n in self.shape)), most)
        return sorted(
            {*inside.tolist(), *(int(np.ravel_multi_index(c, self.shape)) for c in corners)}
        )


def _rounded(values: tuple[Any, ...]) -> str:
    return repr([value if isinstance(value, str) else f"{value:.12g}" for value in values])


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
    except (TypeError, ValueError, OverflowError):
        raise problem from None
    if axis.ndim != 1 or not axis.size or axis.dtype.kind not in "biufU":
        raise problem
    if np.ma.is_masked(values):
        raise ValueError(f"grid gives {name} masked values: leave those out, with .compressed().")
    given = values if isinstance(values, list | tuple) else np.asarray(values).tolist()
    given = [value.item() if hasattr(value, "item") else value for value in given]
    if axis.dtype.kind == "U" and not all(isinstance(value, str) for value in given):
        raise problem
    axis = axis.astype(float) if axis.dtype.kind == "f" else axis
    for old, new in zip(given, axis.tolist(), strict=True):
        if old != new and old == old:
            raise ValueError(
                f"grid gives {name} the value {old!r}, which a dataset would hold as {new!r}: give "
                "values of one type, and numbers that fit 64 bits."
            )
        if isinstance(new, str) and re.search("[\0\ud800-\udfff]", new):
            raise ValueError(f"grid gives {name} the text {new!r}, which no file can hold.")
    return axis
