"""The default search: add terms stage by stage, then remove a few and regrow them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .candidates import Draws, next_polarons, random_draws
from .descent import ACCEPTED, AIM, BLOCK, Limits, Outcome, final_limits, minimise
from .space import Point, Space
from .starts import TRIES, Starts, insert
from .tracing import blank, select
from .weights import MAX_WEIGHT, Mask
from .whitening import whiten

# A term that would gain less than this share of the energy is left out, with weight zero.
USELESS = 1e-13

# A search mostly errs in how many of its polarons have two nodes. So the first rounds replace the
# lightest one, two and three terms, by polarons of one node and then of two. The rest draw lots.
_PLANNED_ROUNDS = 6

# Up to this many polarons in a level, a stage ends in the same minimum whichever try wins.
_UNRACED = 4

# What a stage does. All of them share one loop, so that the refinement is compiled once.
_GROW, _SHRINK, _REGROW, _FINISH, _DONE = range(5)


class Budget(NamedTuple):
    """What a search may spend. These are traced, so changing them compiles nothing."""

    polarons: Int[Array, ""] | int  # of each level's slots
    rounds: Int[Array, ""] | int  # of shrinking and regrowing
    steps: Int[Array, ""] | int  # in any one refinement
    effort: Int[Array, ""] | int

    @property
    def care(self) -> Int[Array, ""]:
        """The polarons in a level up to which a stage compares several tries.

        From twice as many on, a stage adds several polarons at once.
        """
        return jnp.maximum(8 * self.effort, _UNRACED)


class _Search(NamedTuple):
    task: Int[Array, ""]
    starts: Starts
    current: Point
    best: Point  # the lowest state that could not grow further
    stationary: Bool[Array, ""]
    wary: Bool[Array, ""]  # whether to compare tries at any size: at first, and after a failure
    gain: Float[Array, ""]  # of the last stage of growth
    round: Int[Array, ""]
    stage: Int[Array, ""]
    steps: Int[Array, ""]


def grow(space: Space, starts: Starts, seed: UInt32[Array, "2"], budget: Budget) -> Outcome:
    """The lowest state found from the best of `starts`."""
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
        grown, can_grow = _add(space, point, search, budget, draws, growing)
        full, finishing = exhausted | ~can_grow, task == _FINISH
        best = select(finishing | (full & (point.energy < search.best.energy)), point, search.best)

        stuck = finishing & ~stationary
        obstacles = _obstacles(space, best, stuck)
        retrying = stuck & jnp.any(obstacles)
        shrinking = ~finishing & (search.round < budget.rounds)
        dropped = obstacles | (shrinking & _removals(space, best, draws, search.round))
        restart = full | finishing
        starts = select(restart, Starts(best.position, best.active & ~dropped), grown)
        onward = jnp.where(task == _GROW, _GROW, _REGROW)
        after = jnp.where(shrinking, _SHRINK, jnp.where(finishing & ~retrying, _DONE, _FINISH))
        counts = search.round + restart, search.stage + 1, search.steps + steps
        task = jnp.where(restart, after, onward)
        return _Search(task, starts, point, best, stationary, failed & ~restart, gain, *counts)

    zero, no_energy, false = jnp.asarray(0), jnp.asarray(0.0), jnp.asarray(False)
    origin = nowhere._replace(energy=no_energy)
    search = _Search(
        zero + _GROW, starts, origin, nowhere, false, ~false, no_energy, zero, zero, zero
    )
    search = jax.lax.while_loop(lambda s: s.task != _DONE, run_stage, search)
    return Outcome(search.best, search.stationary, search.steps)


def _race(space: Space, search: _Search, nowhere: Point, budget: Budget) -> Outcome:
    """Refine each start for one block of steps, then the winner until it gains little more."""
    starts, task, max_steps = search.starts, search.task, jnp.asarray(budget.steps)
    size = _mean_size(space, starts.active[0])
    racing = search.wary | ((task == _GROW) & (_UNRACED < size) & (size <= budget.care))
    tries = jnp.where(racing, TRIES, 0)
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
    space: Space, point: Point, search: _Search, budget: Budget, draws: Draws, several: Array
) -> tuple[Starts, Bool[Array, ""]]:
    """The starts of a stage that adds to `point`, and whether there is anything to add."""
    room = budget.polarons - point.active.reshape(-1, space.n_polarons).sum(axis=1)
    planned = search.round <= _PLANNED_ROUNDS
    two_nodes = jnp.where(planned, search.round % 2 == 0, draws[0, 5] < 0.4)
    found = next_polarons(space, point, room > 0, draws, search.task == _GROW, two_nodes)
    useful = found.gains > USELESS * jnp.abs(point.energy)
    allowed = np.arange(1, TRIES + 1) * budget.care <= _mean_size(space, point.active)
    starts = insert(
        space, point, found.levels, found.displacements, room, several & allowed & useful
    )
    return starts, jnp.any(room > 0) & jnp.any(useful)


def _mean_size(space: Space, active: Mask) -> Float[Array, ""]:
    """The mean number of polarons in a level."""
    return jnp.sum(active) / (len(active) // space.n_polarons)


def _obstacles(space: Space, point: Point, stuck: Bool[Array, ""]) -> Mask:
    """Terms that have strayed and lost their weight, and those that may keep a refinement stuck.

    Those are terms that add next to nothing, and one of a pair that is merging: it has no minimum
    to converge to.
    """
    sizes = jnp.abs(point.weights)
    shares = sizes**2 * (jnp.diagonal(point.parts.energies[:, 0]) - space.floor)
    # A point on the very limit of the weights may be refused when it is evaluated afresh.
    scale = jnp.where(jnp.isfinite(point.energy), jnp.abs(point.energy), 0.0)
    idle = shares < jnp.where(stuck, 1e-10, 1e-3 * USELESS) * scale
    merging = stuck & (jnp.sum(sizes) > MAX_WEIGHT / 3) & (sizes == jnp.max(sizes))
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
