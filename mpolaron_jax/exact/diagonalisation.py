"""Sparse diagonalisation of any model with a few modes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from jaxtyping import Float, Inexact

from .._support.checks import count
from ..models.base import Model, checked_model
from ..models.discrete import DiscreteModel, discretise
from ..models.matrices import SIGMA_X, SIGMA_Z, hermitian_matrix
from ._common import annihilator, require_concrete, require_memory

_LARGEST_DENSE = 200
_LANCZOS_SIZE = 30


@dataclasses.dataclass(frozen=True, eq=False)
class Diagonalisation:
    """The ground state in a truncated Fock space.

    Attributes:
        energy: the total energy, an upper bound on the true one.
        truncation: the largest probability that a mode is in its highest Fock state.
        vector: normalised, with one axis for the system and one for each of `model.modes`.
    """

    energy: float
    truncation: float
    vector: Inexact[np.ndarray, "levels *bosons"] = dataclasses.field(repr=False)

    @property
    def density_matrix(self) -> Inexact[np.ndarray, "levels levels"]:
        """The system's reduced density matrix."""
        rows = self.vector.reshape(len(self.vector), -1)
        return rows @ rows.conj().T

    def expect(self, operator: Any) -> float:
        """The mean of a Hermitian operator of the system."""
        matrix = np.asarray(hermitian_matrix("operator", operator, len(self.vector)))
        return float(np.sum(matrix.T * self.density_matrix).real)

    @property
    def sigma_x(self) -> float:
        return self._pauli(SIGMA_X)

    @property
    def sigma_z(self) -> float:
        return self._pauli(SIGMA_Z)

    def _pauli(self, matrix: Float[np.ndarray, "2 2"]) -> float:
        if len(self.vector) != 2:
            raise ValueError(
                f"sigma_x and sigma_z need two levels, but the system has {len(self.vector)}: "
                "use expect(operator)."
            )
        return self.expect(matrix)


def diagonalise(model: Model, *, n_bosons: int | Sequence[int] = 12) -> Diagonalisation:
    """The ground state of a model with a few modes, by Lanczos iteration.

    A `SpinBoson` without `epsilon`, or a `SystemBath` with `parity`, gets a state of definite
    parity. A basis that would take more than half of the machine's memory is refused.

    Args:
        model: a `SpinBoson` or a `SystemBath`.
        n_bosons: the number of Fock states |0⟩ … |n_bosons − 1⟩, for all modes or for each.

    Returns:
        An object with `energy`, `vector`, `density_matrix` and `expect(operator)`; for two levels
        also `sigma_x` and `sigma_z`. Its `truncation` is the largest probability of a mode's
        highest Fock state.

    >>> model = mp.SpinBoson(delta=0.0, bath=mp.Modes([1.0], [1.0]))
    >>> round(mp.exact.diagonalise(model, n_bosons=12).energy, 9)
    -0.25
    """
    require_concrete(checked_model(model))
    discrete = discretise(model)
    bath_of_mode = discrete.bath_of_mode
    width = np.result_type(discrete.system.dtype, discrete.operators.dtype).itemsize
    sizes = checked_sizes(n_bosons, discrete, width)

    # In the eigenbasis of the system's parity, a sector is a subset of the basis states.
    mirror, sectors = _symmetry(discrete)
    signs, rotation = np.linalg.eigh(mirror)
    system = rotation.T @ np.asarray(model.hamiltonian) @ rotation
    operators = rotation.T @ np.asarray(model.operators) @ rotation
    is_odd = np.sum(np.outer(signs, signs) * abs(operators) ** 2, axis=(1, 2)) < 0
    parities = np.sign(signs)
    for size, b in zip(sizes, bath_of_mode, strict=True):
        parities = np.kron(parities, (-1.0 if is_odd[b] else 1.0) ** np.arange(size))

    modes = model.modes
    omega, g = np.asarray(modes.frequencies), np.asarray(modes.couplings)
    hamiltonian = fock_hamiltonian(system, operators[bath_of_mode], omega, g, sizes)
    energy, vector = np.inf, np.zeros(len(parities))
    for inside in (parities == sector for sector in sectors if sector in parities):
        lowest, amplitudes = _lowest(hamiltonian[inside][:, inside])
        if lowest < energy:
            energy, vector = lowest, np.zeros(len(parities), amplitudes.dtype)
            vector[inside] = amplitudes

    vector = np.tensordot(rotation, vector.reshape(-1, *sizes), axes=1)
    truncation = max(np.sum(abs(vector.take(-1, axis)) ** 2) for axis in range(1, vector.ndim))
    return Diagonalisation(energy, float(truncation), vector)


