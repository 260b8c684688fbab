"""Sampled functions and SciPy's splines."""

import jax
import numpy as np
import pytest
from scipy import interpolate

from mpolaron_jax.dynamics.pulse import Pulse, as_function

KNOTS = np.array([0.0, 0.4, 1.0, 1.3, 2.0, 2.2, 3.0])
INSIDE, ALL = np.linspace(0, 3, 50), np.linspace(-2, 7, 50)
WAVE = np.sin(2 * np.pi * KNOTS / 3).round(12)


@pytest.mark.parametrize("n", [2, 3, 4, 7])
def test_a_cubic_pulse_is_exact_for_polynomials_and_zero_outside(n):
    curve = np.polynomial.Polynomial([1, 2j, -1, 0.5][:n])
    pulse = Pulse(KNOTS[:n], curve(KNOTS[:n]))
    expected = np.where((ALL >= 0) & (ALL <= KNOTS[n - 1]), curve(ALL), 0)
    assert pulse(ALL) == pytest.approx(expected)
    assert [pulse(t) for t in ALL] == pytest.approx(expected)


def test_linear_and_constant_pulses():
    assert Pulse(KNOTS, WAVE, "linear")(ALL) == pytest.approx(np.interp(ALL, KNOTS, WAVE, 0, 0))
    steps = Pulse([0, 1, 3], [5, 7], "constant")
    assert steps(np.array([-1, 0, 0.9, 1, 2.9, 3])).tolist() == [0, 5, 5, 7, 7, 0]


def test_a_pulse_is_linear_in_its_values_under_transformations():
    found = jax.jit(jax.vmap(jax.grad(lambda v, t: Pulse(KNOTS, v)(t)), (None, 0)))(WAVE, ALL)
    assert np.asarray(found).T == pytest.approx(np.array([Pulse(KNOTS, v)(ALL) for v in np.eye(7)]))


@pytest.mark.parametrize(
    "spline",
    [
        interpolate.CubicSpline(KNOTS, WAVE + 1j * KNOTS),
        interpolate.CubicSpline(KNOTS, WAVE, bc_type="periodic"),
        interpolate.Akima1DInterpolator(KNOTS, WAVE),
        interpolate.PchipInterpolator(KNOTS, WAVE),
        interpolate.make_interp_spline(KNOTS, WAVE, k=2),
        interpolate.UnivariateSpline(KNOTS, WAVE, s=0, ext="zeros"),
        interpolate.interp1d(KNOTS, WAVE, "nearest", bounds_error=False, fill_value=(1, 2)),
        interpolate.interp1d(KNOTS, WAVE, "quadratic", fill_value="extrapolate"),
    ],
    ids=lambda spline: type(spline).__name__,
)
def test_scipys_splines_keep_their_values(spline):
    times = np.append(INSIDE, ALL)
    assert as_function("f", spline)(times) == pytest.approx(spline(times), abs=1e-8, nan_ok=True)


def test_a_spline_that_refuses_to_extrapolate_is_nan_there():
    function = as_function("f", interpolate.interp1d(KNOTS, WAVE))
    expected = np.interp(ALL, KNOTS, WAVE, np.nan, np.nan)
    assert np.asarray(jax.jit(lambda t: function(t))(ALL)) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 1], [1, 2, 3]), "must increase"),
        (([0, 1, 2], [1, 2]), "values has 2 entries, but times has 3"),
        (([0], [1]), "two or more"),
        (([0, 1], [1, np.nan]), r"values\[1\] is nan"),
        (([0, 1], [1, 2], "spline"), "interpolation is 'spline'"),
    ],
)
def test_a_bad_pulse_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Pulse(*arguments)
