"""Densities from users' functions, against closed forms of ∫ J/ω dω."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp


def gaussian(w, centre, width, xp=np):
    return xp.exp(-(((w - centre) / width) ** 2) / 2) / (width * (2 * np.pi) ** 0.5)


def lorentzian(w, centre, width):
    """Odd in ω, with ∫ J/ω dω = π."""
    return (centre**2 + width**2) * 4 * width * w / abs((w + 1j * width) ** 2 - centre**2) ** 2


CASES = {
    "sub-Ohmic, scalars": (lambda w: w**0.1 * math.exp(-w), {}, math.gamma(0.1)),
    "slow tail": (lambda w: w / (1 + w) ** 1.2, {}, 5.0),
    "two Gaussians": (lambda w: w * (gaussian(w, 1, 0.01) + gaussian(w, 1000, 0.01)), {}, 2),
    "two Lorentzians": (lambda w: lorentzian(w, 1, 0.01) + lorentzian(w, 1e3, 0.01), {}, 2 * np.pi),
    "two boxes": (lambda w: w * (np.minimum(abs(w - 1), abs(w - 1000)) < 0.005), {}, 0.02),
    "on a background": (lambda w: w * (np.exp(-w) + gaussian(w, 1000, 0.004)), {}, 2),
    "a hint": (lambda w: w * (np.exp(-w) + gaussian(w, 7, 1e-7)), {"peaks": [7]}, 2),
    "band, if": (lambda w: (w - 1) ** 0.5 / w if 1 < w < 50 else 0, {}, math.atan(7) - 0.14),
    "singular edge": (lambda w: w / np.sqrt(1 - w**2), {"omega_max": 1}, np.pi / 2),
    "flat band": (lambda w: np.ones_like(w), {"omega_min": 1, "omega_max": 5}, math.log(5)),
    "in joules": (lambda w: w * np.exp(-w / 1e-22), {}, 1e-22),
    "in rad/s": (lambda w: w * jnp.exp(-w / 1e14), {}, 1e14),
    "JAX scalars": (lambda w: jnp.sum(w * jnp.exp(-w * np.array([1, 2]))), {}, 1.5),
    "zero": (lambda w: 0 * w, {}, 0),
}


SLOW = ("JAX scalars", "in rad/s", "two Lorentzians")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in CASES]
)
def test_the_weight_is_found(name):
    function, options, exact = CASES[name]
    modes = mp.FromFunction(function, **options).quadrature().modes
    tolerance = 1e-7 if name == "singular edge" else 1e-8
    floor = 0 if exact else 1e-25
    assert np.pi * modes.reorganisation_energy == pytest.approx(exact, rel=tolerance, abs=floor)
    assert modes.n_modes == 4098  # one shape, so one compiled solver


def test_more_panels_are_taken_when_needed():
    comb = mp.FromFunction(lambda w: w * (np.floor(w) % 2), omega_max=60)
    assert len(comb.samples) > 512
    assert np.pi * comb.reorganisation_energy == pytest.approx(30, rel=1e-8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda w: w, "ω → ∞.*diverges.*omega_max"),
        (lambda w: 1 / ((w - 1) ** 2 + 1e-4), "ω → 0.*diverges.*omega_min"),
        (lambda w: np.exp(-w) / np.log(2 + 1 / w), "did not converge"),
        (lambda w: w * np.exp(-w) * (1 - w), "negative at ω = 1"),
        (lambda w: np.sqrt(w - 1) / w, "no finite real value"),
    ],
)
def test_a_function_that_is_no_density_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        mp.FromFunction(function)


@pytest.mark.slow
def test_traced_parameters():
    def weight(p):
        strength, s, top, centre = p
        bath = mp.FromFunction(
            lambda w: strength * w**s * (1 + gaussian(w, centre, 0.01, jnp)), omega_max=top
        )
        return np.pi * bath.quadrature().modes.reorganisation_energy

    points = np.array([[3, 1, 2000, 1000], [0, 1, 20, 50], [1, 0.1, 2, 50], [1, -1, 20, 10.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(weight)))(points)
    assert values[0] == pytest.approx(3 * 2001, rel=1e-10)
    by_s = 3 * (2000 * (np.log(2000) - 1) + np.log(1000))
    np.testing.assert_allclose(slopes[0], [2001, by_s, 3, 0], rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(slopes[1], [20, 0, 0, 0], rtol=1e-9, atol=1e-20)
    assert slopes[2, 1] == pytest.approx(2**0.1 * (10 * np.log(2) - 100), rel=1e-8)
    assert np.isnan(values[3])  # divergent


def test_a_numpy_function_inside_jit():
    def scaled(strength):
        return mp.FromFunction(lambda w: w * np.exp(-w)).scaled_to(strength)(2.0)

    assert jax.jit(scaled)(3.0) == pytest.approx(6 * np.pi * np.exp(-2), rel=1e-9)
    with pytest.raises(TypeError, match="jax.numpy"):
        jax.jit(lambda a: mp.FromFunction(lambda w: a * w if w < 1 else 0.0))(1.0)


@pytest.mark.slow
def test_grad_without_jit():
    def weight(cutoff):
        return np.pi * mp.FromFunction(lambda w: w**2 * jnp.exp(-w / cutoff)).reorganisation_energy

    assert jax.grad(weight)(3.0) == pytest.approx(6, rel=1e-10)


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_term_of_strength_zero_is_sampled_for_its_derivative(compiled):
    def shift(strength):
        def density(w):
            hidden = w * jnp.exp(-50 * (w / 300 - 2) ** 2)
            return w * jnp.exp(-20 * w) + strength * hidden

        return mp.FromFunction(density).reorganisation_energy

    slope = jax.jit(jax.grad(shift)) if compiled else jax.grad(shift)
    assert slope(0.0) == pytest.approx(300 / np.sqrt(50 * np.pi), rel=1e-7)
