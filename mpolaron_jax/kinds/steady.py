"""What an open system does at rest: `mp.steady_state` and `mp.correlation`."""

from typing import Any

import jax.numpy as jnp

from .. import plot
from ..dynamics import Correlation, SteadyState, correlation, steady_state
from ..dynamics.result import PAULI
from ..storage.codec import replaced
from ..storage.results import Record
from .base import Kind, Setup, attributes
from .drives import PULSES, drive
from .options import NUMBER, Given, Option, as_arguments
from .quantities import (
    MEMORY,
    OPERATOR,
    START,
    TIMES,
    UNITS,
    initial,
    operator,
    time_label,
    times,
    units,
)

_ACCURACY = {
    "atol": Option(NUMBER, "X", "the error allowed in the density matrix (default: 1e-4)"),
    "size": MEMORY["size"],
}


class Steady(Kind):
    name = "steady_state"
    help = "find the state in which an open system comes to rest"
    example = "--alpha 0.1 --omega-c 5 --delta 1 --temperature 0.5"
    result = SteadyState
    variables = dict.fromkeys((*PAULI, "error", "current_error"), ()) | {
        "populations": ("level",),
        "density_matrix": ("level", "level_2"),
        "heat_currents": ("reservoir",),
    }
    more = ("unique", "size")
    options = UNITS | START | _ACCURACY
    opened_by = None
    drawn = (("sigma_x", "sigma_z"), ("populations",))

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        return steady_state(model, **arguments)

    def arguments(self, given: Given, setup: Setup) -> dict[str, Any]:
        return as_arguments(given, _ACCURACY) | initial(given, setup.model)

    def draw(self, result: Any, given: Given) -> Any:
        return plot.steady_state(result).figure


class Correlate(Kind):
    name = "correlation"
    help = "find <C(0) A(t) B(0)> in an open system"
    example = "--alpha 0.1 --delta 1 --temperature 0.5 --a sigma_z --b sigma_z --t-end 20"
    result = Correlation
    variables = dict.fromkeys(("times", "correlation", "error"), ("time",))
    more = ("size",)
    series = "times"
    options = (
        TIMES
        | UNITS
        | START
        | PULSES
        | MEMORY
        | {
            "a": Option(
                OPERATOR, "OPERATOR", "such as sigma_z, sigma_plus, a level 2, or a step 2-1"
            ),
            "b": Option(OPERATOR, "OPERATOR", "likewise"),
            "c": Option(OPERATOR, "OPERATOR", "likewise (default: none)"),
        }
    )
    required = (("t_end", "times"), ("a",), ("b",))
    opened_by = None

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        whole: dict[str, Any] = arguments | {"full_output": True}
        return correlation(model, **whole)

    def values(self, result: Any) -> Record:
        """A dataset's own `values` would hide a variable of that name."""
        return attributes(result, ("times", "error")) | {"correlation": result.values}

    def arguments(self, given: Given, setup: Setup) -> dict[str, Any]:
        arguments = {n: operator(n, given[n], setup.model.n_levels) for n in "abc" if n in given}
        arguments |= as_arguments(given, MEMORY) | initial(given, setup.model)
        tick = units(given, setup.unit)[0]
        return arguments | {"times": tick * times(given), "drive": drive(given, setup) or None}

    def displayed(self, result: Any, given: Given) -> Any:
        return replaced(result, times=jnp.asarray(times(given)))

    def draw(self, result: Any, given: Given) -> Any:
        axes = plot.correlation(result)
        axes.set_xlabel(time_label(given))
        return axes.figure
