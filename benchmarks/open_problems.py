"""The problems of `benchmarks.open_systems`, and their converged answers.

    python -m benchmarks.open_problems [NAME ...]

computes the answers again, prints how far each is from a coarser one, and stores them.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import mpolaron_jax as mp

from .common import ROOT, SEVEN_SITES

ANSWERS = ROOT / "benchmarks/open_answers.npz"
KELVIN, PICOSECOND = 0.6950348, 0.1883652  # in cm⁻¹, and its inverse
SX = np.array([[0, 1.0], [1, 0]])


def _ohmic(alpha: float) -> dict[str, Any]:
    return {
        "hamiltonian": [[0, 0.5], [0.5, 0]],
        "coupling": [[0.5, 0], [0, -0.5]],
        "bath": [alpha, 1, 5.0, "exponential"],
        "temperature": 0.0,
        "jumps": [],
        "pulse": None,
        "initial": [1, 0],
        "duration": 12.0,
    }


# Plain data, which the peers' interpreters get as JSON. The dot is in ps, with its exciton first.
_DOT_BATH = [0.027 * 2.2**2 / 2, 3, 2.2, "gaussian"]
TWO_LEVELS = {
    "ohmic-0.1": _ohmic(0.1),
    "ohmic-0.5": _ohmic(0.5),
    "dot": {
        "hamiltonian": [[0, 0], [0, 0]],
        "coupling": [[1, 0], [0, 0]],
        "bath": _DOT_BATH,
        "temperature": 0.52,
        "jumps": [([[0, 0], [1, 0]], 1e-3)],
        "pulse": [8.0, 2.0, 3 * np.pi],  # the centre, standard deviation and area
        "initial": [0, 1],
        "duration": 20.0,
    },
}

FMO_TIMES = np.linspace(0, PICOSECOND, 51)
DIPOLES = np.ones(7)
LIGHT = np.linspace(-400, 800, 200)
PROBE = np.linspace(0.015, 3, 200)


def times_of(problem: dict[str, Any]) -> np.ndarray:
    return np.linspace(0, problem["duration"], 121)


def run_of(problem: dict[str, Any], times: np.ndarray, **options: Any) -> mp.Evolution:
    baths = [(problem["coupling"], mp.PowerLaw(*problem["bath"]))]
    model = mp.SystemBath(problem["hamiltonian"], baths)
    system = mp.OpenSystem(model, problem["temperature"], problem["jumps"])
    if problem["pulse"]:
        centre, width, area = problem["pulse"]
        height = area / (width * np.sqrt(2 * np.pi))
        options["drive"] = [(SX / 2, lambda t: height * np.exp(-(((t - centre) / width) ** 2) / 2))]
    return mp.evolve(system, problem["initial"], times, **options)


def pigments(hamiltonian: np.ndarray = SEVEN_SITES, kelvin: float = 77.0) -> mp.OpenSystem:
    model = mp.systems.exciton(hamiltonian, mp.DrudeLorentz(35.0, 106.18))
    return mp.OpenSystem(model, kelvin * KELVIN)


def chain(n_sites: int) -> mp.OpenSystem:
    """At 300 K, with a hopping of 100 cm⁻¹ and energies that are spread over ±100 cm⁻¹."""
    hops = np.eye(n_sites, k=1) + np.eye(n_sites, k=-1)
    return pigments(100 * (hops + np.diag(np.cos(2.4 * np.arange(n_sites)))), 300.0)


def spin(name: str) -> mp.OpenSystem:
    bath, temperature = {
        "drude": (mp.DrudeLorentz(0.4, 1.0), 0.5),
        "cold": (mp.PowerLaw(0.1, 1, 5.0, "exponential"), 0.05),
    }[name]
    return mp.OpenSystem(mp.SpinBoson(1.0, bath, 0.3), temperature)


def fmo_run(**options: Any) -> mp.Evolution:
    return mp.evolve(pigments(), np.eye(7)[0], FMO_TIMES, **options)


def chain_run(**options: Any) -> mp.Evolution:
    return mp.evolve(chain(24), np.eye(24)[0], FMO_TIMES[::5], **options)


def _two_levels(name: str, size: int) -> Any:
    """The first row of ρ, on a grid that is fine enough to interpolate to any peer's steps."""
    times = np.linspace(0, TWO_LEVELS[name]["duration"], 481)
    return run_of(TWO_LEVELS[name], times, size=size).density_matrix[:, 0]


def _response(name: str, size: int) -> Any:
    """The steady ρ, and then χ."""
    rho = mp.steady_state(spin(name), size=size).density_matrix
    return np.append(rho, mp.susceptibility(spin(name), PROBE, size=size).chi)


# Each as a function of the size, and the size that is stored.
CALCULATIONS: dict[str, tuple[Callable[[int], Any], int]] = {
    **{name: (functools.partial(_two_levels, name), 270) for name in TWO_LEVELS},
    **{name: (functools.partial(_response, name), 180) for name in ("drude", "cold")},
    "fmo": (lambda size: fmo_run(size=size).density_matrix, 90),
    "absorption": (lambda size: mp.absorption(pigments(), DIPOLES, LIGHT, size=size).spectrum, 90),
}


def answer(name: str) -> np.ndarray:
    with np.load(ANSWERS) as stored:
        return stored[name]


def main() -> None:
    for name in sys.argv[1:] or CALCULATIONS:
        calculate, size = CALCULATIONS[name]
        fine, coarse = np.array(calculate(size)), np.array(calculate(2 * size // 3))
        print(f"{name}: {np.abs(fine - coarse).max() / np.abs(fine).max():.1e} of the peak")
        stored = dict(np.load(ANSWERS)) if ANSWERS.exists() else {}
        np.savez_compressed(ANSWERS, **stored | {name: fine.astype(np.complex64)})


if __name__ == "__main__":
    main()
