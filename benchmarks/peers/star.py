"""A model's numbers as NumPy arrays, and the form of a peer's answer."""

from typing import NamedTuple

import numpy as np

from mpolaron_jax.models.discrete import discretise


class Outcome(NamedTuple):
    """The Pauli means are NaN unless the system has two levels."""

    shifted_energy: float
    sigma_x: float
    sigma_z: float


class Star(NamedTuple):
    """H = system + Σ_k [ω_k b_k† b_k − g_k operators[bath_k] (b_k + b_k†)], by falling ω."""

    system: np.ndarray
    operators: np.ndarray
    bath: np.ndarray
    omega: np.ndarray
    g: np.ndarray

    @property
    def shift(self) -> float:
        """The top eigenvalue of Σ_k (g_k²/ω_k) L_k²; Σ g²/(4ω) for the spin-boson model."""
        squares = (self.operators @ self.operators)[self.bath]
        return float(np.linalg.eigvalsh(np.tensordot(self.g**2 / self.omega, squares, 1))[-1])


def star_of(model) -> Star:
    baths = discretise(model).baths
    bath = np.repeat(np.arange(len(baths)), [modes.n_modes for modes in baths])
    omega, g = np.asarray(model.modes.frequencies), np.asarray(model.modes.couplings)
    order = np.argsort(-omega, kind="stable")
    system, operators = np.array(model.hamiltonian), np.array(model.operators)
    return Star(system, operators, bath[order], omega[order], g[order])


def outcome(shifted_energy: float, density_matrix: np.ndarray) -> Outcome:
    if len(density_matrix) != 2:
        return Outcome(float(shifted_energy), np.nan, np.nan)
    (up, coherence), (_, down) = density_matrix
    return Outcome(float(shifted_energy), float(2 * coherence), float(up - down))
