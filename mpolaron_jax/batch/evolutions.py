"""What `mp.sweep` keeps of a run in real time."""

from typing import Any

from ..dynamics import Evolution, converge_evolution, evolve
from ..dynamics.result import PAULI
from ..storage import evolutions
from .calls import Kind

_SCALARS = ("status", "leakage", "n_polarons", "n_samples")
_ERRORS = ("error", "sampling_error")
_DIMENSIONS = {
    **dict.fromkeys((*PAULI, "energy", "times"), ("time",)),
    **dict.fromkeys((*_SCALARS, *_ERRORS), ()),
    "populations": ("time", "level"),
    "density_matrix": evolutions.SERIES["density_matrix"],
}


def run(model: Any, **arguments: Any) -> Evolution:
    if "atol" in arguments:
        return converge_evolution(model, **{"progress": False} | arguments)
    return evolve(model, **arguments)


def _row(run: Evolution) -> dict[str, Any]:
    names = [*_SCALARS, "times", "energy"]
    names += (*PAULI,) if run.sigma_z is not None else ("populations", "density_matrix")
    errors = {name: max(table.values()) for name in _ERRORS if (table := getattr(run, name))}
    return {name: getattr(run, name) for name in names} | errors


RUNS = Kind("evolve", run, ("initial", "times"), "time", "run", evolutions, _row, _DIMENSIONS)
