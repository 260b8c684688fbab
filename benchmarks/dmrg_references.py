"""Write tests/reference/dmrg.json with TeNPy: `python -m benchmarks.dmrg_references`.

Each model is stored in full, as `mp.SystemBath(hamiltonian, [(operator, mp.Modes(frequencies,
couplings)), ...])`, beside its ground state and a cheaper run that shows how far that has settled.
"""

import json
from pathlib import Path

import jax
import numpy as np
import tenpy

import mpolaron_jax as mp

from .peers import dmrg
from .peers.star import star_of

OUTPUT = Path(__file__).parents[1] / "tests/reference/dmrg.json"
FINE = {"bond": 28, "n_bosons": 11, "n_sweeps": 10, "mixer": True}
COARSE = {"bond": 18, "n_bosons": 9, "n_sweeps": 8, "mixer": True}
SX, SZ, ONE = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0]), np.eye(2)


def wilson(alpha, n_modes):
    return mp.logarithmic(mp.PowerLaw(alpha), n_modes=n_modes, Lambda=2.0)


def two_spins(delta, ising, alpha, n_modes):
    """H_S = (Δ/2)(σx₁ + σx₂) + (ising/4) σz₁σz₂; L = (σz₁ + σz₂)/2."""
    hamiltonian = delta / 2 * (np.kron(SX, ONE) + np.kron(ONE, SX)) + ising / 4 * np.kron(SZ, SZ)
    operator = (np.kron(SZ, ONE) + np.kron(ONE, SZ)) / 2
    return mp.SystemBath(hamiltonian, [(operator, wilson(alpha, n_modes))])


def two_baths(delta, alpha_z, alpha_x, n_modes):
    """H_S = (Δ/2) σx; L = σz/2 and σx/2, each with a bath of n_modes."""
    couplings = [(SZ / 2, wilson(alpha_z, n_modes)), (SX / 2, wilson(alpha_x, n_modes))]
    return mp.SystemBath(delta / 2 * SX, couplings)


MODELS = {
    "two-spins": (two_spins, {"delta": 0.1, "ising": 0.2, "alpha": 0.1, "n_modes": 24}),
    "two-baths": (two_baths, {"delta": 0.1, "alpha_z": 0.2, "alpha_x": 0.1, "n_modes": 20}),
}


def ground_state(model, settings):
    star = star_of(model)
    shifted, density_matrix = dmrg.run(star, **settings)
    return {
        "settings": settings,
        "energy": shifted - star.shift,
        "shifted_energy": shifted,
        "density_matrix": density_matrix.tolist(),
    }


def reference(name, build, parameters):
    few_modes = build(**parameters | {"n_modes": 2})
    sparse = mp.exact.diagonalise(few_modes, n_bosons=COARSE["n_bosons"])
    np.testing.assert_allclose(ground_state(few_modes, COARSE)["energy"], sparse.energy, rtol=1e-9)

    model = build(**parameters)
    fine, coarse = ground_state(model, FINE), ground_state(model, COARSE)
    change = abs(coarse["shifted_energy"] / fine["shifted_energy"] - 1)
    print(f"{name}: shifted energy {fine['shifted_energy']:.10f}, settled to {change:.0e}")
    baths = [
        {
            "operator": operator.tolist(),
            "frequencies": modes.frequencies.tolist(),
            "couplings": modes.couplings.tolist(),
        }
        for operator, modes in zip(model.operators, model.baths, strict=True)
    ]
    return {
        "name": name,
        "description": f"{build.__doc__} Ohmic, hard cutoff at 1, Wilson grid with Lambda = 2.",
        "method": f"two-site DMRG in the star geometry, TeNPy {tenpy.__version__}",
        "parameters": parameters,
        "hamiltonian": model.hamiltonian.tolist(),
        "baths": baths,
        **fine,
        "check": coarse | {"relative_change": change},
    }


def main():
    jax.config.update("jax_enable_x64", True)
    references = [reference(name, *recipe) for name, recipe in MODELS.items()]
    OUTPUT.write_text(json.dumps(references, indent=1) + "\n")


if __name__ == "__main__":
    main()
