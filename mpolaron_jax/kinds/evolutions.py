"""Runs in real time: `mp.evolve` and `mp.converge_evolution`."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support.checks import choice, count, positive
from ..dynamics import Evolution, converge_evolution, evolve
from ..dynamics.result import PAULI
from ..ground.ground_state import ground_state
from ..plot import evolution
from ..storage.codec import replaced
from ..storage.results import Record
from .base import Kind, Setup, attributes, verdict
from .ground_states import SOLVER
from .options import (
    MATRIX,
    NUMBER,
    WHOLE,
    Given,
    Option,
    Type,
    as_arguments,
    check_combination,
    tables_of,
)
from .quantities import OPERATOR, TEMPERATURE, TIMES, operator, times, units


def _state(value: Any) -> Any:
    if type(value) in (int, str):
        return value
    if type(value) is list and value and type(value[0]) is not list:
        return MATRIX.from_toml([value])[0]
    return MATRIX.from_toml(value)


def state(text: str) -> Any:
    """For a flag; argparse's messages show this name."""
    if "," in text:
        return [complex(word) for word in text.split(",")]
    return int(text) if text.isdecimal() else text


_STATE = Type('a level, a list of amplitudes, a density matrix or "ground"', _state, state)
_PULSE = dict.fromkeys(("amplitude", "centre", "width", "frequency", "phase"), Option(NUMBER)) | {
    "operator": Option(OPERATOR),
    "area": Option(NUMBER, needs=("width",), rivals=("amplitude",)),
}
_START = {
    "initial": Option(
        _STATE,
        "STATE",
        "a level counted from 1 (default: 1, spin up), amplitudes X,X,..., or ground",
    ),
    "relaxed": Option(WHOLE, "N", "start the baths in equilibrium with this level"),
    "pulses": Option(tables_of(_PULSE, "a pulse"), argument="drive"),
}
_METHOD = {
    "polarons": Option(WHOLE, "N", "coherent states (default: 32; 64 if warm)", "n_polarons"),
    "samples": Option(WHOLE, "N", "thermal samples (default: 256 if hot, else none)", "n_samples"),
    "seed": Option(WHOLE, "N", "the seed of the spare terms and the samples (default: 0)", "key"),
    "n_modes": Option(WHOLE, "N", "for each bath (default: as the duration needs)"),
    "tolerance": Option(NUMBER, "X", "of the modes and the steps (default: 0.001)"),
    "max_steps": Option(WHOLE, "N", "where the integrator gives up"),
    "atol": Option(NUMBER, "X", "refine until the error is under X", rivals=("polarons",)),
    "max_polarons": Option(WHOLE, "N", "where --atol gives up (default: 256)", needs=("atol",)),
    "max_samples": Option(WHOLE, "N", "likewise (default: 1024)", needs=("atol",)),
}
_SIZES = ("leakage", "n_polarons", "n_samples")
_ERRORS = ("sampling_error", "error")


class Evolve(Kind):
    name = "evolve"
    help = "follow one model in real time"
    example = "--alpha 0.1 --omega-c 5 --delta 1 --t-end 15 --plot decay.png"
    result = Evolution
    variables = dict.fromkeys(("times", *PAULI, "energy"), ("time",)) | {
        "populations": ("time", "level"),
        "density_matrix": ("time", "level", "level_2"),
    }
    series = "times"
    options = TIMES | _START | TEMPERATURE | _METHOD
    required = (("t_end", "times"),)
    other_tables = {"before": None, "solver": SOLVER}
    drawn = (("sigma_x", "sigma_z"), ("populations",))

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        if "atol" in arguments:
            return converge_evolution(model, **{"progress": progress} | arguments)
        return evolve(model, **arguments)

    def row(self, result: Any, states: bool = False) -> Record:
        """The three spin averages are all of a spin's density matrix."""
        row = super().row(result) | attributes(result, _SIZES)
        if "sigma_z" in row:
            del row["populations"], row["density_matrix"]
        return row | {
            name: max(table.values()) for name, table in attributes(result, _ERRORS).items()
        }

    def arguments(self, given: Given, setup: Setup) -> tuple[Any, dict[str, Any]]:
        n_levels, (tick, degree) = setup.model.n_levels, units(given, setup.unit)
        arguments = as_arguments(given, _METHOD) | {
            "initial": _initial(given, setup),
            "times": tick * times(given),
            "temperature": degree * given.get("temperature", 0.0),
            "drive": [_pulse(pulse, tick, n_levels) for pulse in given.get("pulses", [])],
        }
        if "relaxed" in given:
            arguments["relaxed"] = count("relaxed", given["relaxed"], n_levels) - 1
        return setup.model, arguments

    def displayed(self, result: Any, given: Given) -> Any:
        return replaced(result, times=jnp.asarray(times(given)))

    def as_json(self, result: Any) -> Record:
        sizes = {"n_modes": result.modes.n_modes}
        return attributes(result, (*self.variables, *_SIZES, *_ERRORS)) | sizes | verdict(result)

    def draw(self, result: Any, given: Given) -> Any:
        axes = evolution(result)
        axes.set_xlabel(f"time ({given['time_unit']})" if "time_unit" in given else "time")
        return axes.figure


def _initial(given: Given, setup: Setup) -> Any:
    before, solver, n_levels = setup.tables["before"], setup.tables["solver"], setup.model.n_levels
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
    for name in solver.keys() & {"rtol", "max_polarons", "dress"}:
        raise ValueError(f"{name} in [solver] is not for `mpolaron evolve`: give polarons.")
    result = ground_state(setup.model_with(before), **as_arguments(solver, SOLVER))
    if not result.converged:
        raise ValueError("the ground state did not converge: try another seed in [solver].")
    return result


def _pulse(pulse: Given, tick: float, n_levels: int) -> tuple[Any, Any]:
    """amplitude × exp(−(t − centre)²/(2 width²)) × cos(frequency (t − centre) + phase)."""
    if "operator" not in pulse or not pulse.keys() & {"amplitude", "area"}:
        raise ValueError("each pulse needs an operator, and an amplitude or an area.")
    check_combination(pulse, _PULSE)
    centre = tick * pulse.get("centre", 0.0)
    width = tick * float(positive("width", pulse["width"])) if "width" in pulse else np.inf
    amplitude = (
        pulse["area"] / (np.sqrt(2 * np.pi) * width) if "area" in pulse else pulse["amplitude"]
    )

    def function(time: Any) -> Any:
        carrier = jnp.cos(pulse.get("frequency", 0.0) * (time - centre) + pulse.get("phase", 0.0))
        return amplitude * jnp.exp(-(((time - centre) / width) ** 2) / 2) * carrier

    return operator("a pulse's operator", pulse["operator"], n_levels), function
