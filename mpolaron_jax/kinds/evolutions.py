"""Runs in real time: `mp.evolve` and `mp.converge_evolution`."""

from typing import Any

import jax.numpy as jnp

from .._support.checks import choice, count
from .._support.errors import ArgumentValueError
from ..dynamics import Evolution, converge_evolution, evolve, steady_state
from ..dynamics.result import PAULI
from ..ground.ground_state import ground_state
from ..models.open_system import OpenSystem
from ..plot import evolution
from ..storage.codec import replaced
from ..storage.results import Record
from .base import Kind, Setup, attributes
from .drives import PULSES, drive
from .ground_states import SOLVER
from .options import (
    NUMBER,
    WHOLE,
    Given,
    Option,
    as_arguments,
)
from .quantities import MEMORY, STATE, TIMES, UNITS, initial, time_label, times, units

_START = {
    "initial": Option(
        STATE, "STATE", "a level counted from 1 (default: 1), amplitudes X,X,..., ground or steady"
    ),
    "relaxed": Option(WHOLE, "N", "start the baths in equilibrium with this level"),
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
    "size": MEMORY["size"],
}
_ERRORS = ("sampling_error", "error")


class Evolve(Kind):
    name = "evolve"
    help = "follow one model in real time"
    example = "--alpha 0.1 --omega-c 5 --delta 1 --t-end 15 --plot decay.png"
    result = Evolution
    variables = dict.fromkeys(("times", *PAULI, "energy"), ("time",)) | {
        "populations": ("time", "level"),
        "density_matrix": ("time", "level", "level_2"),
        "heat_currents": ("time", "reservoir"),
    }
    more = (*_ERRORS, "size")
    series = "times"
    options = TIMES | _START | UNITS | PULSES | _METHOD
    required = (("t_end", "times"),)
    opened_by = ("size",)
    other_tables = {"before": None, "solver": SOLVER}
    drawn = (("sigma_x", "sigma_z"), ("populations",))

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        if "atol" in arguments and not isinstance(model, OpenSystem):
            return converge_evolution(model, **{"progress": progress} | arguments)
        for name in arguments.keys() & {"max_polarons", "max_samples"}:
            raise ArgumentValueError(name, "is for a plain model with atol.", "Leave it out.")
        return evolve(model, **arguments)

    def values(self, result: Any) -> Record:
        return super().values(result) | attributes(result, ("leakage", "n_polarons", "n_samples"))

    def row(self, result: Any, states: bool = False) -> Record:
        """The three spin averages are all of a spin's density matrix."""
        row = super().row(result)
        if "sigma_z" in row:
            del row["populations"], row["density_matrix"]
        errors = attributes(result, _ERRORS).items()
        return row | {name: max(x.values()) if isinstance(x, dict) else x for name, x in errors}

    def arguments(self, given: Given, setup: Setup) -> dict[str, Any]:
        tick, degree = units(given, setup.unit)
        arguments = as_arguments(given, _METHOD) | _initial(given, setup)
        arguments |= {"times": tick * times(given), "drive": drive(given, setup)}
        if not isinstance(setup.model, OpenSystem):
            arguments["temperature"] = degree * given.get("temperature", 0.0)
        if "relaxed" in given:
            arguments["relaxed"] = count("relaxed", given["relaxed"], setup.model.n_levels) - 1
        return arguments

    def displayed(self, result: Any, given: Given) -> Any:
        return replaced(result, times=jnp.asarray(times(given)))

    def as_json(self, result: Any) -> Record:
        sizes = {"n_modes": result.modes.n_modes} if hasattr(result, "modes") else {}
        return super().as_json(result) | sizes

    def draw(self, result: Any, given: Given) -> Any:
        axes = evolution(result)
        axes.set_xlabel(time_label(given))
        return axes.figure


def _initial(given: Given, setup: Setup) -> dict[str, Any]:
    before, solver = setup.tables["before"], setup.tables["solver"]
    start = given.get("initial", "ground" if before else 1)
    if not isinstance(start, str):
        if before or solver:
            raise ValueError(
                '[before] and [solver] are for a ground state: set initial = "ground".'
            )
        return initial({"initial": start}, setup.model)
    if isinstance(setup.model, OpenSystem):
        choice("initial", given.get("initial", "steady"), ("steady",))
        if solver:
            raise ValueError("[solver] is for ground states: leave it out with an open system.")
        rest = steady_state(setup.model_with(before))
        if not rest.converged:
            raise ValueError(f"the steady state to start from did not converge: {rest.advice}")
        return {"initial": rest}
    choice("initial", start, ("ground",))
    for name in solver.keys() & {"rtol", "max_polarons", "dress"}:
        raise ValueError(f"{name} in [solver] is not for `mpolaron evolve`: give polarons.")
    result = ground_state(setup.model_with(before), **as_arguments(solver, SOLVER))
    if not result.converged:
        raise ValueError("the ground state did not converge: try another seed in [solver].")
    return {"initial": result}
