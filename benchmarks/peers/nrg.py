"""Our own NRG, as a peer."""

import warnings

import mpolaron_jax as mp

from .star import Outcome


def solve(model, *, n_bosons: int = 10, n_kept: int = 200) -> Outcome:
    with warnings.catch_warnings():
        # Cheap settings lose the energy first, and the benchmark measures the error itself.
        warnings.filterwarnings("ignore", "NRG has not converged")
        result = mp.exact.nrg(model, n_bosons=n_bosons, n_kept=n_kept, progress=False)
    return Outcome(result.shifted_energy, result.sigma_x, result.sigma_z)
