"""A user's own ansatz: energy, refinement and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

BATH = mp.PowerLaw(0.5)


class OneScale(mp.Ansatz):
    """Silbey-Harris, with Δ_R as its only parameter that matters."""

    log_scale: jax.Array
    norm: jax.Array
    unused: jax.Array

    def expand(self, modes):
        f = modes.couplings / 2 / (modes.frequencies + jnp.exp(self.log_scale))
        return mp.Expansion(self.norm * jnp.array([1.0, -1.0]), jnp.stack([f, -f]), jnp.eye(2))


START = OneScale(jnp.array(-3.0), jnp.array(2.0), jnp.array(1.0))


def silbey_harris(delta):
    """Δ_R = Δ exp(−α ∫₀¹ ω dω/(ω + Δ_R)²) at α = 1/2."""
    scale = delta
    for _ in range(200):
        scale = delta * np.exp(-0.5 * (np.log(1 + 1 / scale) - 1 / (1 + scale)))
    return scale


def test_refinement_finds_the_self_consistent_scale():
    model = mp.SpinBoson(0.05, BATH)
    result = mp.refine(START, model)
    assert result.converged and isinstance(result.state, OneScale) and "OneScale" in repr(result)
    assert np.exp(result.state.log_scale) == near(silbey_harris(0.05), rel=1e-7)
    assert result.energy == near(mp.energy(result.state, model), rel=1e-14)
    assert mp.variance(result.state, model) < mp.variance(START, model)
    assert not mp.refine(START, model, max_steps=2).converged


def test_its_parameters_differentiate():
    def outputs(delta):
        result = mp.refine(START, mp.SpinBoson(delta, BATH))
        return jnp.exp(result.state.log_scale), result.energy

    scale, energy = jax.jacrev(outputs)(0.05)
    expected = (silbey_harris(0.05 + 1e-6) - silbey_harris(0.05 - 1e-6)) / 2e-6
    assert scale == near(expected, rel=1e-6)
    assert energy == near(-silbey_harris(0.05) / 0.1, rel=1e-7)


def test_it_starts_a_full_search():
    model = mp.SpinBoson(0.05, BATH)
    grown = mp.ground_state(model, 4, init=START)
    assert grown.shifted_energy == near(mp.ground_state(model, 4).shifted_energy, rel=1e-9)


@pytest.mark.slow
def test_refining_free_displacements_agrees_with_the_solver():
    model = mp.SpinBoson(0.05, BATH)
    best = mp.ground_state(model, 3)
    start = mp.MultiPolaron(
        best.state.weights * np.array([1, 1.3, 0.8]), best.state.displacements * 0.9
    )
    result = mp.refine(start, model)
    assert result.converged and result.sigma_x == near(best.sigma_x, rel=1e-7)


def test_mistakes_are_named():
    class Wrong(mp.Ansatz):
        x: jax.Array

        def expand(self, modes):
            return self.x

    model = mp.SpinBoson(0.05, BATH)
    with pytest.raises(TypeError, match="Wrong.expand must return an mp.Expansion"):
        mp.energy(Wrong(jnp.ones(1)), model)
    with pytest.raises(ValueError, match="floating-point array"):
        mp.refine(OneScale(-3.0, 1.0, 1.0), model)
