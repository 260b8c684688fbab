"""`mpolaron evolve`."""

import argparse
import dataclasses
import json
import sys
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support.checks import choice, count, positive
from .._support.status import Status
from ..batch import files
from ..dynamics import Evolution, converge_evolution, evolve
from ..dynamics.result import PAULI
from ..ground.ground_state import ground_state
from ..io.units import convert_units
from .building import solver_arguments
from .combinations import check_model, check_solver
from .evolve_options import EVOLVE, KINDS, PULSE
from .messages import printable, tell
from .options import MODEL, chosen, suggestion
from .outputs import checked_output, checked_picture, write_picture
from .single import Described, described
from .solve import plain
from .values import TABLE

_MAX_TIMES = 1_000_000
_ARGUMENTS = {
    "polarons": "n_polarons",
    "samples": "n_samples",
    "seed": "key",
    **{name: name for name in ("tolerance", "max_steps", "atol", "max_polarons", "max_samples")},
}
# A flag replaces these of a run file's options as well as its own.
_REPLACES = {
    "atol": ("polarons",),
    "polarons": ("atol", "max_polarons", "max_samples"),
    "times": ("t_end", "n_times"),
    "t_end": ("times",),
}


def run(arguments: argparse.Namespace) -> bool:
    problem = described(arguments, evolve=KINDS, before={n: o.kind for n, o in MODEL.items()})
    plan, flags = problem.plan, chosen(vars(arguments), EVOLVE)
    replaced = {name for flag in flags for name in _REPLACES.get(flag, ())}
    written = plan.more["evolve"] if plan else {}
    given = {name: value for name, value in written.items() if name not in replaced} | flags
    _check_combination(given)
    output = picture = None
    name = arguments.output if arguments.output is not None else plan and plan.path("output")
    if name is not None:
        output = checked_output("--output", name, *problem.files)
        files.check_can_save(output, sweep=False)
    if arguments.plot is not None:
        picture = checked_picture(arguments.plot, *problem.files, output)

    model, sources = problem.build()
    times, (tick, degree) = _times(given), _units(given, problem.given.get("to_unit"))
    options = {_ARGUMENTS[name]: given[name] for name in _ARGUMENTS if name in given}
    options["temperature"] = degree * given.get("temperature", 0.0)
    options["drive"] = [_pulse(table, tick) for table in given.get("pulses", [])]
    if "relaxed" in given:
        options["relaxed"] = count("relaxed", given["relaxed"], model.n_levels) - 1
    start = (model, _initial(given, problem, model.n_levels), tick * times)
    if "atol" in given:
        result = converge_evolution(*start, **options, progress=sys.stderr.isatty())
    else:
        result = evolve(*start, **options)

    shown = dataclasses.replace(result, times=jnp.asarray(times))
    if arguments.json:
        print(json.dumps(_as_json(shown) | {"files": sources}, indent=2), flush=True)
    else:
        print(*map(printable, sources), shown, sep="\n", flush=True)
    if not result.converged:
        tell(f"not converged: {result.summary().rpartition('NO: ')[2]}")
    if output is not None:
        record = {"options": json.dumps(chosen(vars(arguments), MODEL | EVOLVE), default=str)}
        files.save_with(output, result, **record, **({"toml": plan.text} if plan else {}))
    if picture is not None:
        from .. import plot

        axes = plot.evolution(shown)
        axes.set_xlabel(f"time ({given['time_unit']})" if "time_unit" in given else "time")
        write_picture(picture, axes.figure)
    return bool(result.converged)


def _check_combination(given: dict[str, Any]) -> None:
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


def _units(given: dict[str, Any], unit: str | None) -> tuple[float, float]:
    """The units of time and of temperature, in that of the energies."""
    tick = degree = 1.0
    if unit and "energy_unit" in given:
        raise ValueError("to_unit already names the unit of the energies: leave out energy_unit.")
    unit = given.get("energy_unit", unit)
    if unit is None:
        for name in given.keys() & {"time_unit", "temperature_unit"}:
            raise ValueError(f"{name} needs the unit of the energies: give energy_unit.")
        return tick, degree
    if "time_unit" in given:
        name = choice("time_unit", given["time_unit"], ("fs", "ps", "ns", "us", "ms", "s"))
        tick = convert_units(1.0, unit, f"rad/{name}")
    if "temperature_unit" in given:
        degree = convert_units(1.0, given["temperature_unit"], unit)
    return tick, degree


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
        "converged": bool(result.converged),
        "status": Status(int(result.status)).name.lower(),
        "n_polarons": result.n_polarons,
        "n_samples": result.n_samples,
        "n_modes": result.modes.n_modes,
    }
