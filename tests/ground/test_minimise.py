"""Restarts, for a user's ansatz and for the library's search."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from references import CASES, model_of, near

import mpolaron_jax as mp

slow = pytest.mark.slow
MODEL = model_of(CASES["strong"])


class ThreePolarons(mp.Ansatz):
    """A polaron and two antipolarons, whose two nodes each can arrange themselves in many ways."""

    log_gap: jax.Array
    log_nodes: jax.Array
    mixing: jax.Array

    def expand(self, modes):
        nodes = jnp.vstack([jnp.zeros(2), jnp.exp(self.log_nodes)])
        return mp.NodeForm(jnp.append(1.0, self.mixing), nodes, jnp.exp(self.log_gap)).expand(modes)


def make_state(key):
    draws = jax.random.uniform(key, (7,))
    return ThreePolarons(-4 - 12 * draws[0], -16 * draws[1:5].reshape(2, 2), 0.2 * draws[5:])


@pytest.fixture(scope="module")
def found():
    return mp.minimise(make_state, MODEL)


def test_it_returns_the_lowest_of_several_minima_in_the_users_class(found):
    energies = found.restarts.shifted_energies
    assert found.converged and isinstance(found.state, ThreePolarons) and energies.shape == (64,)
    assert found.shifted_energy == energies.min() == near(mp.shifted_energy(found), rel=1e-12)
    assert np.sum(energies > 0.98 * found.shifted_energy) > 5
    assert 1 <= found.restarts.agreeing < 64 and f"{found.restarts.agreeing} of 64" in repr(found)
    # Three free polarons lie between the best two and the best four.
    assert (
        CASES["strong"]["lowest_known"]["4"] < energies.min() < CASES["strong"]["lowest_known"]["2"]
    )


def test_it_shows_progress_unless_told_not_to(found, capsys):
    mp.minimise(make_state, MODEL, progress=False)
    assert not capsys.readouterr().err
    assert mp.minimise(make_state, MODEL).energy == found.energy
    shown = capsys.readouterr().err
    assert "restarts" in shown and "refining" in shown


@slow
def test_nineteen_keys_of_twenty_find_it():
    lowest = mp.minimise(make_state, MODEL, 1024, n_refined=16, key=99).shifted_energy
    energies = np.array([mp.minimise(make_state, MODEL, key=k).shifted_energy for k in range(20)])
    print(f"{np.sum(energies < lowest * (1 - 1e-6))} of 20 keys")
    assert np.sum(energies < lowest * (1 - 1e-6)) >= 19


@slow
@pytest.mark.parametrize("optimiser", [optax.lbfgs(), optax.adamw(0.1)], ids=["lbfgs", "adamw"])
def test_any_optimiser_in_uneven_chunks(found, optimiser):
    result = mp.minimise(make_state, MODEL, 50, optimiser=optimiser, steps=300, chunk_size=16)
    assert result.restarts.energies.shape == (50,)
    # Which minimum is reached depends on the optimiser; that the restarts have descended does not.
    assert result.converged and result.shifted_energy >= found.shifted_energy * (1 + 1e-6)
    assert np.sum(result.restarts.shifted_energies < found.shifted_energy / 2) > 10


@slow
def test_it_differentiates(found):
    def outputs(delta, solve):
        result = solve(mp.SpinBoson(delta, MODEL.bath))
        return jnp.stack([result.energy, result.sigma_x])

    slopes = jax.jacrev(outputs)(0.01, lambda model: mp.minimise(make_state, model))
    up, down = (outputs(0.01 + h, lambda model: mp.refine(found, model)) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes, (up - down) / 2e-6, rtol=1e-5)


def test_mistakes_are_named():
    for arguments, options, message in (
        ((make_state(jax.random.key(0)), MODEL), {}, "use mp.refine"),
        ((lambda key: key, MODEL), {}, "must return an mp.Ansatz"),
        ((make_state, MODEL), {"optimiser": optax.adam}, "such as optax.adam"),
        ((make_state, MODEL, 0), {}, "restarts is 0"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            mp.minimise(*arguments, **options)


@slow
def test_the_first_restart_is_the_plain_search_and_the_lowest_wins():
    plain = [mp.ground_state(MODEL, 8, key=key, effort=0) for key in (0, 1)]
    for key, alone in enumerate(plain):
        result = mp.ground_state(MODEL, 8, key=key, effort=0, restarts=6)
        energies = result.restarts.shifted_energies
        assert energies[0] == near(alone.shifted_energy, rel=1e-10)
        assert len(np.unique(energies)) > 2 and result.shifted_energy == energies.min()
        assert result.restarts.agreeing == np.sum(energies < energies.min() * (1 - 1e-6))
        assert result.steps > 3 * alone.steps


def test_consecutive_keys_give_unrelated_draws():
    from mpolaron_jax._support.keys import key_of, seed_of
    from mpolaron_jax.ground.search.candidates import random_draws
    from mpolaron_jax.ground.search.preparation import prepare

    space = prepare(MODEL, None, 8, slots=8, compressing=True)[0].space
    draws = np.array([random_draws(space, key_of(seed_of(key)), 1) for key in range(3)])
    # In an arithmetic progression this would be a whole number.
    assert np.mean(np.cos(2 * np.pi * (draws[0] - 2 * draws[1] + draws[2]))) < 0.1
