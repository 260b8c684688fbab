"""Which candidates a stage of growth takes, and where it puts them."""

import jax
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.ground.search.candidates import draw_candidates, random_draws
from mpolaron_jax.ground.search.insertion import insert
from mpolaron_jax.ground.search.preparation import prepare

# Three copies of one candidate and two others, in falling order of score.
ROWS = np.array([0, 0, 0, 1, 2])
SCORES = np.array([1.0, 0.9, 0.8, 1e-3, 1e-9])


@jax.jit
def offer(scores, room, number, apart):
    """The starts that add to one polaron, how many terms they add, and the candidates."""
    model = mp.SpinBoson(0.1, mp.logarithmic(mp.PowerLaw(0.5), 16))
    task, _ = prepare(model, None, 4, slots=4, compressing=True)
    space = jax.tree.map(lambda x: x[0], task.space)
    omega = space.hamiltonian.frequencies
    point = space.relax(space.bare_polarons * omega / (omega + 0.02), np.arange(4) == 0)
    draws = random_draws(space, jax.random.key(0), 0)[ROWS]
    draws = draws.at[:, 3].set(0.5 + 0.2 * ROWS)  # nodes far apart
    candidates = draw_candidates(space, point, np.ones(1, bool), draws)
    starts, count = insert(space, point, candidates, scores, np.array([0]) + room, number, apart)
    return starts, count, candidates.terms.displacements


def test_copies_of_a_chosen_candidate_give_way_to_others():
    starts, count, offered = offer(SCORES, 3, 3, False)
    assert count == 3
    assert starts.active[0].all()
    np.testing.assert_array_equal(starts.displacements[0, 1:], offered[np.array([0, 3, 4])])


def test_tries_each_get_one_candidate_of_their_own():
    starts, count, offered = offer(SCORES, 1, 2, True)
    assert count == 2
    assert starts.active.sum(axis=1).tolist() == [2, 2, 1, 1]
    np.testing.assert_array_equal(starts.displacements[:2, 1], offered[np.array([0, 3])])


@pytest.mark.parametrize(
    "scores, room, expected", [(SCORES, 2, 2), (SCORES * (ROWS == 0), 3, 1), (0 * SCORES, 3, 0)]
)
def test_it_stops_when_the_room_or_the_useful_candidates_run_out(scores, room, expected):
    starts, count, _ = offer(scores, room, 3, False)
    assert count == expected
    assert starts.active[0].sum() == 1 + expected
