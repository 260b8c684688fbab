"""The models and reference curves that the tests of dynamics share."""

import functools
import json
from pathlib import Path

import numpy as np

import mpolaron_jax as mp

FOLDER = Path(__file__).parents[1] / "reference"
CURVES = {case["name"]: case for case in json.loads((FOLDER / "dynamics.json").read_text())}
DIMER = json.loads((FOLDER / "dimer_heom.json").read_text())
SX, SY, SZ = np.array([[0, 1.0], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
UP, TIMES = [1.0, 0.0], np.linspace(0, 6, 7)


def spin_model(case):
    bath = mp.PowerLaw(case["alpha"], case["s"], case["omega_c"])
    return mp.SpinBoson(case["delta"], bath, case["epsilon"])


@functools.cache
def spin_run(name):
    case = CURVES[name]
    return mp.evolve(spin_model(case), UP, case["times"], temperature=case["temperature"])


def spin_errors(run, case):
    names = ("sigma_x", "sigma_y", "sigma_z")
    return {name: np.abs(getattr(run, name) - np.array(case[name])).max() for name in names}


def dimer(index):
    """The arguments of a run, in cm⁻¹."""
    bath = mp.DrudeLorentz(DIMER["reorganisation_energy"], DIMER["cutoff"])
    units, kelvin = DIMER["units"], DIMER["cases"][index]["temperature"]
    return {
        "model": mp.systems.exciton(np.array(DIMER["hamiltonian"], float), bath),
        "initial": UP,
        "times": np.array(DIMER["times"]) * units["rad_per_fs_per_wavenumber"],
        "temperature": kelvin * units["boltzmann_wavenumbers_per_kelvin"],
    }


def dimer_error(rho, index):
    case = DIMER["cases"][index]
    coherence = np.array(case["coherence_re"]) + 1j * np.array(case["coherence_im"])
    found = np.asarray(rho)
    return np.abs([found[:, 0, 0] - case["population_1"], found[:, 0, 1] - coherence]).max()


def few_modes(delta=1.0, g=0.6, omega=1.0, scale=1.0):
    """Two baths, through operators that do not commute and are not both real."""
    along = mp.Modes([omega, 1.7], [g, 0.5])
    across = mp.Modes([0.8], [0.4])
    return mp.SystemBath(delta / 2 * SX + 0.2 * SZ, [(SZ / 2, along), (scale * SY / 2, across)])


def assert_same(run, exact, tolerance=1e-3):
    assert run.converged
    assert exact.truncation < 1e-4
    for name in ("density_matrix", "energy", "occupations", "displacements"):
        allowed = tolerance * (1 if name == "density_matrix" else 3)
        assert np.abs(getattr(run, name) - getattr(exact, name)).max() < allowed, name
