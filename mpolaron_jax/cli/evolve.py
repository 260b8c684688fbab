"""`mpolaron evolve`."""

import argparse
import dataclasses
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support.checks import choice, count, positive
from ..batch.evolutions import RUNS
from ..dynamics import Evolution
from ..dynamics.result import PAULI
from ..ground.ground_state import ground_state
from ..models.base import Model
from .building import solver_arguments
from .combinations import check_model, check_solver
from .evolve_options import EVOLVE, KINDS, PULSE
from .options import MODEL, chosen, suggestion
from .reporting import destinations, plain, report
from .single import Described, described, overridden, units
from .values import TABLE

TABLES = {"evolve": KINDS, "before": {name: option.kind for name, option in MODEL.items()}}

_MAX_TIMES = 1_000_000
_ARGUMENTS = {
    "polarons": "n_polarons",
    "samples": "n_samples",
    "seed": "key",
    **{name: name for name in ("tolerance", "max_steps", "atol", "max_polarons", "max_samples")},
}
_REPLACES = {
    "atol": ("polarons",),
    "polarons": ("atol", "max_polarons", "max_samples"),
    "times": ("t_end", "n_times"),
    "t_end": ("times",),
}


def run(arguments: argparse.Namespace) -> bool:
    problem = described(arguments, **TABLES)
    written = problem.plan.more["evolve"] if problem.plan else {}
    given = overridden(written, chosen(vars(arguments), EVOLVE), _REPLACES)
    check(given)
    files = destinations(arguments, problem)

    model, sources = problem.build()
    options = call_arguments(given, model, problem)
    result = RUNS.call(
        model, **options, **{"progress": sys.stderr.isatty()} if "atol" in given else {}
    )
    shown = dataclasses.replace(result, times=jnp.asarray(_times(given)))

    def draw(plot: Any) -> Any:
        axes = plot.evolution(shown)
        axes.set_xlabel(f"time ({given['time_unit']})" if "time_unit" in given else "time")
        return axes.figure

    return report(result, _as_json(shown), draw, files, sources, MODEL | EVOLVE, shown=shown)


def call_arguments(given: dict[str, Any], model: Model, problem: Described) -> dict[str, Any]:
    """Those of `mp.evolve` or `mp.converge_evolution`, but for the model."""
    times, (tick, degree) = _times(given), units(given, problem.given.get("to_unit"))
    options = {_ARGUMENTS[name]: given[name] for name in _ARGUMENTS if name in given}
    options["temperature"] = degree * given.get("temperature", 0.0)
    options["drive"] = [_pulse(table, tick) for table in given.get("pulses", [])]
    if "relaxed" in given:
        options["relaxed"] = count("relaxed", given["relaxed"], model.n_levels) - 1
    return options | {"initial": _initial(given, problem, model.n_levels), "times": tick * times}


def check(given: dict[str, Any]) -> None:
    if ("t_end" in given) == ("times" in given):
        raise ValueError("give either t_end or times, as a flag or in the table [evolve].")
    needs = {"n_times": "t_end", "max_polarons": "atol", "max_samples": "atol"}
    for name, other in (needs | {"temperature_unit": "temperature"}).items():
        if name in given and other not in given:
            raise ValueError(f"{name} needs {other}: give that, or leave {name} out.")
    if "atol" in given and "polarons" in given:
        raise ValueError("atol adds polarons by itself: leave out either it or polarons.")


def _times(given: dict[str, Any]) -> np.ndarray:
    if "times" in given:
        return np.atleast_1d(given["times"])
    size = count("n_times", given.get("n_times", 101), _MAX_TIMES, least=2)
    return np.linspace(0, float(positive("t_end", given["t_end"])), size)


def _initial(given: dict[str, Any], problem: Described, n_levels: int) -> Any:
    before = problem.plan.more["before"] if problem.plan else {}
    solver = problem.plan.solver if problem.plan else {}
    initial = given.get("initial", "ground" if before else 1)
    if not isinstance(initial, str):
        if before or solver:
            raise ValueError(
                '[before] and [solver] are for a ground state: set initial = "ground".'
            )
        if isinstance(initial, int):
            return np.eye(n_levels)[count("initial", initial, n_levels) - 1]
        return initial
    choice("initial", initial, ("ground",))
    for name in solver.keys() & {"rtol", "dress"}:
        raise ValueError(f"{name} in [solver] is not for `mpolaron evolve`: give polarons.")
    check_solver(solver, str)
    earlier = problem._replace(given=problem.given | before)
    check_model(earlier.given, str)
    result = ground_state(earlier.build()[0], **solver_arguments(solver))
    if not result.converged:
        raise ValueError("the ground state did not converge: try another seed in [solver].")
    return result


def _pulse(table: Any, tick: float) -> tuple[Any, Any]:
    """amplitude × exp(−(t − centre)²/(2 width²)) × cos(frequency (t − centre) + phase)."""
    for name in TABLE.checked(table, "a pulse").keys() - PULSE.keys():
        raise ValueError(f"a pulse has no key {name!r}.{suggestion(name, PULSE)}")
    if not {"operator", "amplitude"} <= table.keys():
        raise ValueError("each pulse needs an operator and an amplitude.")
    pulse = {name: PULSE[name].checked(value, name) for name, value in table.items()}
    operator = pulse["operator"]
    if isinstance(operator, str):
        operator = PAULI[choice("a pulse's operator", operator, tuple(PAULI))]
    centre = tick * pulse.get("centre", 0.0)
    width = tick * float(positive("width", pulse["width"])) if "width" in pulse else np.inf

    def function(time: Any) -> Any:
        carrier = jnp.cos(pulse.get("frequency", 0.0) * (time - centre) + pulse.get("phase", 0.0))
        return pulse["amplitude"] * jnp.exp(-(((time - centre) / width) ** 2) / 2) * carrier

    return operator, function


def _as_json(result: Evolution) -> dict[str, Any]:
    names = ("times", *PAULI, "populations", "density_matrix", "energy", "leakage")
    fields = {name: plain(x) for name in names if (x := getattr(result, name)) is not None}
    for name in ("sampling_error", "error"):
        if table := getattr(result, name):
            fields[name] = {key: plain(value) for key, value in table.items()}
    return fields | {
        "n_polarons": result.n_polarons,
        "n_samples": result.n_samples,
        "n_modes": result.modes.n_modes,
    }