def checked_sizes(n_bosons: Any, model: DiscreteModel, width: int) -> list[int]:
    """The Fock states of each mode, if H fits in memory with numbers of `width` bytes."""
    n_modes, n_levels = sum(model.bath_sizes), model.n_levels
    given = list(n_bosons) if np.ndim(n_bosons) else [n_bosons] * n_modes
    if len(given) != n_modes:
        raise ValueError(
            f"n_bosons has {len(given)} entries, but the model has {n_modes} modes: "
            "give one number, or one for each mode."
        )
    # A hundred modes already exceed any memory, and the product over millions would take long.
    sizes = [count("n_bosons", size, least=2, most=2000) for size in given[:100]]
    # Summing and slicing hold up to three copies of the matrix, each entry with an index.
    row_bytes = 3 * (8 + width) * n_levels * (2 * n_modes + 1) + 2 * width * _LANCZOS_SIZE
    require_memory(
        n_levels * math.prod(sizes) * row_bytes,
        f"{n_levels} levels and {n_modes:,} modes of up to {max(sizes)} Fock states",
        "lower n_bosons, give the bath as a few mp.Modes, or use mp.exact.nrg",
    )
    return sizes


def _symmetry(model: DiscreteModel) -> tuple[Float[np.ndarray, "levels levels"], tuple[int, ...]]:
    """The system's part of the parity, and the sectors that may hold the ground state."""
    if model.symmetry.parity is None:
        return np.eye(model.n_levels), (1,)
    return np.array(model.symmetry.parity), tuple(map(int, model.symmetry.sectors))


def fock_hamiltonian(
    system: Inexact[np.ndarray, "levels levels"],
    operators: Inexact[np.ndarray, "modes levels levels"],
    omega: Float[np.ndarray, " modes"],
    g: Float[np.ndarray, " modes"],
    sizes: list[int],
) -> scipy.sparse.csr_array:
    """H_S + Σ_k [ω_k b_k† b_k − g_k L_k (b_k + b_k†)]."""

    def kron(a: Any, b: Any) -> scipy.sparse.csr_array:
        return scipy.sparse.kron(scipy.sparse.coo_array(a), b, format="csr")

    eye = scipy.sparse.eye_array
    total = kron(system, eye(math.prod(sizes)))
    for k, size in enumerate(sizes):
        before, after = eye(math.prod(sizes[:k])), eye(math.prod(sizes[k + 1 :]))
        b = annihilator(size)
        total = total + kron(omega[k] * np.eye(len(system)), kron(before, kron(b.T @ b, after)))
        total = total - kron(g[k] * operators[k], kron(before, kron(b + b.T, after)))
    return total


def _lowest(matrix: scipy.sparse.csr_array) -> tuple[float, Inexact[np.ndarray, " states"]]:
    size = matrix.shape[0]
    if size <= _LARGEST_DENSE:
        vectors = scipy.linalg.eigh(matrix.toarray(), subset_by_index=(0, 0))[1]
    else:
        # ARPACK's tolerance is relative to the eigenvalue, and it overlooks one that is zero.
        scaled = matrix / abs(matrix).sum(axis=1).max() - 2 * scipy.sparse.eye_array(size)
        start = np.random.default_rng(0).normal(size=size).astype(matrix.dtype)
        _, vectors = scipy.sparse.linalg.eigsh(scaled, 1, which="SA", v0=start, ncv=_LANCZOS_SIZE)
    vector = vectors[:, 0]
    return float(np.vdot(vector, matrix @ vector).real), vector
