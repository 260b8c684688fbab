"""Searches in the parts of the system that the first search did not reach.

A search stays in the block of H, or the well of the baths, in which its first polarons were lowest.
A competing state can be higher with one polaron and lower with many. So a penalty raises the states
of the system that have been visited, a draft searches the rest, and a second draft goes on from
there without the penalty. A competitor that comes close gets a whole search.

Every pass is one call of `grow` in one loop, so that it is compiled once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ..._support.trees import select
from ...numerics.descent import Outcome
from ...numerics.pencil import Mask
from ...variational.space import Point, Space
from .budget import Budget
from .faint import (
    FAINT,
    Matrix,
    density_matrix,
    has_faint_states,
    height_bound,
    in_use,
    level_populations,
    weak_links,
    with_spare_terms,
)
from .growth import grow
from .starts import TRIES, Starts, first_polarons

# What a pass does: the first search; a draft under the penalty; a draft without it; a whole search
# of that competitor; one of it and the best state together; and a draft to fill faint states.
_FIRST, _PROBE, _RELEASE, _POLISH, _MERGE, _FILL, _DONE = range(7)

_VISITED = 0.3  # an eigenvector of ρ with this share of the largest occupation needs no more search
_TAIL = 0.1  # the most that a competitor is expected to hold on visited states
_DISTINCT = 0.05  # the distance between two density matrices that tells two states apart
# Differences of energy, as shares of the energy that tunnelling could give at most. A competitor
# within the first gets a whole search, within the second a joint one, and within the third it ties.
_CLOSE, _MIXING, _TIED = 2e-2, 1e-3, 1e-7
_DEGENERATE = 1e-10  # a gap, as a share of H_S, that the round-off of its entries could close
_MULTIPLIERS = 0.5 ** np.arange(12)  # tried in `_lowest_competitor`, as shares of the height bound
_CUT_OFF = 10 * FAINT**2  # an occupation that is round-off


class Explored(NamedTuple):
    outcome: Outcome  # the polarons that were added for faint states have weight zero
    faint: Mask  # those, and all terms of faint levels
    degenerate: Bool[Array, ""]


class _Passes(NamedTuple):
    task: Int[Array, ""]
    best: Outcome
    last: Point  # of the last pass
    visited: Matrix  # a projector
    runner_up: Float[Array, ""]  # the lowest energy of a state other than the best
    number: Int[Array, ""]


def explore(
    space: Space, given: Starts, n_given: Int[Array, ""], key: PRNGKeyArray, budget: Budget
) -> Explored:
    """The lowest state from the first `n_given` starts, the search's own, and competitors."""

    def first_starts(space: Space, n_given: Array, budget: Budget) -> tuple[Starts, Array]:
        # One-polaron states fill the tries that are left, and catch a given start that is refused.
        tries = np.arange(TRIES)
        chosen = jnp.where(tries < n_given, tries, TRIES + tries - n_given)
        pairs = zip(given, first_polarons(space), strict=True)
        # Without a parity the starts differ in polarisation, and lie in competing minima.
        contested = (n_given > 0) | (budget.effort >= (1 if space.parity is None else 2))
        return Starts(*(jnp.concatenate(pair)[chosen] for pair in pairs)), TRIES * contested

    if space.n_levels == 1 and space.hamiltonian.aligned:
        outcome = grow(space, *first_starts(space, n_given, budget), key, budget)
        return Explored(outcome, jnp.zeros(len(space.vectors), bool), jnp.asarray(False))

    def run_pass(state: _Passes) -> _Passes:
        task, best = state.task, state.best.point
        change = (task == _PROBE) * height_bound(space) * state.visited
        change += jnp.where(task == _FILL, weak_links(space, best), 0.0)
        changed = space.with_system_change(change)
        thorough = (task == _FIRST) | (task == _POLISH) | (task == _MERGE)
        allowed = select(thorough, budget, budget.draft())
        # Polarons on faint states gain next to nothing, and are wanted all the same.
        allowed = allowed._replace(negligible=(task != _FILL) * allowed.negligible)
        own, tries = first_starts(changed, n_given * (task == _FIRST), allowed)
        fresh = task <= _PROBE
        starts = select(fresh, own, _next_start(space, state))
        subkey = jax.random.fold_in(key, state.number)
        return _review(space, state, grow(changed, starts, tries * fresh, subkey, allowed))

    point = space.empty_point()
    zero, infinity = jnp.asarray(0), jnp.asarray(jnp.inf)
    nothing = Outcome(point, jnp.asarray(False), zero)
    start = _Passes(zero + _FIRST, nothing, point, 0 * space.hamiltonian.system, infinity, zero)
    state = jax.lax.while_loop(lambda state: state.task != _DONE, run_pass, start)

    filled, faint = with_spare_terms(space, state.best.point, state.last)
    return Explored(
        state.best._replace(point=filled), faint, _degenerate(space, filled, state.runner_up)
    )


