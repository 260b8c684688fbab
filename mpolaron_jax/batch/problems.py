"""The model and the settings at each point of a grid, and the checks that come before any solve."""

import collections
from collections.abc import Callable
from typing import Any

import jax

from .._support.checks import is_traced
from ..models.base import Model
from . import methods
from .grid import Grid
from .methods import Problem

# What a bad value raises. Any other exception is a fault in the user's code, and ends the sweep.
BAD_POINT = (ValueError, ArithmeticError)

_SURVEYED = 1000
_BYTES_HELD = 100_000_000


class Problems:
    """`problems[i]` is the problem at point i, or the reason why that has none.

    Args:
        arguments: the solver's, each a value or a function of a point's parameters.

    Raises:
        ValueError: if the sweep is bound to fail, as far as a survey of the grid shows.
    """

    def __init__(self, make_model: Callable[..., Model], grid: Grid, arguments: dict[str, Any]):
        if not callable(make_model):
            raise TypeError("make_model must be a function from a point's parameters to a model.")
        self.make_model, self.grid, self.arguments = make_model, grid, arguments
        self.varied = [methods.setting_of(name) for name in arguments if callable(arguments[name])]
        self._held: dict[int, Problem | str] = {}
        self._survey()
        self.first = self._first()
        self.settings = {k: v for k, v in self.first.settings.items() if k not in self.varied}

    def __getitem__(self, index: int) -> Problem | str:
        if index in self._held:
            return self._held[index]
        try:
            return self._make(index)
        except BAD_POINT as error:
            return _reason(error)

    def _make(self, index: int) -> Problem | str:
        """A model that cannot be made gives a reason, and settings that do not fit it raise."""
        point = self.grid.point(index)
        try:
            model = self.make_model(**point)
        except BAD_POINT as error:
            return _reason(error)
        if not isinstance(model, Model):
            raise TypeError(
                "make_model must return an mp.SpinBoson or mp.SystemBath, "
                f"but returned {type(model).__name__}."
            )
        if is_traced(model):
            raise TypeError("mp.sweep cannot be traced: under jit or grad, vmap mp.ground_state.")
        arguments = {k: v(**point) if callable(v) else v for k, v in self.arguments.items()}
        return methods.checked_problem(model, **arguments)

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
        reason, times = collections.Counter(failures.values()).most_common(1)[0]
        whole = len(indices) == self.grid.size
        if whole or 2 * times > len(indices):
            index = next(index for index in failures if failures[index] == reason)
            which = "No point of" if whole else f"None of {len(indices):,} points spread over"
            raise ValueError(
                f"{which} the grid gives a model. At {self.grid.point(index)}: {reason}"
            )

    def _first(self) -> Problem:
        for index in range(self.grid.size):
            if not isinstance(problem := self[index], str):
                return problem
        raise ValueError(f"No point of the grid gives a model. At {self.grid.point(0)}: {self[0]}")


def _reason(error: Exception) -> str:
    return storable(str(error) or type(error).__name__)


def storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()
