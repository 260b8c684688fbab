"""Operators of the system, from whatever a user holds them in."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.checks import is_traced, numbers

SIGMA_X = np.array([[0.0, 1.0], [1.0, 0.0]])
SIGMA_Y = np.array([[0.0, -1.0j], [1.0j, 0.0]])
SIGMA_Z = np.array([[1.0, 0.0], [0.0, -1.0]])

# Matrices that were rotated or summed are symmetric only to round-off.
_TOLERANCE = 1e-10


def square_matrix(name: str, matrix: Any, size: int | None = None) -> Inexact[Array, "size size"]:
    """A matrix from an array, nested lists or a QuTiP operator. It is real if it can be."""
    return _checked_square(name, _dense(matrix), size)


def hermitian_matrix(
    name: str, matrix: Any, size: int | None = None
) -> Inexact[Array, "size size"]:
    """A `square_matrix` that equals its adjoint, unless it is being traced."""
    matrix = _dense(matrix)
    array = _checked_square(name, matrix, size)
    if not is_traced(matrix):
        entries = np.asarray(matrix, dtype=array.dtype)
        kind = "Hermitian" if np.iscomplexobj(entries) else "symmetric"
        unequal = ~agree(entries, entries.conj().T)
        for i in np.flatnonzero(unequal.diagonal())[:1]:
            raise ValueError(
                f"{name}[{i}, {i}] is {entries[i, i]}, but the diagonal of a Hermitian matrix is "
                "real. For decay, give mp.OpenSystem a jump operator."
            )
        for i, j in np.argwhere(unequal)[:1]:
            raise ValueError(
                f"{name}[{i}, {j}] is {entries[i, j]} but {name}[{j}, {i}] is {entries[j, i]}: "
                f"the matrix must be {kind}, so correct one of them."
            )
    return array


def symmetric_matrix(name: str, matrix: Any, size: int | None = None) -> Float[Array, "size size"]:
    """A `hermitian_matrix` that is real."""
    matrix = _dense(matrix)
    array = hermitian_matrix(name, matrix, size)
    if np.iscomplexobj(array):
        if is_traced(matrix):
            raise TypeError(f"{name} must be a real matrix, but has type {array.dtype}.")
        index = np.unravel_index(np.argmax(abs(np.imag(matrix))), array.shape)
        raise ValueError(
            f"{name}{list(map(int, index))} is {np.asarray(matrix)[index]}, but must be real: "
            "choose a basis in which it is."
        )
    return array


def agree(a: Any, b: Any) -> Any:
    """Which entries of two matrices, or stacks of them, are equal but for round-off."""
    return abs(a - b) <= _TOLERANCE * abs(a).max(axis=(-2, -1), keepdims=True)


def real_if_it_can_be(entries: np.ndarray) -> np.ndarray:
    """The array without an imaginary part that is only round-off."""
    if not np.iscomplexobj(entries):
        return entries
    small = abs(entries.imag) <= _TOLERANCE * abs(entries).max(initial=0)
    return entries.real if small.all() else entries


def _dense(matrix: Any) -> Any:
    for densify in ("full", "toarray"):  # QuTiP, scipy.sparse
        if hasattr(matrix, densify):
            matrix = getattr(matrix, densify)()
    if is_traced(matrix):
        return matrix
    try:
        entries = np.asarray(matrix)
    except (TypeError, ValueError):
        return matrix  # for `numbers` to refuse
    return real_if_it_can_be(entries) if np.iscomplexobj(entries) else matrix


def _checked_square(name: str, matrix: Any, size: int | None) -> Inexact[Array, "size size"]:
    array = numbers(name, matrix, ndim=2)
    rows = array.shape[0] if size is None else size
    if array.shape != (rows, rows) or rows == 0:
        wanted = "square" if size is None else f"{size} × {size}, like the system's Hamiltonian"
        raise ValueError(f"{name} has shape {array.shape}, but must be {wanted}.")
    return array
