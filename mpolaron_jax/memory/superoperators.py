"""Linear maps of Hermitian matrices, as real matrices.

A Hermitian X is held as the real matrix Re X + Im X, which halves the work. Any other X is a
complex combination of two Hermitian ones, so the same real maps act on it.
"""

from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int

from .._support.arrays import Array, namespace

Entries = tuple[Int[np.ndarray, " entries"], Int[np.ndarray, " entries"]]  # rows and columns of X


def all_entries(n_levels: int) -> Entries:
    return np.divmod(np.arange(n_levels**2), n_levels)


def encoded(matrix: Complex[Array, "*batch levels levels"]) -> Complex[Array, "*batch entries"]:
    """The vector on which the maps act. Tr(A B) is the product of those of A and of B."""
    mixed = ((1 - 1j) * matrix + (1 + 1j) * matrix.swapaxes(-1, -2)) / 2
    return mixed.reshape(*matrix.shape[:-2], -1)


def decoded(vector: Any) -> Complex[Array, "*batch levels levels"]:
    n = round(vector.shape[-1] ** 0.5)
    mixed = vector.reshape(*vector.shape[:-1], n, n)
    return ((1 + 1j) * mixed + (1 - 1j) * mixed.swapaxes(-1, -2)) / 2


def sandwich(left: Any, right: Any, entries: Entries) -> Float[Array, "entries entries"]:
    """The Hermitian part of left X right, on some of the entries of X."""
    i, j = entries

    def part(a: Any, b: Any) -> Any:
        return (a[i][:, i] * b.T[j][:, j]).real + (a[i][:, j] * b.T[j][:, i]).imag

    return (part(left, right) + part(right.conj().T, left.conj().T)) / 2


def anticommutator(operator: Any, entries: Entries) -> Float[Array, "entries entries"]:
    """A X + X A†."""
    return 2 * sandwich(operator, namespace(operator, entries).eye(len(operator)), entries)


def commutator(operator: Any, entries: Entries) -> Float[Array, "entries entries"]:
    """−i[A, X], for a Hermitian A."""
    return anticommutator(-1j * operator, entries)


def dissipator(jump: Any, entries: Entries) -> Float[Array, "entries entries"]:
    """K X K† − ½{K†K, X}."""
    adjoint = jump.conj().T
    return sandwich(jump, adjoint, entries) - anticommutator(adjoint @ jump, entries) / 2
