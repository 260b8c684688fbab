"""Means and covariances of the bath's modes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._support.checks import choice, is_traced, require
from .._support.compiling import filter_jit
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import takes_results
from ..models.base import Model, checked_model
from .pairs import checked_level, checked_operator, n_modes, normalised, pair_weights

_MAX_CORRELATED = 10_000  # the matrix then takes 800 MB


@takes_results
def mean_displacement(
    state: Ansatz, model: Model, *, operator: Any = None
) -> Float[Array, " modes"]:
    """⟨O (b_k + b_k†)⟩/2 for every mode, with O a matrix on the system: by default, 1.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        operator: O, a Hermitian matrix on the system or a QuTiP operator.

    Returns:
        An array with an entry for each of `model.modes`.
    """
    operator = None if operator is None else checked_operator(operator, model)
    return _mean_displacement(state, model, operator)


@takes_results
def ground_displacement(state: Ansatz, model: Model) -> Float[Array, " modes"]:
    """f_k^ground = ⟨(b_k + b_k†)(1 + σz)/2⟩, which is f_k itself for the Silbey-Harris state.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        An array with an entry for each of `model.modes`.
    """
    if checked_model(model).n_levels != 2:
        raise ValueError(
            f"f^ground needs two levels, but the model has {model.n_levels}: "
            "use mean_displacement(state, model, operator=projector)."
        )
    return _mean_displacement(state, model, np.diag([2.0, 0.0]))


@takes_results
@filter_jit
def occupations(state: Ansatz, model: Model) -> Float[Array, " modes"]:
    """⟨b_k† b_k⟩ for every mode.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        An array with an entry for each of `model.modes`.
    """
    terms = normalised(state, model)
    f = terms.displacements
    return jnp.sum(f.conj() * (pair_weights(terms) @ f), axis=0).real


@takes_results
def correlations(
    state: Ansatz,
    model: Model,
    *,
    kind: str = "position",
    modes: Any = None,
    level: int | None = None,
) -> Float[Array, "chosen chosen"]:
    """The covariance ⟨A_k A_q⟩ − ⟨A_k⟩⟨A_q⟩ between modes.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        kind: "position" for A = (b + b†)/√2, "momentum" for i(b† − b)/√2, "number" for b†b.
        modes: indices into `model.modes`. By default, all.
        level: a level of the system (0 is ↑), to get the covariance given that the system is
            found there. It is NaN if the state has no weight on that level.

    Returns:
        A symmetric matrix with a row for each of the chosen modes.
    """
    kind = choice("kind", kind, ("position", "momentum", "number"))
    projector = None
    if level is not None:
        index = checked_level("level", level, model)
        projector = np.diag(np.eye(model.n_levels)[index])
    return _correlations(state, model, kind, _checked_modes(modes, n_modes(model)), projector)


@filter_jit
def _mean_displacement(state: Ansatz, model: Model, operator: Any) -> Array:
    terms = normalised(state, model)
    return (jnp.sum(pair_weights(terms, operator), axis=0) @ terms.displacements).real


@filter_jit
def _correlations(state: Ansatz, model: Model, kind: str, modes: Any, projector: Any) -> Array:
    terms = normalised(state, model)
    weights = pair_weights(terms, projector).ravel()
    weights /= jnp.sum(weights)
    f = terms.displacements[:, modes]
    bra, ket = f.conj()[:, None], f[None]
    # A between two terms, but for the momentum's i; centred before squaring, as f can be 1e6.
    values = {"position": bra + ket, "momentum": bra - ket, "number": bra * ket}[kind]
    values = values.reshape(len(weights), -1)
    mean = weights @ values
    normal_ordered = ((weights * (values - mean).T) @ (values - mean)).real
    same = modes[:, None] == modes
    if kind == "number":
        return normal_ordered + same * mean.real
    return (same + (normal_ordered if kind == "position" else -normal_ordered)) / 2


def _checked_modes(modes: Any, size: int) -> np.ndarray:
    if is_traced(modes):
        raise TypeError("modes must be a list of indices that is static under jax.jit.")
    indices = np.arange(size) if modes is None else np.asarray(modes)
    if indices.ndim != 1 or indices.size == 0 or indices.dtype.kind not in "iu":
        raise TypeError("modes must be a flat list of one or more whole numbers, such as [0, 3].")
    require("modes", indices, lambda k: (-size <= k) & (k < size), f"from {-size} to {size - 1}")
    if indices.size > _MAX_CORRELATED:
        raise ValueError(
            f"The correlations of {indices.size:,} modes would take {indices.size**2 * 8e-9:.1f} "
            f"GB: choose at most {_MAX_CORRELATED:,} with modes=."
        )
    return indices.astype(int) % size
