"""The map from modes that all touch the spin to a chain whose first site alone does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Chain(NamedTuple):
    """−(σz/2) t_0 (c_0 + c_0†) + Σ ε_n c_n† c_n + Σ_(n>0) t_n (c_n† c_(n−1) + h.c.)."""

    energies: Float[np.ndarray, " sites"]
    hoppings: Float[np.ndarray, " sites"]
    # c_n = Σ_k orbitals[n, k] b_k
    orbitals: Float[np.ndarray, "sites modes"]


def star_to_chain(omega: Float[np.ndarray, " modes"], g: Float[np.ndarray, " modes"]) -> Chain:
    """Lanczos tridiagonalisation of diag(ω), starting from g.

    The bare three-term recurrence loses a Wilson chain to round-off at the top of the band. Here
    each new orbital is orthogonalised against all earlier ones, until that round-off is below the
    lowest frequency. Uncoupled modes, and repeats of a frequency, add no site.
    """
    coupled = g != 0
    levels, level_of_mode = np.unique(omega[coupled], return_inverse=True)
    strengths = np.zeros(len(levels))
    np.hypot.at(strengths, level_of_mode, g[coupled])
    # One pass gains some fifteen digits.
    n_passes = 3 + int(np.log10(omega.max() / omega.min()) / 15)

    basis, hoppings = np.zeros((len(levels), len(levels))), np.zeros(len(levels))
    residual = strengths
    for n in range(len(levels)):
        for _ in range(n_passes):
            residual = residual - (basis[:n] @ residual) @ basis[:n]
        hoppings[n] = np.hypot.reduce(residual, initial=0.0)
        basis[n] = residual / hoppings[n]
        residual = levels * basis[n]

    orbitals = np.zeros((len(levels), len(omega)))
    orbitals[:, coupled] = (basis / strengths)[:, level_of_mode] * g[coupled]
    return Chain(basis**2 @ levels, hoppings, orbitals)
