"""The purity of the spin with one bath mode, from a ground state known on the chain.

A mode is spread over the sites, b = Σ_n u_n c_n, but its displacement operator is a product over
them, and so has a cheap mean in a matrix product state. With N(β) = exp(β b†) exp(−β* b),

    Tr ρ² = ∫ d²β/π exp(−|β|²) Σ_(σσ') |⟨ |σ⟩⟨σ'| N(β) ⟩|².
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ._common import annihilator


class ChainState(NamedTuple):
    """A matrix product state: the spin's amplitudes, then a right-orthogonal tensor a site."""

    spin: Float[np.ndarray, "2 bond"]
    sites: list[Float[np.ndarray, "left bosons right"]]


def spin_mode_purity(state: ChainState, orbital: Float[np.ndarray, " sites"]) -> float:
    # The integrand oscillates faster the further the mode is displaced, so its occupation sets the
    # order of the rule: Re[N(h) + N(ih)] = 2 − 2h²⟨b†b⟩ for small h.
    h = 0.05
    probes = np.trace(_means(state, orbital, np.array([h, 1j * h])), axis1=1, axis2=2)
    occupation = (1 - probes.real.mean()) / h**2
    half = 5 + round(6 * occupation)
    # A real state makes the integrand the same in all four quadrants.
    nodes, weights = (array[half:] for array in np.polynomial.hermite.hermgauss(2 * half))
    rows = [np.sum(abs(_means(state, orbital, x + 1j * nodes)) ** 2, axis=(1, 2)) for x in nodes]
    return float(4 / np.pi * weights @ np.array(rows) @ weights)


def _means(
    state: ChainState, orbital: Float[np.ndarray, " sites"], betas: Complex[np.ndarray, " points"]
) -> Complex[np.ndarray, "points 2 2"]:
    """⟨ |σ⟩⟨σ'| N(β) ⟩, contracted from the end of the chain to the spin."""
    environment = np.ones((len(betas), 1, 1), dtype=complex)
    for tensor, u in zip(state.sites[::-1], orbital[::-1], strict=True):
        left, n_bosons, right = tensor.shape
        local = _exp_lowering(u * betas, n_bosons).mT @ _exp_lowering(-u * betas.conj(), n_bosons)
        ket = (tensor.reshape(-1, right) @ environment.mT).reshape(-1, left, n_bosons, right)
        ket = (local[:, None] @ ket).reshape(len(betas), left, -1)
        environment = tensor.reshape(left, -1) @ ket.mT
    return state.spin @ environment @ state.spin.T


def _exp_lowering(
    z: Complex[np.ndarray, " points"], n_bosons: int
) -> Complex[np.ndarray, "points bosons bosons"]:
    """exp(z c), whose series ends in a truncated Fock space."""
    lowering, terms = annihilator(n_bosons), [np.eye(n_bosons)]
    for order in range(1, n_bosons):
        terms.append(terms[-1] @ lowering / order)
    return np.tensordot(np.vander(z, n_bosons, increasing=True), terms, axes=1)
