"""Derivatives where a bath, a part of one, or the tunnelling is switched off."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

slow = pytest.mark.slow
PEAK = mp.Brownian(0.3, 0.5, 0.1)
TABLE = np.array([0.2, 0.5, 1.0, 2.0]), np.array([0.5, 1.0, 0.7, 0.0])
PARTS = {
    "drude": lambda x: mp.DrudeLorentz(x, 1.0),
    "brownian": lambda x: mp.Brownian(x, 30.0, 0.5),
    "sub-ohmic": lambda x: mp.PowerLaw(x, s=0.5),
    "deep sub-ohmic": lambda x: mp.PowerLaw(x, s=0.1),
    "super-ohmic": lambda x: mp.PowerLaw(x, s=3, cutoff="exponential"),
    "table": lambda x: mp.Tabulated(TABLE[0], x * TABLE[1]),
    "modes": lambda x: mp.Modes([0.3, 2.0], [1.0, 1.0]).scaled_to(x),
    "function": lambda x: mp.FromFunction(lambda w: x * w * jnp.exp(-((w - 2) ** 2) * 50)),
}


def test_a_part_of_a_sum():
    def energy(strength):
        return mp.ground_state(mp.SpinBoson(0.1, PARTS["drude"](strength) + PEAK), 4).energy

    assert jax.grad(energy)(0.0) == near((energy(1e-7) - energy(0.0)) / 1e-7, rel=1e-5)


@slow
@pytest.mark.parametrize("epsilon", [None, 0.02])
@pytest.mark.parametrize("mode", [jax.jacrev, jax.jacfwd])
def test_every_density_with_and_without_another(epsilon, mode):
    """All are parts of one bath, so that they share a compiled program."""

    def outputs(strengths, rest):
        parts = sum(make(x) for make, x in zip(PARTS.values(), strengths, strict=True))
        result = mp.ground_state(mp.SpinBoson(0.1, parts + PEAK.scaled_to(rest), epsilon), 2)
        return jnp.stack([result.energy, result.sigma_x, result.sigma_z])

    zeros = np.zeros(len(PARTS))
    for rest in (0.3, 0.0):
        # Both ends have the part switched on, so that its effective modes are the same.
        steps = 1e-6 * np.eye(len(PARTS))
        expected = [(outputs(2 * step, rest) - outputs(step, rest)) / 1e-6 for step in steps]
        got = mode(outputs)(zeros, rest).T
        np.testing.assert_allclose(got, expected, rtol=2e-3, atol=1e-5)


@slow
def test_from_a_warm_start_at_finite_strength_and_not_twice():
    def model(strength):
        return mp.SpinBoson(0.1, PARTS["drude"](strength) + PEAK)

    start = mp.ground_state(model(0.1), 4)

    def energy(strength):
        return mp.ground_state(model(strength), 4, init=start).energy

    assert jax.grad(energy)(0.0) == near(-0.2180068, rel=1e-4)
    assert np.isnan(jax.jacfwd(jax.jacfwd(energy))(0.0))


@slow
def test_zero_tunnelling_against_diagonalisation():
    def model(delta, epsilon):
        return mp.SpinBoson(delta, mp.Modes([1.0, 0.3], [1.5, 0.4]), epsilon)

    slopes = jax.jit(jax.jacfwd(lambda p: mp.ground_state(model(*p), 4).sigma_x))
    right = mp.exact.diagonalise(model(1e-5, 0.2), n_bosons=30).sigma_x / 1e-5
    assert slopes(np.array([0.0, 0.2]))[0] == near(right, rel=1e-5)
