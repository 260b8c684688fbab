"""A system's Hamiltonian from a file."""

import os
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .units import convert_units


def read_hamiltonian(
    path: str | os.PathLike[str], *, unit: str | None = None, to_unit: str | None = None
) -> Float[np.ndarray, "levels levels"]:
    """Read a real symmetric matrix from a file."""
    text = Path(path).expanduser().read_text().replace(",", " ")
    matrix = np.loadtxt(text.splitlines(), ndmin=2)
    if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T):
        raise ValueError(f"{path}: the matrix must be square and symmetric.")
    if to_unit is None:
        return matrix
    if unit is None:
        raise ValueError(f"{path}: the file names no unit to convert from: give the option unit.")
    return convert_units(matrix, unit, to_unit)
