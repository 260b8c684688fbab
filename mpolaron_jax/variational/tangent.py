"""The energy to second order about a state, in every direction that its terms can move.

Term n moves along |n⟩ = |v_n⟩|f_n⟩ and along ∂|n⟩/∂f_nk, with complex amplitudes x. Then

    E(x) − E = x†A x + Re x†B x*,    A = ⟨u|H − E|u′⟩,    B* = ⟨Ψ|H − E|∂²Ψ⟩,

and the norm of the change is x†G x. All three are derivatives of `matrix_elements`.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Expansion, system_density_matrix
from .energy import ShiftedHamiltonian, matrix_elements, rayleigh_quotient

# Added to the diagonals, as a share of them. Without it, redundant terms make G singular.
_RIDGE = 1e-12

# B is divided by a term's weight. A lighter term is no part of the state, but only a basis.
_LIGHTEST = 1e-10


class Tangent(NamedTuple):
    """G, A and B, and for each of some operators the force ⟨u|O − ⟨O⟩|Ψ⟩."""

    metric: Inexact[Array, "size size"]
    normal: Inexact[Array, "size size"]
    anomalous: Inexact[Array, "size size"]
    forces: Inexact[Array, "size operators"]


def tangent_space(
    hamiltonian: ShiftedHamiltonian,
    state: Expansion,
    operators: Inexact[Array, "operators levels levels"],
) -> Tangent:
    """About an unfolded, normalised state. The change along the state itself is left out."""
    rho = system_density_matrix(state)
    hamiltonian, state = _centred(hamiltonian, state, rho)
    energy, weights = rayleigh_quotient(hamiltonian, state), state.weights
    n_terms, n_modes = state.displacements.shape
    size, origin = n_terms * (n_modes + 1), jnp.zeros(n_modes)

    def moved(step: Array) -> Expansion:
        return Expansion(weights, state.displacements + step, state.vectors)

    def pencil(bra: Array, ket: Array) -> Array:
        energies, overlap = matrix_elements(hamiltonian, moved(bra), moved(ket))
        return jnp.stack([energies - energy * overlap, overlap])

    blocks = _jet(lambda ket: _jet(lambda bra: pencil(bra, ket), origin), origin, in_turn=True)
    normal, metric = blocks.transpose(2, 3, 1, 4, 0).reshape(2, size, size)

    def against_state(ket: Array) -> Array:
        return weights.conj() @ pencil(origin, ket)[0]

    curvature = _jet(lambda ket: _jet(against_state, ket), origin, in_turn=True)[1:, 1:]
    heavy = jnp.abs(weights) > _LIGHTEST
    curvature = jnp.pad(curvature * heavy / jnp.where(heavy, weights, 1), [(1, 0), (1, 0), (0, 0)])
    anomalous = jnp.einsum("kln,nm->nkml", curvature.conj(), np.eye(n_terms)).reshape(size, size)

    identity = jnp.eye(len(rho))
    changes = operators - _means(operators, rho)[:, None, None] * identity
    elements = state.vectors.conj() @ jnp.vstack([identity[None], changes]) @ state.vectors.T
    slopes = _jet(lambda bra: overlaps(state.displacements + bra, state.displacements), origin)
    images = jnp.einsum("knm,onm,m->nko", slopes, elements, weights).reshape(size, -1)
    ridges = (_RIDGE * jnp.abs(jnp.diagonal(x)) for x in (metric, normal))
    metric -= jnp.outer(images[:, 0], images[:, 0].conj())

    # The heaviest weight is held, since the norm and the phase of Ψ mean nothing.
    free = np.arange(size) != jnp.argmax(jnp.abs(weights)) * (n_modes + 1)
    held = (jnp.ones(()), jnp.max(hamiltonian.frequencies))
    metric, normal = (
        (x + x.conj().T) / 2 * jnp.outer(free, free) + jnp.diag(jnp.where(free, ridge, stand_in))
        for x, ridge, stand_in in zip((metric, normal), ridges, held, strict=True)
    )
    return Tangent(metric, normal, (anomalous + anomalous.T) / 2, images[:, 1:] * free[:, None])


def _jet(function: Callable[[Array], Array], at: Array, in_turn: bool = False) -> Array:
    """The value, and then the derivative by each entry of the argument."""
    value, slope = jax.linearize(function, at)
    directions = jnp.eye(len(at))
    slopes = jax.lax.map(slope, directions) if in_turn else jax.vmap(slope)(directions)
    return jnp.concatenate([value[None], slopes])


def _means(operators: Array, rho: Array) -> Array:
    return jnp.sum(operators * rho.T, axis=(1, 2)).real


def _centred(
    hamiltonian: ShiftedHamiltonian, state: Expansion, rho: Array
) -> tuple[ShiftedHamiltonian, Expansion]:
    """The same problem about the mean field, where no slow mode is displaced by 1e6."""
    means = jax.lax.stop_gradient(_means(hamiltonian.operators, rho))
    operators = hamiltonian.operators - means[:, None, None] * jnp.eye(len(rho))
    centre = hamiltonian.bare * hamiltonian.per_mode(means)
    displacements, weights = state.displacements - centre, state.weights
    if jnp.iscomplexobj(displacements):
        weights *= jnp.exp(1j * displacements.imag @ centre)
    moved = Expansion(weights, displacements, state.vectors)
    return dataclasses.replace(hamiltonian, operators=operators), moved
