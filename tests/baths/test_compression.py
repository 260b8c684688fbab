"""Large baths, searched on a few effective modes."""

import jax
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp
from mpolaron_jax.baths.quadrature.compression import compress


def scattered(n):
    """Unordered modes with repeats, gaps, both signs and zeros among the couplings."""
    random = np.random.default_rng(n)
    frequencies = random.choice(np.exp(random.uniform(-12, 0, n // 2)), n)
    couplings = frequencies * random.normal(size=n) * np.sqrt(8 / n) * (random.random(n) > 0.1)
    return frequencies, couplings


@pytest.mark.parametrize("n", [300, 20_000])
def test_lifting_keeps_overlaps_and_energies(n):
    omega, g = scattered(n)
    small = jax.jit(compress)(omega, g / omega, 0.01)
    f = np.random.default_rng(0).normal(size=(3, 1)) * small.bare / (1 + 0.01 / small.frequencies)
    lifted = small.lift(f)
    np.testing.assert_allclose(lifted @ lifted.T, f @ f.T, rtol=1e-10)
    np.testing.assert_allclose(lifted * omega @ lifted.T, f * small.frequencies @ f.T, rtol=1e-10)
    np.testing.assert_allclose(lifted @ g, f @ (small.bare * small.frequencies), rtol=1e-10)
    np.testing.assert_allclose(small.project(lifted), f, atol=1e-10)


@pytest.mark.parametrize("n", [300, pytest.param(20_000, marks=pytest.mark.slow)])
def test_compressed_solve_is_a_minimum_on_the_whole_bath(n):
    model = mp.SpinBoson(0.01, mp.Modes(*scattered(n)))
    result = mp.ground_state(model, 8)
    whole = mp.ground_state(model, 8, init=result, compress=False)
    assert result.converged and result.state.displacements.shape == (8, n)
    assert result.energy == near(mp.energy(result.state, model), rel=1e-13)
    assert result.shifted_energy == near(whole.shifted_energy, rel=1e-9)
    assert result.sigma_x == near(whole.sigma_x, rel=1e-7)


def test_energy_on_many_modes_is_the_silbey_harris_formula():
    omega, g = scattered(2500)
    f = g / 2 / (omega + 0.01)
    energy = mp.energy(mp.MultiPolaron([1], [f]), mp.SpinBoson(0.1, mp.Modes(omega, g)))
    assert energy == near(-0.05 * np.exp(-2 * f @ f) + omega @ f**2 - g @ f, rel=1e-12)


def test_large_bath_without_coupling_or_tunnelling():
    omega, g = scattered(300)
    free = mp.ground_state(mp.SpinBoson(0.2, mp.Modes(omega, 0 * g)), 8)
    frozen = mp.ground_state(mp.SpinBoson(0, mp.Modes(omega, g)), 8)
    assert free.converged and free.energy == near(-0.1, rel=1e-14)
    assert frozen.converged and frozen.energy == near(-np.sum(g**2 / omega) / 4, rel=1e-13)
