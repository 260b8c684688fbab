"""Choosing candidates that differ from each other, and putting them into free slots."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...variational.space import Point, Space
from .candidates import Candidates
from .starts import TRIES, Starts

# A candidate is passed over if the earlier choices span all but this share of it.
_SPANNED = 1e-3


def insert(
    space: Space,
    point: Point,
    candidates: Candidates,
    scores: Float[Array, " candidates"],
    room: Int[Array, " levels"],
    number: Int[Array, ""],
    apart: Bool[Array, ""],
) -> tuple[Starts, Int[Array, ""]]:
    """The point with up to `number` candidates of positive score, and how many there were.

    They go together into the first start, or if `apart`, each into a start of its own.

    The best scores belong to near copies of one term. So the choice is a pivoted Cholesky
    factorisation: each score is scaled by the cube of the share of its candidate's `outside` that
    the earlier choices do not span.
    """
    levels, terms, _, inside, outside = candidates

    def choose(i: Array, carry: tuple) -> tuple:
        starts, room, factor, share, count = carry
        merits = jnp.where((room[levels] > 0) & (share > _SPANNED), scores * share**3, 0.0)
        best = jnp.argmax(merits)
        found, level, new = merits[best] > 0, levels[best], terms.displacements[best]

        chosen = space.terms(new[None], terms.vectors[best][None])
        energies, overlap = (part.sum(axis=(1, 2)) for part in space.parts(terms, chosen))
        column = energies - space.floor * overlap - inside @ inside[best].conj()
        column -= factor[:, best].conj() @ factor
        column *= jax.lax.rsqrt(share[best] * outside[best])

        start = i * apart
        slot = jnp.argmax(~starts.active[start] & (space.levels == level))
        place = found & (np.arange(TRIES) == start)[:, None] & (np.arange(len(factor)) == slot)
        starts = Starts(
            jnp.where(place[..., None], new, starts.displacements), starts.active | place
        )
        room -= ~apart & (np.arange(len(room)) == level)
        factor = jax.lax.dynamic_update_index_in_dim(factor, column, i, 0)
        return starts, room, factor, share - jnp.abs(column) ** 2 / outside, count + found

    starts = Starts.only(point.position, point.active)
    carry = starts, room, jnp.zeros_like(inside.T), jnp.ones_like(scores), jnp.asarray(0)
    starts, *_, count = jax.lax.fori_loop(0, number, choose, carry)
    return starts, count
