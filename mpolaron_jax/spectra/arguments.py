"""Checks of the arguments that the spectra of every method take."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.checks import count, is_traced, numbers, real
from ..models.matrices import SIGMA_Z, hermitian_matrix

MAX_FREQUENCIES = 1_000_000


def checked_frequencies(frequencies: Any) -> Float[Array, " frequencies"]:
    array = real("frequencies", frequencies, ndim=1)
    count("The number of frequencies", len(array), MAX_FREQUENCIES)
    return array


def checked_operator(operator: Any, n_levels: int) -> Inexact[Array, "levels levels"]:
    """The operator of a susceptibility, which is σz by default."""
    if operator is None and n_levels != 2:
        raise ValueError(
            f"The system has {n_levels} levels, and so no σz: give operator, a Hermitian matrix."
        )
    return hermitian_matrix("operator", SIGMA_Z if operator is None else operator, n_levels)


def checked_dipoles(dipoles: Any, n_levels: int) -> Inexact[Array, "levels directions"]:
    array = numbers("dipoles", dipoles, ndim=None)
    shaped = array.reshape(-1, 1) if array.ndim < 2 else array
    if shaped.ndim != 2 or len(shaped) != n_levels or not 1 <= shaped.shape[1] <= 3:
        raise ValueError(
            f"dipoles has shape {array.shape}, but the model has {n_levels} level"
            f"{'s' * (n_levels > 1)}: give a number for each, or a row of up to three."
        )
    if not is_traced(dipoles) and not np.any(dipoles):
        raise ValueError("dipoles are all 0, so nothing absorbs: give at least one level a dipole.")
    return shaped
