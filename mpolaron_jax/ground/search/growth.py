"""The default search: add terms stage by stage, then remove a few and regrow them.

Each stage refines the best of a few starts (`_refine`), keeps or undoes the result (`_accept`), and
plans the next starts (`_plan`). All stages share one loop, so that the refinement is compiled once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ..._support.trees import select
from ...numerics.descent import (
    ACCEPTED,
    AIM,
    BLOCK,
    PATIENCE,
    Limits,
    Outcome,
    descend,
    final_limits,
)
from ...variational.metric import whiten
from ...variational.space import Point, Space
from .budget import MANY_LEVELS, Budget
from .candidates import Draws, draw_candidates, random_draws, random_preference
from .insertion import insert
from .removal import PLANNED_ROUNDS, USELESS, obstacles, removals
from .starts import TRIES, Starts

# What a stage does.
_GROW, _SHRINK, _REGROW, _FINISH, _DONE = range(5)

# A stage has settled once a block of steps gains less than a share of what the stage has gained,
# or, after growth, less than a share of what the last new term gained. Both shares fall with
# the effort, since some minima lie at the end of a slow valley.
_SETTLED, _SETTLED_IN_AGGREGATE, _SETTLED_IN_DRAFT = 0.03, 0.1, 0.3
_SETTLED_SHRINKING, _SETTLED_REGROWING = 0.1, 0.05
_MOST_STEPS_IN_STAGE = 200
_MOST_CARE = 10  # the effort above which those shares fall no further

# Where growth leaves out negligible gains, the last refinement may leave this share of one.
_LEFT_OF_NEGLIGIBLE = 1e-3

# Stages in a row whose new terms fail to lower the energy, after which growth ends.
_MOST_FAILURES = 2

# The chance that a random round regrows polarons of two nodes.
_TWO_NODES = 0.4


class _Plan(NamedTuple):
    task: Int[Array, ""]
    starts: Starts
    tries: Int[Array, ""]  # how many of the starts to compare; 0 takes the first as it is


class _Search(NamedTuple):
    plan: _Plan
    current: Point
    best: Point  # the lowest state that could not grow further
    at_minimum: Bool[Array, ""]
    failures: Int[Array, ""]  # stages in a row whose new terms did not lower the energy
    gain: Float[Array, ""]  # of each term in the last stage of growth
    round: Int[Array, ""]
    stage: Int[Array, ""]
    steps: Int[Array, ""]


def grow(
    space: Space, starts: Starts, tries: Int[Array, ""], key: PRNGKeyArray, budget: Budget
) -> Outcome:
    """The lowest state found from the best of the first `tries` of the `starts`."""
    nowhere = space.empty_point()

    def run_stage(search: _Search) -> _Search:
        search = _accept(search, _refine(space, search, nowhere, budget))
        return _plan(space, search, budget, random_draws(space, key, search.stage))

    zero = jnp.asarray(0)
    first = _Search(
        plan=_Plan(jnp.asarray(_GROW), starts, tries),
        current=nowhere._replace(energy=jnp.zeros(())),
        best=nowhere,
        at_minimum=jnp.asarray(False),
        failures=zero,
        gain=jnp.asarray(0.0),
        round=zero,
        stage=zero,
        steps=zero,
    )
    last = jax.lax.while_loop(lambda search: search.plan.task != _DONE, run_stage, first)
    return Outcome(last.best, last.at_minimum, last.steps)


def _refine(space: Space, search: _Search, nowhere: Point, budget: Budget) -> Outcome:
    """Refine each start for one block of steps, then the winner until it gains little more."""
    _, starts, tries = search.plan
    limits = _limits(space, search, budget)

    def refine(i: Array, winner: Outcome) -> Outcome:
        last = i == tries
        position = jnp.where(last, winner.point.position, starts.displacements[i])
        active = jnp.where(last, winner.point.active, starts.active[i])
        point, at_minimum, steps = descend(
            lambda displacements, near, fall: space.relax(displacements, active, near, fall),
            lambda point: whiten(space, point),
            nowhere._replace(position=position),
            limits._replace(
                steps=jnp.where(last, limits.steps, jnp.minimum(BLOCK + 1, budget.steps))
            ),
            space.hamiltonian.shift,
        )
        # A later try must win by more than round-off, so that ties fall the same way everywhere.
        wins = last | (point.energy + point.noise < winner.point.energy)
        return Outcome(select(wins, point, winner.point), at_minimum, winner.steps + steps)

    first = nowhere._replace(position=starts.displacements[0], active=starts.active[0])
    return jax.lax.fori_loop(
        0, tries + 1, refine, Outcome(first, jnp.asarray(False), jnp.asarray(0))
    )


def _limits(space: Space, search: _Search, budget: Budget) -> Limits:
    task, draft, max_steps = search.plan.task, budget.effort == 0, jnp.asarray(budget.steps)
    aggregate = jnp.asarray(budget.effort == 1) & (space.n_levels >= MANY_LEVELS)
    care = jnp.clip(budget.effort, 1, _MOST_CARE)
    of_a_term = jnp.where(task == _SHRINK, _SETTLED_SHRINKING, _SETTLED_REGROWING) / care
    careful = _SETTLED / care
    settling = Limits(
        steps=jnp.minimum(_MOST_STEPS_IN_STAGE, max_steps),
        patience=BLOCK,
        share=jnp.where(
            draft, _SETTLED_IN_DRAFT, jnp.where(aggregate, _SETTLED_IN_AGGREGATE, careful)
        ),
        origin=search.current.energy,
        least=jnp.where(task == _GROW, 0.0, of_a_term * search.gain),
        aim=AIM,
        final=False,
    )
    accepted = jnp.maximum(ACCEPTED, _LEFT_OF_NEGLIGIBLE * budget.negligible)
    final = final_limits(max_steps)._replace(aim=jnp.where(draft, accepted, AIM), accepted=accepted)
    # Steps are expensive there, so leave a flat valley that holds less than one more term gains.
    final = select(aggregate, final._replace(patience=BLOCK, least=search.gain), final)
    return select(task == _FINISH, final, settling)


def _accept(search: _Search, outcome: Outcome) -> _Search:
    """Move to the refined point, unless its new terms failed to lower the energy."""
    task, gain = search.plan.task, search.current.energy - outcome.point.energy
    adding = (task == _GROW) | (task == _REGROW)
    failed = adding & (search.stage > 0) & ~(gain > 0)
    return search._replace(
        current=select(failed, search.current, outcome.point),
        at_minimum=outcome.at_minimum,
        failures=failed * (search.failures + 1),
        gain=jnp.where((task == _GROW) & ~failed, gain / _added(search, outcome), search.gain),
        stage=search.stage + 1,
        steps=search.steps + outcome.steps,
    )


def _added(search: _Search, outcome: Outcome) -> Int[Array, ""]:
    return jnp.maximum(jnp.sum(outcome.point.active) - jnp.sum(search.current.active), 1)


def _plan(space: Space, search: _Search, budget: Budget, draws: Draws) -> _Search:
    """Add terms while that pays. Then keep the state if it is the lowest, and end a round."""
    finishing = search.plan.task == _FINISH
    room = budget.polarons - search.current.active.reshape(-1, space.n_polarons).sum(axis=1)
    scale = jnp.minimum(jnp.abs(search.current.energy), space.hamiltonian.shift)
    # The gain of the first stage counts from zero, and is no gain of added terms.
    saturated = (search.stage > 1) & (search.plan.task == _GROW) & (budget.negligible > 0)
    saturated &= search.gain * space.n_levels < budget.negligible * scale
    search = search._replace(round=jnp.where(saturated, budget.rounds, search.round))
    growing, full = jax.lax.cond(
        jnp.any(room > 0) & ~saturated & (search.failures < _MOST_FAILURES) & ~finishing,
        lambda: _plan_growth(space, search, budget, draws, room),
        lambda: (search.plan, True),
    )
    lowest = finishing | (full & (search.current.energy < search.best.energy))
    search = search._replace(best=select(lowest, search.current, search.best))
    return search._replace(
        plan=select(full, _plan_round(space, search, budget, draws), growing),
        failures=search.failures * ~full,
        round=search.round + full,
    )


def _plan_growth(
    space: Space, search: _Search, budget: Budget, draws: Draws, room: Int[Array, " levels"]
) -> tuple[_Plan, Bool[Array, ""]]:
    """The plan that adds to the current point, and whether nothing is worth adding."""
    point, growing = search.current, search.plan.task == _GROW
    candidates = draw_candidates(space, point, room > 0, draws)
    planned = search.round <= PLANNED_ROUNDS
    two_nodes = jnp.where(planned, search.round % 2 == 0, draws[0, 5] < _TWO_NODES)
    useful = candidates.gains > USELESS * jnp.abs(point.energy)
    scores = (
        useful * candidates.gains * jnp.where(growing, 1.0, random_preference(draws, two_nodes))
    )

    terms = jnp.sum(point.active)
    size = (terms + 1) / len(room)
    tries = jnp.where(search.failures > 0, TRIES, growing * budget.tries(size, len(room)))
    together = jnp.clip(growing * budget.new_terms(terms, size, len(room)), 1, jnp.sum(room))
    comparing = tries > 0
    number = jnp.where(comparing, tries, together)
    starts, count = insert(space, point, candidates, scores, room, number, comparing)
    return _Plan(jnp.where(growing, _GROW, _REGROW), starts, comparing * count), count == 0


def _plan_round(space: Space, search: _Search, budget: Budget, draws: Draws) -> _Plan:
    """Shrink the best state while rounds are left. Then finish it, without terms that stall it."""
    best, finishing = search.best, search.plan.task == _FINISH
    shrinking = ~finishing & (search.round < budget.rounds)
    # A refinement that was cut short is not stuck.
    stuck = finishing & ~search.at_minimum & (budget.steps >= PATIENCE)
    in_the_way = obstacles(space, best, stuck, shrinking)
    dropped = in_the_way | (shrinking & removals(space, best, draws, search.round))
    done = finishing & ~(stuck & jnp.any(in_the_way))
    task = jnp.where(shrinking, _SHRINK, jnp.where(done, _DONE, _FINISH))
    return _Plan(task, Starts.only(best.position, best.active & ~dropped), jnp.asarray(0))
