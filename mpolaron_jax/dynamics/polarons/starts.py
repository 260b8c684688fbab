"""Initial states in which the system and the baths are not correlated."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from ..._support.checks import is_traced, numbers
from ..._support.compiling import jit
from ...baths.parts import densities_of
from ...baths.quadrature.real_time import Packet
from ...models.base import Model
from .equations import Equation

# An eigenvalue of a density matrix that is not worth a run: the rounding of single precision.
_NEGLIGIBLE = 1e-7
_ROUND_OFF = 1e-13  # added to the eigenvalues of a traced one, so that it has a Cholesky factor
_EMPTY = 1e-9  # the norm under which a term of the start becomes a spare one
# Spare terms lie this far from the start: near enough to overlap it, and far enough to differ.
_NEAREST_SPARE, _FARTHEST_SPARE = 0.3, 0.8
_ABOVE_MODES = 3.0  # their highest λ over the highest mode. The lowest is 1/duration.


def pure_states(state: Complex[Array, "..."]) -> Complex[Array, "states levels"]:
    """Vectors x_j with Σ_j |x_j⟩⟨x_j| = ρ, for a `checked_state`."""
    if state.ndim == 1:
        return state[None]
    if is_traced(state):
        return _factor(state)
    values, vectors = np.linalg.eigh(state)
    kept = values > _NEGLIGIBLE * values[-1]
    return jnp.asarray((vectors[:, kept] * np.sqrt(values[kept])).T + 0j)


@jit
def _factor(rho: Complex[Array, "levels levels"]) -> Complex[Array, "levels levels"]:
    """By Cholesky in the eigenbasis, which has a derivative at zero and at equal eigenvalues."""
    values, vectors = jnp.linalg.eigh(stop_gradient(rho))
    vectors, floor = vectors[:, ::-1], _ROUND_OFF * values[-1] - jnp.minimum(values[0], 0.0)
    root = jnp.linalg.cholesky(vectors.conj().T @ rho @ vectors + floor * jnp.eye(len(rho)))
    return (vectors @ root).T


def normalised(states: Array) -> tuple[Array, Float[Array, " states"], Bool[Array, ""]]:
    """Unit vectors, their probabilities, and whether the states were valid."""
    size = jnp.abs(stop_gradient(states)).max()
    valid = jnp.isfinite(size) & (size > 0)
    states = jnp.where(valid, states / jnp.where(valid, size, 1.0), 1.0)
    weights = jnp.sum(states.real**2 + states.imag**2, axis=1)
    return states / jnp.sqrt(weights)[:, None], weights / weights.sum(), valid


def checked_packets(displacement: Any, n_baths: int) -> tuple[list[Packet | None], Array | None]:
    """A user's displacement: as a function for each bath, or as an array for all modes."""
    if callable(displacement):
        if n_baths > 1:
            raise ValueError(
                f"The model has {n_baths} baths: give displacement as a list with a function or "
                "None for each."
            )
        displacement = [displacement]
    if displacement is None:
        return [None] * n_baths, None
    if isinstance(displacement, Sequence) and all(x is None or callable(x) for x in displacement):
        if len(displacement) != n_baths:
            raise ValueError(
                f"displacement lists {len(displacement)} functions, but the model has {n_baths} "
                "baths: give a function or None for each."
            )
        return [x and functools.partial(_packet, x) for x in displacement], None
    return [None] * n_baths, numbers("displacement", displacement, ndim=1) + 0j


def checked_displacements(model: Model, packets: Array, given: Array | None) -> Array:
    """Each mode's displacement: from the functions, or as a user has listed them."""
    if given is None:
        return packets
    if any(densities_of(bath) for bath in model.baths):
        raise ValueError(
            "The modes of a spectral density are chosen for each run: give displacement as a "
            "function of frequency."
        )
    if given.shape != packets.shape:
        raise ValueError(
            f"displacement has {len(given)} entries, but the model has {len(packets)} modes: "
            "give one for each, or a function of frequency."
        )
    return given


def _packet(function: Any, frequencies: Array) -> Array:
    values = jnp.broadcast_to(jnp.asarray(function(frequencies), complex), frequencies.shape)
    known = stop_gradient((values, frequencies))
    if not is_traced(known) and not np.isfinite(known[0]).all():
        omega = known[1][np.argmin(np.isfinite(known[0]))]
        raise ValueError(f"displacement is not finite at ω = {omega:.6g}: correct it there.")
    return values


def product_terms(
    vector: Complex[Array, " levels"], equation: Equation, spares: Complex[Array, "terms modes"]
) -> tuple[Complex[Array, "terms levels"], Complex[Array, "terms modes"]]:
    """The vector times the vacuum, and terms of no weight at `spares`.

    Each eigenvector of the couplings gets a term of its own, since the baths pull them apart.
    """
    n_terms, n_levels = len(spares), len(vector)
    held = stop_gradient(vector)
    parts = held[None]
    if n_terms >= n_levels:
        operators = stop_gradient(equation.operators)
        sizes = jnp.linalg.norm(operators, axis=(1, 2)) + 1e-300
        generic = np.random.default_rng(0).uniform(1, 2, len(operators)) / sizes
        states = jnp.linalg.eigh(jnp.tensordot(generic, operators, 1))[1].T
        parts = states * (states.conj() @ held)[:, None]
    parts = parts[jnp.argsort(-jnp.linalg.norm(parts, axis=1))]
    vectors = jnp.pad(parts, [(0, n_terms - len(parts)), (0, 0)])
    used = jnp.linalg.norm(vectors, axis=1, keepdims=True) > _EMPTY
    return (used * vectors).at[0].add(vector - held), jnp.where(used, 0.0, spares)


def spare_displacements(
    equation: Equation, duration: Array, n_terms: int, key: PRNGKeyArray
) -> Complex[Array, "terms modes"]:
    """Half a unit along g/(|ω| + λ), in one bath after another, with random λ and phases."""
    omega, g = stop_gradient((jnp.abs(equation.frequencies), equation.couplings))
    in_bath = equation.in_bath[np.arange(n_terms) % len(equation.bath_sizes)]
    along, turn, length = jax.random.uniform(key, (3, n_terms, 1))
    top = _ABOVE_MODES * jnp.max(in_bath * omega, axis=1, keepdims=True)
    poles = top / jnp.maximum(top * stop_gradient(duration), _ABOVE_MODES) ** along
    directions = in_bath * (g + 1e-100 * top) / (omega + poles)
    directions /= jnp.linalg.norm(directions, axis=1, keepdims=True)
    sizes = (_NEAREST_SPARE + (_FARTHEST_SPARE - _NEAREST_SPARE) * length) * jnp.exp(
        2j * jnp.pi * turn
    )
    return sizes * directions
