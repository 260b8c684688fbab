"""The default search: add one term at a time, then remove a few and regrow them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .candidates import TRIES, Starts, draws_shape, next_polarons
from .lbfgs import BLOCK, Limits, final_limits, minimise
from .space import MAX_WEIGHT, Mask, Point, Space
from .tracing import blank, select
from .whitening import whiten

# A term that would gain less than this share of the energy is left out, with weight zero.
USELESS = 1e-13

# What a stage does. All of them share one loop, so that the refinement is compiled once.
_GROW, _SHRINK, _REGROW, _FINISH, _DONE = range(5)


class Budget(NamedTuple):
    """What a search may spend. These are traced, so changing them compiles nothing."""

    polarons: Int[Array, ""] | int  # of each level's slots
    rounds: Int[Array, ""] | int  # of shrinking and regrowing
    steps: Int[Array, ""] | int  # in any one refinement


class _Search(NamedTuple):
    task: Int[Array, ""]
    starts: Starts
    current: Point
    best: Point  # the lowest state that could not grow further
    stationary: Bool[Array, ""]
    rounds: Int[Array, ""]  # still to come
    stage: Int[Array, ""]


def grow(
    space: Space,
    starts: Starts,
    key: PRNGKeyArray,
    budget: Budget,
) -> tuple[Point, Bool[Array, ""]]:
    """The lowest state found from the best of `starts`, and whether it is stationary."""
    nowhere = blank(space.relax, starts.displacements[0], starts.active[0])
    nowhere = nowhere._replace(energy=jnp.asarray(jnp.inf))
    # Stage i draws (offset + i × stride) mod 1, which spares the loop a random-number generator.
    offset, stride = jax.random.uniform(key, (2, *draws_shape(space)))

    def run_stage(search: _Search) -> _Search:
        task, stage = search.task, search.stage
        draws = (offset + stage * stride) % 1
        point, stationary = _race(space, search, nowhere, jnp.asarray(budget.steps))
        adding = (task == _GROW) | (task == _REGROW)
        failed = adding & (stage > 0) & ~(point.energy < search.current.energy)
        point = select(failed, search.current, point)

        room = point.active.reshape(-1, space.n_polarons).sum(axis=1) < budget.polarons
        grown, gain = next_polarons(space, point, room, draws, greedy=task == _GROW)
        full = failed | ~jnp.any(room) | ~(gain > USELESS * jnp.abs(point.energy))
        finishing = task == _FINISH
        keep = finishing | (full & (point.energy < search.best.energy))
        best = select(keep, point, search.best)

        stuck = finishing & ~stationary
        obstacles = _obstacles(space, best, stuck)
        retrying = stuck & jnp.any(obstacles)
        shrinking = ~finishing & (search.rounds > 0)
        remaining = best.active & ~obstacles
        remaining &= ~(shrinking & _removals(space, best, draws))
        restart = full | finishing
        starts = select(restart, Starts(best.position, remaining), grown)
        onward = jnp.where(task == _GROW, _GROW, _REGROW)
        after = jnp.where(shrinking, _SHRINK, jnp.where(finishing & ~retrying, _DONE, _FINISH))
        task = jnp.where(restart, after, onward)
        return _Search(task, starts, point, best, stationary, search.rounds - restart, stage + 1)

    zero = jnp.asarray(0)
    origin = nowhere._replace(energy=jnp.asarray(0.0))
    search = _Search(
        zero + _GROW, starts, origin, nowhere, jnp.asarray(False), zero + budget.rounds, zero
    )
    search = jax.lax.while_loop(lambda s: s.task != _DONE, run_stage, search)
    return search.best, search.stationary


def _race(
    space: Space, search: _Search, nowhere: Point, max_steps: Int[Array, ""]
) -> tuple[Point, Bool[Array, ""]]:
    """Refine each start for one block of steps, then the winner until it gains little more."""
    starts = search.starts
    tries = jnp.where(search.task == _GROW, TRIES, 0)
    # Each fall is measured against the whole fall since the last stage.
    settling = Limits(jnp.minimum(200, max_steps), BLOCK, 0.01, search.current.energy, False)
    winning = select(search.task == _FINISH, final_limits(max_steps), settling)

    def refine(i: Array, carry: tuple[Point, Array]) -> tuple[Point, Array]:
        winner, last = carry[0], i == tries
        position = jnp.where(last, winner.position, starts.displacements[i])
        active = jnp.where(last, winner.active, starts.active[i])
        steps = jnp.where(last, winning.steps, jnp.minimum(BLOCK + 1, max_steps))
        point, stationary = minimise(
            lambda displacements: space.relax(displacements, active),
            lambda point: whiten(space, point),
            nowhere._replace(position=position),
            winning._replace(steps=steps),
            space.hamiltonian.shift,
        )
        # A later try must win by more than round-off, so that ties fall the same way everywhere.
        return select(
            last | (point.energy + point.noise < winner.energy), point, winner
        ), stationary

    first = nowhere._replace(position=starts.displacements[0], active=starts.active[0])
    return jax.lax.fori_loop(0, tries + 1, refine, (first, jnp.asarray(False)))


def _obstacles(space: Space, point: Point, stuck: Bool[Array, ""]) -> Mask:
    """Terms that have strayed and lost their weight, and those that may keep a refinement stuck.

    Those are terms that add next to nothing, and one of a pair that is merging: it has no minimum
    to converge to.
    """
    sizes = jnp.abs(point.weights)
    shares = sizes**2 * (jnp.diagonal(point.parts[0, 0]) - space.floor)
    idle = shares < jnp.where(stuck, 1e-10, 1e-3 * USELESS) * jnp.abs(point.energy)
    merging = stuck & (jnp.sum(sizes) > MAX_WEIGHT / 3) & (sizes == jnp.max(sizes))
    return point.active & (idle | merging)


def _removals(space: Space, point: Point, draws: Float[Array, "candidates draws"]) -> Mask:
    """One to three active terms at random, but never the heaviest of a level."""
    sizes = jnp.where(point.active, jnp.abs(point.weights), -1.0).reshape(-1, space.n_polarons)
    heaviest = jnp.arange(space.n_polarons) == jnp.argmax(sizes, axis=1, keepdims=True)
    removable = point.active & ~heaviest.ravel()
    lots = jnp.where(removable, jnp.resize(draws[1:].ravel(), removable.shape), 2.0)
    return removable & (jnp.sum(lots[:, None] > lots, axis=1) < 3 * draws[0, 0])
