"""A state means the same on nearby models, and no optimiser moves its constants."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from references import near

import mpolaron_jax as mp
from mpolaron_jax import observables as obs

slow = pytest.mark.slow


def state_on(model):
    """Two polarons as functions of frequency, and the same as numbers on the model's modes."""
    form = mp.NodeForm([1.0, 0.2], [[0.0], [0.01]], 0.003)
    return form, mp.MultiPolaron(form.weights, form.expand(model.modes).displacements, anchor=model)


def peaked(place):
    def density(w):
        return w * np.exp(-w) * (1 + 0.1 * np.exp(-(((w - place) / 0.03) ** 2)))

    return mp.FromFunction(density, n_panels=128)


# Each pair lies on both sides of a step in the quadrature.
PAIRS = {
    "delta": lambda x: mp.SpinBoson(0.01013 * (1 + x), mp.PowerLaw(0.5)),
    "omega_c": lambda x: mp.SpinBoson(0.01013, mp.PowerLaw(0.5, omega_c=1 + x)),
    "s": lambda x: mp.SpinBoson(0.01, mp.PowerLaw(0.5, s=2.82 * (1 + x))),
    "drude": lambda x: mp.SpinBoson(0.01013 * (1 + x), mp.DrudeLorentz(0.3, 1.0)),
    "overdamped": lambda x: mp.SpinBoson(0.01, mp.Brownian(0.3, 1.0, np.e * (1 + x))),
    "table": lambda x: mp.SpinBoson(0.01013 * (1 + x), mp.Tabulated([0.5, 1.0], [0.5, 0.2])),
    "sum": lambda x: mp.SpinBoson(0.01013 * (1 + x), mp.PowerLaw(0.2) + mp.Modes([1.0], [0.3])),
    "function": lambda x: mp.SpinBoson(0.01, peaked(1 + 10 * x)),
}
QUICK = ("delta", "omega_c", "s")


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else slow) for n in PAIRS])
def test_no_jump_at_a_step_of_the_quadrature(name):
    before, after = PAIRS[name](-1e-3), PAIRS[name](1e-3)
    assert abs(np.log(after.modes.frequencies / before.modes.frequencies)).max() > 0.01
    form, state = state_on(before)
    assert mp.shifted_energy(state, after) == near(mp.shifted_energy(form, after), rel=2e-2)
    assert obs.expect(state, after, [[0, 1], [1, 0]]) == near(
        obs.expect(form, before, [[0, 1], [1, 0]]), rel=1e-12
    )
    right = obs.occupations(form, after)
    np.testing.assert_allclose(obs.occupations(state, after), right, atol=1e-2 * right.max())


def test_across_many_steps_the_energy_is_linear_in_delta_and_modes_follow():
    def model(delta):
        return mp.SpinBoson(delta, mp.PowerLaw(0.5))

    form, state = state_on(model(0.01))
    for delta in (0.002, 0.0102, 0.05):
        for function in (mp.shifted_energy, mp.variance):
            assert function(state, model(delta)) == near(function(form, model(delta)), rel=1e-7)
        right = obs.ground_displacement(form, model(delta))
        np.testing.assert_allclose(obs.ground_displacement(state, model(delta)), right, atol=1e-5)


def test_the_solvers_states_are_anchored_and_start_a_search():
    near_model, far = (mp.SpinBoson(delta, mp.PowerLaw(0.5)) for delta in (0.0101, 0.0102))
    result, right = mp.ground_state(near_model), mp.ground_state(far)
    assert mp.shifted_energy(result, far) == near(right.shifted_energy, rel=1e-3)
    warm = mp.ground_state(far, init=result, max_steps=1)
    assert right.shifted_energy * (1 + 1e-6) < warm.shifted_energy < mp.shifted_energy(result, far)


def test_another_kind_of_bath_is_an_error_or_nan():
    state = state_on(PAIRS["delta"](0.0))[1]
    other = mp.SpinBoson(0.01, mp.PowerLaw(0.5, cutoff="exponential"))
    for function in (mp.energy, obs.occupations):
        with pytest.raises(ValueError, match="cannot be carried over"):
            function(state, other)
    assert np.isnan(jax.jit(mp.energy)(state, other))


MODEL = PAIRS["delta"](0.0)
PARITY = mp.Parity([[0, 1], [1, 0]])
STATES = {
    "polarons": lambda f: mp.MultiPolaron([1, 0.2], f, sign=1, anchor=MODEL),
    "nodes": lambda f: mp.NodeForm([1.0, 0.2], [[0.0], [0.01]], 0.003, sign=1),
    "parity": lambda f: mp.Expansion([1, 0.2], f, [[1, 0], [1, 0]], PARITY, anchor=MODEL),
}


@pytest.mark.parametrize("name", STATES)
def test_weight_decay_moves_no_sign_parity_or_anchor(name):
    state = start = STATES[name](state_on(MODEL)[1].displacements)
    optimiser = optax.adamw(1e-4, weight_decay=300.0)
    memory = optimiser.init(state)
    for _ in range(3):
        updates, memory = optimiser.update(jax.grad(mp.shifted_energy)(state, MODEL), memory, state)
        state = eqx.apply_updates(state, updates)
    assert abs(state.weights[0] - 1) > 0.05
    parity = state.expand(MODEL.modes).parity
    assert parity.system.tolist() == [[0, 1], [1, 0]] and parity.signs == -1
    assert getattr(state, "sign", 1) == 1
    if name != "nodes":
        np.testing.assert_allclose(state.anchor.value, start.anchor.value, rtol=1e-14)


def test_replacing_a_field_keeps_the_sign_and_the_anchor():
    state = STATES["polarons"](np.zeros((2, 48)))
    changed = dataclasses.replace(state, weights=jnp.ones(2))
    assert changed.sign == 1 and eqx.tree_equal(changed.anchor, state.anchor)
    assert dataclasses.replace(state, sign=-1).sign == -1
