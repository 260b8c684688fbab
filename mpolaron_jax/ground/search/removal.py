"""Which terms to take out of a state."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ...numerics.pencil import MAX_WEIGHT, Mask
from ...variational.space import Point, Space
from .candidates import Draws

# A term that would gain less than this share of the energy is left out, with weight zero.
USELESS = 1e-13

# A term that holds a smaller share of the energy has strayed, or may keep a refinement stuck.
_STRAYED, _IDLE = 1e-3 * USELESS, 1e-10

# Weights whose sizes add up to more than this belong to polarons that are merging.
_MERGING = MAX_WEIGHT / 3

# A search mostly errs in how many of its polarons have two nodes. So the first rounds replace the
# lightest one, two and three terms, by polarons of one node and then of two. The rest are random.
PLANNED_ROUNDS = 6


def obstacles(
    space: Space, point: Point, stuck: Bool[Array, ""], shrinking: Bool[Array, ""]
) -> Mask:
    """Terms that have strayed and lost their weight, and those that may keep a refinement stuck.

    Those are terms that add next to nothing, and one of a pair that is merging: it has no minimum
    to converge to, and its weights leave no room for regrown terms to settle.
    """
    sizes = jnp.abs(point.weights)
    shares = sizes**2 * (jnp.diagonal(point.parts.energies[:, 0]).real - space.floor)
    # A point on the very limit of the weights may be refused when it is evaluated afresh.
    scale = jnp.where(jnp.isfinite(point.energy), jnp.abs(point.energy), 0.0)
    idle = shares < jnp.where(stuck, _IDLE, _STRAYED) * scale
    merging = (stuck | shrinking) & (jnp.sum(sizes) > _MERGING) & (sizes == jnp.max(sizes))
    return point.active & (idle | merging)


def removals(space: Space, point: Point, draws: Draws, rounds_done: Int[Array, ""]) -> Mask:
    """One to three active terms, but never the heaviest of a level."""
    sizes = jnp.where(point.active, jnp.abs(point.weights), -1.0).reshape(-1, space.n_polarons)
    heaviest = jnp.arange(space.n_polarons) == jnp.argmax(sizes, axis=1, keepdims=True)
    removable = point.active & ~heaviest.ravel()
    planned = rounds_done < PLANNED_ROUNDS
    ranks = jnp.where(planned, sizes.ravel(), jnp.resize(draws[1:].ravel(), removable.shape))
    ranks = jnp.where(removable, ranks, jnp.inf)
    number = jnp.where(planned, rounds_done // 2 + 1, 3 * draws[0, 0])
    return removable & (jnp.sum(ranks[:, None] > ranks, axis=1) < number)
