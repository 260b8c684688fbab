"""`mpolaron susceptibility`, `mpolaron scattering` and `mpolaron absorption`."""

import argparse
from typing import Any

import numpy as np

from .. import spectra
from .._support.checks import choice, count
from ..dynamics.polarons.modes import MAX_MODES
from ..dynamics.result import PAULI
from ..models.base import Model
from ..spectra.arguments import MAX_FREQUENCIES
from ..spectra.polarons.results import PolaronSpectrum
from ..storage.spectra import arrays_of
from .options import MODEL, chosen
from .ranges import range_values
from .reporting import destinations, plain, report
from .single import described, overridden, units
from .spectra_options import SPECTRA

TABLES = {
    command: {name: option.kind for name, option in table.items()}
    for command, table in SPECTRA.items()
}

_RANGE = ("omega_from", "omega_to", "n_omegas", "log")
_RENAMED = {"polarons": "n_polarons", "seed": "key"}
_AS_THEY_ARE = ("effort", "geometry", "dipoles", "broadening", "duration", "n_times", *_RENAMED)


def run(arguments: argparse.Namespace) -> bool:
    command = arguments.command
    problem = described(arguments, **TABLES)
    if problem.plan and problem.plan.solver:
        raise ValueError(f"[solver] is not for `mpolaron {command}`: use the table [{command}].")
    written = problem.plan.more[command] if problem.plan else {}
    flags = chosen(vars(arguments), SPECTRA[command])
    given = overridden(written, flags, {"omegas": _RANGE, "omega_to": ("omegas",)})
    check(command, given)
    files = destinations(arguments, problem)

    model, sources = problem.build()
    options = call_arguments(given, model, problem.given.get("to_unit"))
    result = getattr(spectra, command)(model, **options)

    def draw(plot: Any) -> Any:
        return plot.spectrum(result).figure

    return report(result, _as_json(result), draw, files, sources, MODEL | SPECTRA[command])


def check(command: str, given: dict[str, Any]) -> None:
    if ("omega_to" in given) == ("omegas" in given):
        raise ValueError(f"give either omega_to or omegas, as a flag or in the table [{command}].")
    for name in given.keys() & _RANGE if "omegas" in given else ():
        raise ValueError(f"{name} is for a range, but omegas lists the frequencies: leave it out.")
    if command == "absorption" and "dipoles" not in given:
        raise ValueError("dipoles is missing: give the transition dipole of each level.")
    if "temperature_unit" in given and "temperature" not in given:
        raise ValueError("temperature_unit needs temperature: give that, or leave it out.")


def call_arguments(given: dict[str, Any], model: Model, unit: str | None) -> dict[str, Any]:
    """Those of the library's function, but for the model."""
    options = {_RENAMED.get(name, name): x for name, x in chosen(given, _AS_THEY_ARE).items()}
    options["frequencies"] = _frequencies(given)
    if "n_modes" in given:
        options["n_modes"] = count("--n-modes", given["n_modes"], MAX_MODES, least=16)
    if "line" in given:
        options["line"] = count("line", given["line"], len(model.baths)) - 1
    if "temperature" in given:
        options["temperature"] = units(given, unit)[1] * given["temperature"]
    if "probe" in given:
        options["operator"] = _operator(given["probe"], model.n_levels)
    return options


def _frequencies(given: dict[str, Any]) -> np.ndarray:
    if "omegas" in given:
        return np.atleast_1d(given["omegas"])
    limits = {
        "from": given.get("omega_from", 0.0),
        "to": given["omega_to"],
        "points": count("n_omegas", given.get("n_omegas", 200), MAX_FREQUENCIES),
        "spacing": "log" if given.get("log") else "linear",
    }
    return np.array(range_values("omega_from to omega_to", limits, whole=False))


def _operator(probe: Any, n_levels: int) -> Any:
    if isinstance(probe, int):
        return np.diag(np.eye(n_levels)[count("probe", probe, n_levels) - 1])
    return PAULI[choice("probe", probe, tuple(PAULI))] if isinstance(probe, str) else probe


def _as_json(result: PolaronSpectrum) -> dict[str, Any]:
    sizes = {"n_polarons": result.n_polarons, "n_modes": result.settings.n_modes}
    return {name: plain(array) for name, array in arrays_of(result).items()} | sizes
