"""The default search: add terms stage by stage, then remove a few and regrow them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from ..._support.trees import blank, select
from ...numerics.descent import (
    ACCEPTED,
    AIM,
    BLOCK,
    PATIENCE,
    Limits,
    Outcome,
    final_limits,
    minimise,
)
from ...numerics.pencil import MAX_WEIGHT, Mask
from ...variational.metric import whiten
from ...variational.space import Point, Space
from .budget import Budget
from .candidates import Draws, blur, draw_candidates, random_draws
from .insertion import insert
from .starts import TRIES, Starts

# A term that would gain less than this share of the energy is left out, with weight zero.
USELESS = 1e-13

# A search mostly errs in how many of its polarons have two nodes. So the first rounds replace the
# lightest one, two and three terms, by polarons of one node and then of two. The rest draw lots.
_PLANNED_ROUNDS = 6

# What a stage does. All of them share one loop, so that the refinement is compiled once.
_GROW, _SHRINK, _REGROW, _FINISH, _DONE = range(5)


class _Search(NamedTuple):
    task: Int[Array, ""]
    starts: Starts
    tries: Int[Array, ""]  # how many of the starts to compare; 0 takes the first as it is
    current: Point
    best: Point  # the lowest state that could not grow further
    stationary: Bool[Array, ""]
    wary: Bool[Array, ""]  # whether the last stage failed to lower the energy
    gain: Float[Array, ""]  # of the last stage of growth
    round: Int[Array, ""]
    stage: Int[Array, ""]
    steps: Int[Array, ""]


def grow(
    space: Space, starts: Starts, tries: Int[Array, ""], seed: UInt32[Array, "2"], budget: Budget
) -> Outcome:
    """The lowest state found from the best of the first `tries` of the `starts`."""
    nowhere = blank(space.relax, starts.displacements[0], starts.active[0])
    nowhere = nowhere._replace(energy=jnp.asarray(jnp.inf))

    def run_stage(search: _Search) -> _Search:
        task, before = search.task, search.current
        point, stationary, steps = _race(space, search, nowhere, budget)
        adding = (task == _GROW) | (task == _REGROW)
        failed = adding & (search.stage > 0) & ~(point.energy < before.energy)
        exhausted = failed & search.wary
        point = select(failed, before, point)
        growing = (task == _GROW) & ~failed
        gain = jnp.where(growing, before.energy - point.energy, search.gain)

        draws = random_draws(space, seed, search.stage)
        room = budget.polarons - point.active.reshape(-1, space.n_polarons).sum(axis=1)
        finishing = task == _FINISH
        grown, tries, full = jax.lax.cond(
            jnp.any(room > 0) & ~exhausted & ~finishing,
            lambda: _add(space, search._replace(current=point, wary=failed), budget, draws, room),
            lambda: (search.starts, 0, True),
        )
        best = select(finishing | (full & (point.energy < search.best.energy)), point, search.best)

        # A refinement that was cut short is not stuck.
        stuck = finishing & ~stationary & (budget.steps >= PATIENCE)
        shrinking = ~finishing & (search.round < budget.rounds)
        obstacles = _obstacles(space, best, stuck, shrinking)
        retrying = stuck & jnp.any(obstacles)
        dropped = obstacles | (shrinking & _removals(space, best, draws, search.round))
        starts = select(full, Starts(best.position, best.active & ~dropped), grown)
        onward = jnp.where(task == _GROW, _GROW, _REGROW)
        after = jnp.where(shrinking, _SHRINK, jnp.where(finishing & ~retrying, _DONE, _FINISH))
        counts = search.round + full, search.stage + 1, search.steps + steps
        task = jnp.where(full, after, onward)
        return _Search(task, starts, tries, point, best, stationary, failed & ~full, gain, *counts)

    zero, no_energy, false = jnp.asarray(0), jnp.asarray(0.0), jnp.asarray(False)
    origin = nowhere._replace(energy=no_energy)
    search = _Search(
        zero + _GROW, starts, tries, origin, nowhere, false, false, no_energy, zero, zero, zero
    )
    search = jax.lax.while_loop(lambda s: s.task != _DONE, run_stage, search)
    return Outcome(search.best, search.stationary, search.steps)


def _race(space: Space, search: _Search, nowhere: Point, budget: Budget) -> Outcome:
    """Refine each start for one block of steps, then the winner until it gains little more."""
    task, starts, tries, max_steps = *search[:3], jnp.asarray(budget.steps)
    # A stage has settled once a block gains a few per cent of what a whole term does.
    least = search.gain * jnp.where(task == _GROW, 0.0, jnp.where(task == _SHRINK, 0.1, 0.05))
    draft, origin = budget.effort == 0, search.current.energy
    share, steps = jnp.where(draft, 0.3, 0.03), jnp.minimum(200, max_steps)
    settling = Limits(steps, BLOCK, share, origin, least, AIM, final=False)
    final = final_limits(max_steps)._replace(aim=jnp.where(draft, ACCEPTED, AIM))
    winning = select(task == _FINISH, final, settling)

    def refine(i: Array, winner: Outcome) -> Outcome:
        last = i == tries
        position = jnp.where(last, winner.point.position, starts.displacements[i])
        active = jnp.where(last, winner.point.active, starts.active[i])
        steps = jnp.where(last, winning.steps, jnp.minimum(BLOCK + 1, max_steps))
        point, stationary, steps = minimise(
            lambda displacements, near, fall: space.relax(displacements, active, near, fall),
            lambda point: whiten(space, point),
            nowhere._replace(position=position),
            winning._replace(steps=steps),
            space.hamiltonian.shift,
        )
        # A later try must win by more than round-off, so that ties fall the same way everywhere.
        wins = last | (point.energy + point.noise < winner.point.energy)
        return Outcome(select(wins, point, winner.point), stationary, winner.steps + steps)

    first = nowhere._replace(position=starts.displacements[0], active=starts.active[0])
    nothing = Outcome(first, jnp.asarray(False), jnp.asarray(0))
    return jax.lax.fori_loop(0, tries + 1, refine, nothing)


def _add(
    space: Space, search: _Search, budget: Budget, draws: Draws, room: Int[Array, " levels"]
) -> tuple[Starts, Int[Array, ""], Bool[Array, ""]]:
    """The starts and tries that add to the current point, and whether nothing is worth adding."""
    point, growing = search.current, search.task == _GROW
    candidates = draw_candidates(space, point, room > 0, draws)
    planned = search.round <= _PLANNED_ROUNDS
    two_nodes = jnp.where(planned, search.round % 2 == 0, draws[0, 5] < 0.4)
    useful = candidates.gains > USELESS * jnp.abs(point.energy)
    scores = useful * candidates.gains * jnp.where(growing, 1.0, blur(draws, two_nodes))

    terms = jnp.sum(point.active)
    size = (terms + 1) / len(room)
    tries = jnp.where(search.wary, TRIES, growing * budget.tries(size))
    together = jnp.clip(growing * budget.new_terms(terms, size), 1, jnp.sum(room))
    racing = tries > 0
    number = jnp.where(racing, tries, together)
    starts, count = insert(space, point, candidates, scores, room, number, racing)
    return starts, racing * count, count == 0


def _obstacles(
    space: Space, point: Point, stuck: Bool[Array, ""], shrinking: Bool[Array, ""]
) -> Mask:
    """Terms that have strayed and lost their weight, and those that may keep a refinement stuck.

    Those are terms that add next to nothing, and one of a pair that is merging: it has no minimum
    to converge to, and its weights leave no room for regrown terms to settle.
    """
    sizes = jnp.abs(point.weights)
    shares = sizes**2 * (jnp.diagonal(point.parts.energies[:, 0]) - space.floor)
    # A point on the very limit of the weights may be refused when it is evaluated afresh.
    scale = jnp.where(jnp.isfinite(point.energy), jnp.abs(point.energy), 0.0)
    idle = shares < jnp.where(stuck, 1e-10, 1e-3 * USELESS) * scale
    merging = (stuck | shrinking) & (jnp.sum(sizes) > MAX_WEIGHT / 3) & (sizes == jnp.max(sizes))
    return point.active & (idle | merging)


def _removals(space: Space, point: Point, draws: Draws, rounds_done: Int[Array, ""]) -> Mask:
    """One to three active terms, but never the heaviest of a level."""
    sizes = jnp.where(point.active, jnp.abs(point.weights), -1.0).reshape(-1, space.n_polarons)
    heaviest = jnp.arange(space.n_polarons) == jnp.argmax(sizes, axis=1, keepdims=True)
    removable = point.active & ~heaviest.ravel()
    planned = rounds_done < _PLANNED_ROUNDS
    lots = jnp.where(planned, sizes.ravel(), jnp.resize(draws[1:].ravel(), removable.shape))
    lots = jnp.where(removable, lots, jnp.inf)
    number = jnp.where(planned, rounds_done // 2 + 1, 3 * draws[0, 0])
    return removable & (jnp.sum(lots[:, None] > lots, axis=1) < number)
