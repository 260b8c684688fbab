"""Sums over pairs of terms, and the argument checks, that the observables share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from .._support.checks import count
from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Ansatz, Expansion
from ..ansatz.reading import expand_on
from ..models.base import Model, checked_model
from ..models.discrete import bath_sizes
from ..models.matrices import hermitian_matrix

# exp(−this/2) is 1e-304. Capping each mode's squared distance here changes no overlap, and lets
# one mode be taken out of the sum again even if it is displaced by 1e6.
_FAR = 1400.0


def normalised(state: Ansatz, model: Model) -> Expansion:
    """The state on the model's modes, unfolded, with ⟨Ψ|Ψ⟩ = 1."""
    return normalise(expand_on(state, model))


def normalise(terms: Expansion) -> Expansion:
    norm = jnp.sqrt(jnp.sum(pair_weights(terms)).real)
    return Expansion(terms.weights / norm, terms.displacements, terms.vectors)


def system_elements(
    terms: Expansion, operator: Array | None = None
) -> Inexact[Array, "terms terms"]:
    """C_n* C_m ⟨v_n|O|v_m⟩."""
    amplitudes = terms.weights[:, None] * terms.vectors
    return amplitudes.conj() @ (amplitudes.T if operator is None else operator @ amplitudes.T)


def pair_weights(terms: Expansion, operator: Array | None = None) -> Inexact[Array, "terms terms"]:
    """C_n* C_m ⟨v_n|O|v_m⟩⟨f_n|f_m⟩. Between two terms, b_k† is f_nk* and b_k is f_mk."""
    return system_elements(terms, operator) * overlaps(terms.displacements, terms.displacements)


def mode_distances(f: Inexact[Array, "terms *modes"]) -> Inexact[Array, "terms terms *modes"]:
    """−2 ln ⟨f_nk|f_mk⟩, which is (f_nk − f_mk)² if real; capped where the overlap has vanished."""
    apart = f[None] - f[:, None]
    distances = jnp.minimum((apart * apart.conj()).real, _FAR)
    return distances - 2j * (f[:, None].conj() * apart).imag if jnp.iscomplexobj(f) else distances


def overlaps_without(terms: Expansion, mode: Int[Array, ""]) -> Inexact[Array, "terms terms"]:
    """⟨f_n|f_m⟩ over every mode but one."""
    others = terms.displacements.at[:, mode].set(0.0)
    return overlaps(others, others)


def checked_operator(operator: Any, model: Model) -> Inexact[Array, "levels levels"]:
    return hermitian_matrix("operator", operator, checked_model(model).n_levels)


def checked_mode(mode: Any, model: Model) -> np.ndarray:
    """An index as an array, so that one compiled program serves every mode."""
    size = n_modes(model)
    return np.asarray(count("mode", mode, least=-size, most=size - 1) % size)


def checked_level(name: str, level: Any, model: Model) -> int:
    return count(name, level, least=0, most=checked_model(model).n_levels - 1)


def n_modes(model: Model) -> int:
    return sum(bath_sizes(checked_model(model)))


def bath_slice(model: Model, bath: Any) -> slice:
    """Where one bath's modes lie in `model.modes`."""
    sizes = bath_sizes(checked_model(model))
    index = count("bath", bath, least=0, most=len(sizes) - 1)
    return slice(sum(sizes[:index]), sum(sizes[: index + 1]))