def _next_start(space: Space, state: _Passes) -> Starts:
    """The last pass's point; for a merge, the best one wherever that is the more populated."""
    best, last = state.best.point, state.last
    richer = level_populations(space, best) > level_populations(space, last)
    from_best = (state.task == _FILL) | ((state.task == _MERGE) & richer)
    position = jnp.where(from_best[:, None], best.position, last.position)
    active = jnp.where(from_best, in_use(best), last.active).reshape(-1, space.n_polarons)
    # Growth copies the polarons that a level has, so an empty one gets its bare polaron.
    empty = (~active.any(axis=1, keepdims=True) & (np.arange(space.n_polarons) == 0)).ravel()
    empty &= space.bare_polarons_exist()
    position = jnp.where(empty[:, None], space.bare_polarons, position)
    return Starts.only(position, active.ravel() | empty)


def _review(space: Space, state: _Passes, found: Outcome) -> _Passes:
    """Keep what a pass found, and choose the next."""
    task, best, point = state.task, state.best.point, found.point
    rho, rise = density_matrix(space, point), point.energy - best.energy
    distinct = jnp.linalg.norm(rho - density_matrix(space, best)) > _DISTINCT
    competitor = (task == _POLISH) & distinct
    lower = rise < -point.noise - best.noise
    wins = (task == _FIRST) | (((task == _POLISH) | (task == _MERGE)) & lower)
    kept = select(wins, found, state.best)._replace(steps=state.best.steps + found.steps)
    runner_up = jnp.minimum(state.runner_up, jnp.maximum(point.energy, best.energy))
    visited = jnp.where(task <= _PROBE, _visit(state.visited, rho), state.visited)

    # Even after a probe that went nowhere, each turn adds a visited state, so the passes end.
    hopeful = _lowest_competitor(space, visited) < kept.point.energy + _TIED * -space.floor
    unexplored = hopeful & (jnp.trace(visited).real < len(visited) - 0.5)
    # One spin's ground state lies in the well of its lower level, where its search starts.
    unexplored &= not space.hamiltonian.aligned
    close = jnp.where(distinct, rise < _CLOSE * -space.floor, rise < _TIED * space.floor)
    after = jnp.select(
        [
            task == _FILL,
            task == _PROBE,
            (task == _RELEASE) & close,
            competitor & (jnp.abs(rise) < _MIXING * -space.floor),
            unexplored,
            has_faint_states(space, kept.point),
        ],
        [_DONE, _RELEASE, _POLISH, _MERGE, _PROBE, _FILL],
        _DONE,
    )
    # A merge needs both states, also if the competitor has won.
    last = select(competitor & wins, best, point)
    runner_up = jnp.where(competitor, runner_up, state.runner_up)
    return _Passes(after, kept, last, visited, runner_up, state.number + 1)


def _visit(visited: Matrix, rho: Matrix) -> Matrix:
    """The projector with the main eigenvectors of ρ among the other states added: at least one."""
    rest = jnp.eye(len(rho)) - visited
    occupations, states = jnp.linalg.eigh(rest @ rho @ rest - visited)
    main = occupations >= _VISITED * jnp.abs(occupations[-1])
    main = main.at[-1].set(occupations[-1] > -0.5)
    return visited + states * main @ states.conj().T


def _lowest_competitor(space: Space, visited: Matrix) -> Float[Array, ""]:
    """A lower bound on the energy of any state that holds at most `_TAIL` on the visited ones.

    The baths' part of the shifted H is positive, and each penalty is a Lagrange multiplier.
    """
    penalties = height_bound(space) * _MULTIPLIERS
    systems = space.hamiltonian.system + penalties[:, None, None] * visited
    return jnp.max(jnp.linalg.eigvalsh(systems)[:, 0] - _TAIL * penalties)


def _degenerate(space: Space, best: Point, runner_up: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether another state is as low, within the same terms or in a block that is cut off."""
    terms = space.terms(best.position)
    second, first = space.pencil(space.parts(terms, terms), best.active).diagonalise()[0][-2:]
    cut_off = jnp.linalg.eigvalsh(density_matrix(space, best))[0] < _CUT_OFF
    tied = runner_up - best.energy < _TIED * -space.floor + best.noise
    gap = (first - second) / (first * jnp.abs(second) + 1e-150)
    least = _DEGENERATE * (jnp.max(jnp.abs(space.hamiltonian.system)) - space.floor)
    return (gap < least) | (cut_off & tied)
