"""The model and the arguments at each point of a grid, and the checks before any solve."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax

from .._support.checks import is_traced
from ..kinds import Kind
from ..models.base import Model
from ..models.open_system import OpenSystem
from ..storage.descriptions import Description, described
from .grid import Grid
from .tables import check_names, reserved_names

# What a bad value raises. Any other exception is a fault in the user's code, and ends the sweep.
BAD_POINT = (ValueError, ArithmeticError)

_SURVEYED = 1000
_BYTES_HELD = 100_000_000


@dataclasses.dataclass
class Problem:
    model: Any
    arguments: dict[str, Any]

    @functools.cached_property
    def settings(self) -> Description:
        """The arguments as plain data, by which a store knows them."""
        return described(self.arguments, context=self.model)


class Problems:
    """`problems[i]` is the problem at point i, or the reason why that has none.

    Args:
        pose: gives the model and the arguments, from a point's parameters.
        varied: the arguments that may differ between points.

    Raises:
        ValueError: if the sweep is bound to fail, as far as a survey of the grid shows.
    """

    def __init__(self, kind: Kind, pose: Callable[..., Any], grid: Grid, varied: Iterable[str]):
        self.kind, self.pose, self.grid = kind, pose, grid
        self._held: dict[int, Problem | str] = {}
        # A random key is recorded as its seed.
        self.varied = [
            "seed" if name == "key" else name for name in varied if kind.many_quick_points
        ]
        check_names(list(grid.axes), reserved_names(kind))
        self._survey()
        self.first = self._first()
        shown = self.first.settings if kind.many_quick_points else {}
        self.settings = {name: value for name, value in shown.items() if name not in self.varied}

    def __getitem__(self, index: int) -> Problem | str:
        if index in self._held:
            return self._held[index]
        try:
            return self._make(index)
        except BAD_POINT as error:
            return reason(error)

    def _make(self, index: int) -> Problem | str:
        """A model that cannot be made gives a reason, and settings that do not fit it raise."""
        try:
            model, arguments = self.pose(self.grid.point(index))
        except BAD_POINT as error:
            return reason(error)
        if not isinstance(model, Model | OpenSystem):
            raise TypeError(
                "make_model must return an mp.SpinBoson, mp.SystemBath or mp.OpenSystem, "
                f"but returned {type(model).__name__}."
            )
        if is_traced(model):
            raise TypeError("mp.sweep cannot be traced: under jit or grad, use jax.vmap.")
        return Problem(model, self.kind.checked(model, arguments))

    def _survey(self) -> None:
        indices, size = self.grid.spread(_SURVEYED), 0
        failures: dict[int, str] = {}
        for index in indices:
            try:
                problem = self._make(index)
            except ValueError as error:
                place = f" That is at {self.grid.point(index)}." * bool(index or self.varied)
                raise ValueError(f"{error}{place}") from None
            if isinstance(problem, str):
                failures[index] = problem
            else:
                size += sum(getattr(x, "nbytes", 0) for x in jax.tree.leaves(problem.model))
            if size < _BYTES_HELD:
                self._held[index] = problem
        if len(failures) < len(indices):
            return
        # One reason nearly everywhere does not come from the parameters.
        commonest, times = collections.Counter(failures.values()).most_common(1)[0]
        whole = len(indices) == self.grid.size
        if whole or 2 * times > len(indices):
            index = next(index for index in failures if failures[index] == commonest)
            which = "No point of" if whole else f"None of {len(indices):,} points spread over"
            raise ValueError(
                f"{which} the grid gives a model. At {self.grid.point(index)}: {commonest}"
            )

    def _first(self) -> Problem:
        for index in range(self.grid.size):
            if not isinstance(problem := self[index], str):
                return problem
        raise ValueError(f"No point of the grid gives a model. At {self.grid.point(0)}: {self[0]}")


def reason(error: Exception) -> str:
    """The error's message, as a file can hold it."""
    text = str(error) or type(error).__name__
    return text.replace("\0", " ").encode(errors="replace").decode()
