"""The states that a stage of the search starts from."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..ansatz.expansion import unfold
from .space import Displacements, Point, Space

TRIES = 4


class Starts(NamedTuple):
    """States to refine briefly and compare, the most promising first."""

    displacements: Float[Array, "tries terms modes"]
    active: Bool[Array, "tries terms"]


def first_polarons(space: Space) -> Starts:
    """Silbey-Harris states f = c + (bare − c) ω/(ω + χ), each with the best χ of a grid.

    The static displacement c runs from the levels' mean to the lowest level's own, because the
    delocalised and the localised state are competing minima.
    """
    n = space.n_polarons
    single = dataclasses.replace(space, vectors=space.vectors[::n], n_polarons=1)
    bare, omega = single.bare_polarons, space.hamiltonian.frequencies
    # A level that is its own mirror image may have no bare polaron in this sector.
    present = (
        jnp.diagonal(single.parts(single.terms(bare), single.terms(bare)).overlap.sum(axis=1))
        > 1e-6
    )
    centre = jnp.mean(unfold(single.terms(bare)).displacements, axis=0)
    own = jnp.sum(single.vectors @ space.hamiltonian.system * single.vectors, axis=1)
    lowest = bare[::-1][jnp.argmin(own[::-1])]  # in a tie, spin down, as for ε → 0+
    reach = jnp.log(jnp.stack([jnp.min(omega) / 10, -space.floor]))
    chis = jnp.exp(reach[0] + (reach[1] - reach[0]) * np.linspace(0, 1, 24)) * (np.arange(24) > 0)

    def state(polarisation: Array, chi: Array) -> tuple[Displacements, Array]:
        static = centre + polarisation * (lowest - centre)
        displacements = bare + (static - bare) * (chi / (omega + chi))
        return displacements, single.relax(displacements, present).energy

    # One polarisation is enough where parity rules them out; the tries then share the grid of χ.
    if space.parity is None:
        grid = jnp.repeat(np.array([0.0, 0.4, 0.8, 1.0]), len(chis)), jnp.tile(chis, TRIES)
    else:
        grid = jnp.zeros(len(chis)), chis
    displacements, energies = jax.vmap(state)(*grid)
    chosen = displacements[best_of_each_try(-energies)]
    first = jnp.repeat(present, n) & (np.arange(len(space.vectors)) % n == 0)
    return Starts(jnp.repeat(chosen, n, axis=1), jnp.tile(first, (TRIES, 1)))


def insert(
    space: Space,
    point: Point,
    levels: Int[Array, " tries"],
    displacements: Float[Array, "tries modes"],
    room: Int[Array, " levels"],
    together: Bool[Array, " tries"],
) -> Starts:
    """The point with each new term in a free slot of its level.

    The first start also takes the terms marked `together`, as far as their levels have `room`.
    """
    takes = np.eye(TRIES, dtype=bool) | (np.arange(TRIES) == 0)[:, None] & together
    # In each start, a level's i-th new term goes to its i-th free slot.
    ranks = jnp.sum(takes[:, None] & _earlier_in_level(levels), axis=2)
    free_ranks = jnp.sum(~point.active & _earlier_in_level(space.levels), axis=1)
    places = (takes & (ranks < room[levels]))[..., None] & (levels[:, None] == space.levels)
    places &= ~point.active & (ranks[..., None] == free_ranks)
    filled = jnp.any(places, axis=1)
    new = jnp.sum(places[..., None] * displacements[:, None], axis=1)
    return Starts(jnp.where(filled[..., None], new, point.position), point.active | filled)


def _earlier_in_level(levels: Array | np.ndarray) -> Array | np.ndarray:
    return (levels[:, None] == levels) & np.tri(len(levels), k=-1, dtype=bool)


def best_of_each_try(scores: Float[Array, " candidates"]) -> Int[Array, " tries"]:
    """The best of each of `TRIES` equal groups of scores, in falling order."""
    groups = scores.reshape(TRIES, -1)
    best = jnp.argmax(groups, axis=1) + np.arange(TRIES) * groups.shape[1]
    return best[jnp.argsort(-scores[best])]
