"""The energy to second order about a state, in every direction that its terms can move.

Term n moves along |n⟩ = |v_n⟩|f_n⟩ and along ∂|n⟩/∂f_nk, with complex amplitudes x. Then

    E(x) − E = x†A x + Re x†B x*,    A = ⟨u|H − E|u′⟩,    B* = ⟨Ψ|H − E|∂²Ψ⟩,

and the norm of the change is x†G x. All three are derivatives of `matrix_elements`, by the
product rule: an element is the overlap ⟨f_n|f_m⟩ times a factor that is linear in f_n* and in f_m.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Inexact

from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Expansion, system_density_matrix
from .energy import ShiftedHamiltonian, matrix_elements, rayleigh_quotient

# Added to the diagonals, as a share of them. Without it, redundant terms make G singular.
_RIDGE = 1e-12

# B is divided by a term's weight. A lighter term is no part of the state, but only a basis.
_LIGHTEST = 1e-10

# The direction that is left out keeps its row, as a line without weight at this multiple of the
# fastest mode. It is irrational, since χ would be 0/0 at exactly that frequency.
_HELD = float(np.exp(1))

# A term without weight may lie this many zero-point widths beyond the bare polarons. The search can
# leave it anywhere, and far away its elements are only round-off, so it is put on the mean field.
_FARTHEST = 10.0


class Tangent(NamedTuple):
    """G, A and B."""

    metric: Inexact[Array, "size size"]
    normal: Inexact[Array, "size size"]
    anomalous: Inexact[Array, "size size"]


class _Pairs(NamedTuple):
    """H − E and S between the terms, and first derivatives by the bra's displacements.

    Along the last axis, entry 0 stands for the term itself, and entry k for ∂/∂f_nk.
    """

    energies: Inexact[Array, "n m"]
    overlap: Inexact[Array, "n m"]
    logarithmic: Inexact[Array, "n m directions"]  # of ⟨f_n|f_m⟩, over itself
    linear: Inexact[Array, "n m directions"]  # of the linear factor of H, times ⟨f_n|f_m⟩


def _pairs(hamiltonian: ShiftedHamiltonian, state: Expansion) -> _Pairs:
    f, vectors = state.displacements, state.vectors
    energies, overlap = matrix_elements(hamiltonian, state, state)
    mean, norm = (state.weights.conj() @ x @ state.weights for x in (energies, overlap))
    linear = jnp.einsum("ni,mik->nmk", vectors.conj(), _emitted(hamiltonian, f, vectors))
    linear = jnp.pad(overlaps(f, f)[..., None] * linear, [(0, 0), (0, 0), (1, 0)])
    return _Pairs(energies - mean.real / norm.real * overlap, overlap, _logarithmic(f), linear)


def _logarithmic(f: Inexact[Array, "terms modes"]) -> Inexact[Array, "n m directions"]:
    return jnp.pad(f - f.real[:, None], [(0, 0), (0, 0), (1, 0)], constant_values=1)


def _emitted(
    hamiltonian: ShiftedHamiltonian, f: Array, vectors: Array
) -> Inexact[Array, "terms levels modes"]:
    """w_nk = ω_k (f_nk − p_k L_k) v_n, the amplitude with which H adds a boson to a term."""
    moved = hamiltonian.bare * hamiltonian.per_mode(vectors @ hamiltonian.operators.mT)
    return hamiltonian.frequencies * (vectors[..., None] * f[:, None] - moved)


def tangent_space(hamiltonian: ShiftedHamiltonian, state: Expansion) -> Tangent:
    """About an unfolded, normalised and `centred` state, without the change along the state."""
    weights, (n_terms, n_modes) = state.weights, state.displacements.shape
    size = n_terms * (n_modes + 1)
    energies, overlap, bra, bra_linear = _pairs(hamiltonian, state)
    ket, ket_linear = (x.swapaxes(0, 1).conj() for x in (bra, bra_linear))
    commutator = np.diag(np.append(0.0, np.ones(n_modes)))
    one_boson = jnp.diag(jnp.append(0.0, hamiltonian.frequencies))

    def outer(left: Array, right: Array) -> Array:
        return left[..., :, None] * right[..., None, :]

    energies, overlap = energies[..., None, None], overlap[..., None, None]
    both = outer(bra, ket) + commutator
    normal = energies * both + outer(bra_linear, ket) + outer(bra, ket_linear) + overlap * one_boson
    normal, metric = (x.swapaxes(1, 2).reshape(size, size) for x in (normal, overlap * both))

    # ⟨Ψ|H − E|∂²m⟩, which is made symmetric below.
    first = energies[..., 0] * ket + 2 * ket_linear
    curvature = jnp.einsum("n,nmk,nml->mkl", weights.conj(), first[..., 1:], ket[..., 1:])
    curvature -= (weights.conj() @ energies[..., 0, 0])[:, None, None] * np.eye(n_modes)
    heavy = jnp.abs(weights) > _LIGHTEST
    curvature *= (heavy / jnp.where(heavy, weights, 1))[:, None, None]
    curvature = jnp.pad(curvature.conj(), [(0, 0), (1, 0), (1, 0)])
    anomalous = (curvature[:, :, None] * np.eye(n_terms)[:, None, :, None]).reshape(size, size)

    # The weights' columns of G, applied to Ψ, give ⟨u|Ψ⟩.
    along = metric[:, :: n_modes + 1] @ weights
    ridges = (_RIDGE * jnp.abs(jnp.diagonal(x)) for x in (metric, normal))
    metric -= jnp.outer(along, along.conj())

    free = _free(state)
    held = (jnp.ones(()), _HELD * jnp.max(hamiltonian.frequencies))
    metric, normal = (
        (x + x.conj().T) / 2 * jnp.outer(free, free) + jnp.diag(jnp.where(free, ridge, stand_in))
        for x, ridge, stand_in in zip((metric, normal), ridges, held, strict=True)
    )
    return Tangent(metric, normal, (anomalous + anomalous.T) / 2)


def forces_on(
    state: Expansion, operators: Inexact[Array, "operators levels levels"]
) -> Inexact[Array, "size operators"]:
    """⟨u|O − ⟨O⟩|Ψ⟩ for each direction u, and each operator O of the system."""
    rho, f = system_density_matrix(state), state.displacements
    changes = operators - _means(operators, rho)[:, None, None] * jnp.eye(len(rho))
    elements = state.vectors.conj() @ changes @ state.vectors.T
    images = jnp.einsum("onm,nmk->nko", elements * overlaps(f, f) * state.weights, _logarithmic(f))
    return images.reshape(-1, len(operators)) * _free(state)[:, None]


def squared_hamiltonian(
    hamiltonian: ShiftedHamiltonian, state: Expansion
) -> Inexact[Array, "size size"]:
    """⟨u|(H − E)²|u′⟩. With the w_nk of `_emitted`,

    (H − E)|v_n⟩|f_n⟩ = [(system − E) v_n + Σ_k (b_k† − p_k L_k) w_nk] |f_n⟩.
    """
    vectors, n_modes = state.vectors, state.displacements.shape[1]
    own = vectors @ hamiltonian.system.T - rayleigh_quotient(hamiltonian, state) * vectors
    couplings = hamiltonian.bare * hamiltonian.per_mode(hamiltonian.operators)

    def image(f: Array, other: Array) -> tuple[Array, Array]:
        """Each w_n, and the bracket against each ⟨other_m|, where b_k† is a number."""
        w = _emitted(hamiltonian, f, vectors)
        rest = own - jnp.einsum("ijk,njk->ni", couplings, w)
        return w, rest[:, None] + jnp.einsum("nik,mk->nmi", w, other.conj())

    def elements(bra: Array, ket: Array) -> Array:
        bra, ket = state.displacements + bra, state.displacements + ket
        (w_bra, left), (w_ket, right) = image(bra, ket), image(ket, bra)
        products = jnp.einsum("nmi,mni->nm", left.conj(), right)
        return overlaps(bra, ket) * (products + jnp.einsum("nik,mik->nm", w_bra.conj(), w_ket))

    origin, free = jnp.zeros(n_modes), _free(state)
    blocks = _jet(lambda ket: _jet(lambda bra: elements(bra, ket), origin), origin, in_turn=True)
    return blocks.transpose(2, 1, 3, 0).reshape(len(free), -1) * jnp.outer(free, free)


def energy_gradient(hamiltonian: ShiftedHamiltonian, state: Expansion) -> Inexact[Array, " size"]:
    """⟨u|H − E|Ψ⟩ for each direction u. It vanishes at a minimum."""
    pairs = _pairs(hamiltonian, state)
    slopes = pairs.energies[..., None] * pairs.logarithmic + pairs.linear
    return (state.weights @ slopes).ravel() * _free(state)


def _free(state: Expansion) -> Bool[Array, " size"]:
    """All directions but the heaviest weight, since the norm and the phase of Ψ mean nothing."""
    n_terms, n_modes = state.displacements.shape
    return np.arange(n_terms * (n_modes + 1)) != jnp.argmax(jnp.abs(state.weights)) * (n_modes + 1)


def _jet(function: Callable[[Array], Array], at: Array, in_turn: bool = False) -> Array:
    """The value, and then the derivative by each entry of the argument."""
    value, slope = jax.linearize(function, at)
    directions = jnp.eye(len(at))
    slopes = jax.lax.map(slope, directions) if in_turn else jax.vmap(slope)(directions)
    return jnp.concatenate([value[None], slopes])


def _means(operators: Array, rho: Array) -> Array:
    return jnp.sum(operators * rho.T, axis=(1, 2)).real


def centred(
    hamiltonian: ShiftedHamiltonian, state: Expansion
) -> tuple[ShiftedHamiltonian, Expansion]:
    """The same problem about the mean field, where no slow mode is displaced by 1e6."""
    rho = system_density_matrix(state)
    means = jax.lax.stop_gradient(_means(hamiltonian.operators, rho))
    operators = hamiltonian.operators - means[:, None, None] * jnp.eye(len(rho))
    centre = hamiltonian.bare * hamiltonian.per_mode(means)
    displacements, weights = state.displacements - centre, state.weights
    if jnp.iscomplexobj(displacements):
        weights *= jnp.exp(1j * displacements.imag @ centre)
    most = _FARTHEST + jnp.abs(hamiltonian.bare) * hamiltonian.per_mode(
        jnp.linalg.norm(jax.lax.stop_gradient(operators), axis=(1, 2))
    )
    astray = (jnp.abs(weights) <= _LIGHTEST)[:, None] & (jnp.abs(displacements) > most)
    moved = Expansion(weights, jnp.where(astray, 0.0, displacements), state.vectors)
    return dataclasses.replace(hamiltonian, operators=operators), moved
