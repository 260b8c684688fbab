from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import mpolaron_jax as mp


def observables(result):
    return np.array([result.shifted_energy, result.sigma_x, result.sigma_z])


def test_the_reference_table():
    table = np.loadtxt(
        Path(__file__).parents[1] / "reference/bethe.csv", delimiter=",", skiprows=1
    ).T
    result = mp.exact.bethe_ansatz(*table[:3])
    np.testing.assert_allclose(observables(result), table[3:], rtol=1e-8)


def test_a_free_spin_with_every_sign():
    delta, epsilon = np.array([[0.03], [-0.03]]), np.array([0.04, 0.0, -0.04])
    gap = np.hypot(delta, epsilon)
    result = mp.exact.bethe_ansatz(0.0, delta, epsilon)
    np.testing.assert_allclose(observables(result), [-gap / 2, -delta / gap, -epsilon / gap], 1e-10)
    np.testing.assert_allclose(result.kondo_scale, np.full((2, 3), 0.03))


def test_the_toulouse_point_is_a_resonant_level():
    delta, omega_c = 3e-6, 3.0
    width = np.pi * delta**2 / (4 * omega_c)
    epsilon = 2 * width
    log = np.log(omega_c / np.hypot(epsilon, width)) - np.euler_gamma
    energy = -(epsilon * np.arctan(2) + width * (log + 1)) / np.pi
    result = mp.exact.bethe_ansatz(0.5, delta, epsilon, omega_c=omega_c)
    expected = [energy, -delta / omega_c * log, -2 / np.pi * np.arctan(2)]
    np.testing.assert_allclose(observables(result), expected, rtol=1e-8)
    np.testing.assert_allclose(result.kondo_scale, 2 * width)


@pytest.mark.parametrize("alpha", [0.3, 0.75, 0.9])
def test_a_large_bias_gives_second_order_perturbation_theory(alpha):
    integral = quad(lambda t: np.exp(-0.1 * t) * (1 + t) ** (-2 * alpha), 0, np.inf)[0]
    result = mp.exact.bethe_ansatz(alpha, 1e-7, 0.1)
    np.testing.assert_allclose(result.sigma_x, -1e-7 * integral, rtol=1e-8)


def test_coherence_survives_as_alpha_nears_one():
    np.testing.assert_allclose(mp.exact.bethe_ansatz(0.999999, 1e-4).sigma_x, -1e-4, rtol=1e-5)


def test_a_frozen_spin_follows_its_bias():
    result = mp.exact.bethe_ansatz(0.4, 0.0, [-0.2, 0.0])
    np.testing.assert_array_equal(observables(result), [[-0.1, 0], [0, 0], [1, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 1.0], 0.01), r"alpha\[1\] is 1.0"),
        ((0.5, np.nan), "delta is nan"),
        ((0.5, 1e-60), "from 1e-40"),
        (([0.1, 0.2], [0.1, 0.2, 0.3]), "broadcast"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mp.exact.bethe_ansatz(*arguments)
