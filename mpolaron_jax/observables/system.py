"""The system's reduced state, and its entanglement with the baths and with each mode."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._support.compiling import filter_jit
from ..ansatz.expansion import Ansatz, system_density_matrix
from ..ansatz.reading import read, takes_results
from ..models.base import Model
from .pairs import checked_operator, mode_distances, normalised, system_elements

# Modes go in batches whose terms × terms matrices hold this many numbers together.
_BATCH_ENTRIES = 2**18


@takes_results
@filter_jit
def density_matrix(state: Ansatz, model: Model) -> Inexact[Array, "levels levels"]:
    """ρ = Tr_bath |Ψ⟩⟨Ψ| / ⟨Ψ|Ψ⟩. For a spin, the basis is ↑, ↓.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        A Hermitian matrix of trace 1.
    """
    return system_density_matrix(read(state, model)[0])


@takes_results
def expect(state: Ansatz, model: Model, operator: Any) -> Float[Array, ""]:
    """Tr(ρ O) for a Hermitian matrix O, or a QuTiP operator, on the system.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        operator: O.

    Returns:
        A real number.

    >>> model = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [0.0]))
    >>> float(mp.observables.expect(mp.MultiPolaron([1.0], [[0.0]]), model, [[0, 1], [1, 0]]))
    -1.0
    """
    return jnp.vdot(checked_operator(operator, model), density_matrix(state, model)).real


@takes_results
@filter_jit
def linear_entropy(state: Ansatz, model: Model) -> Float[Array, ""]:
    """The system's ρ²-entropy, 1 − Tr ρ².

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        A number from 0 to 1 − 1/levels.
    """
    rho = density_matrix(state, model)
    return 1 - jnp.vdot(rho, rho).real


@takes_results
@filter_jit
def von_neumann_entropy(state: Ansatz, model: Model) -> Float[Array, ""]:
    """The system's entanglement entropy −Tr ρ ln ρ, in nats: at most ln 2 for a spin.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        A number from 0 to ln(levels).
    """
    populations = jnp.linalg.eigvalsh(density_matrix(state, model))
    # An empty level counts as 1 ln 1, which is also 0 but has a finite slope.
    populations = jnp.where(populations <= 0, 1.0, populations)
    return jnp.sum(-populations * jnp.log(populations))


@takes_results
@filter_jit
def mode_entropy(state: Ansatz, model: Model) -> Float[Array, " modes"]:
    """The ρ²-entropy 1 − Tr ρ_k² of the system together with mode k, for every k.

    No Fock cut-off enters: Tr ρ_k² = Tr (G Rᵀ G Rᵀ), where G_nm = C_n* C_m ⟨v_n|v_m⟩⟨f_nk|f_mk⟩
    and R_nm is the overlap of all the other modes.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        An array with an entry for each of `model.modes`.
    """
    terms = normalised(state, model)
    system = system_elements(terms)
    all_modes = jnp.sum(mode_distances(terms.displacements), axis=-1)

    def purity(f: Inexact[Array, " terms"]) -> Float[Array, ""]:
        own = mode_distances(f)
        product = (system * jnp.exp(-own / 2)) @ jnp.exp((own - all_modes) / 2).T
        return jnp.sum(product * product.T).real

    batch = max(1, _BATCH_ENTRIES // system.size)
    return 1 - jax.lax.map(jax.checkpoint(purity), terms.displacements.T, batch_size=batch)


@takes_results
@filter_jit
def excess_entropy(state: Ansatz, model: Model) -> Float[Array, " modes"]:
    """`mode_entropy` − `linear_entropy`, for every mode.

    It is never positive for the Silbey-Harris state. A positive value shows that the mode is
    entangled with the rest of the bath.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        An array with an entry for each of `model.modes`.
    """
    return mode_entropy(state, model) - linear_entropy(state, model)
