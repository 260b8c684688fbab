"""Every kind of bath in an open system, and the baths' correlation functions."""

import judges
import numpy as np
import pytest
import scipy.special
from spins import (
    EXCITED,
    LOWER,
    TILTED,
    UP,
    X,
    Z,
    assert_run,
    assert_within,
    converged,
    ohmic,
    pure,
    spin,
)

import mpolaron_jax as mp

TIMES = np.linspace(0, 12, 25)
ROWS = np.unique(np.r_[np.linspace(0.05, 6, 120), np.linspace(1.3, 1.7, 161)])
PEAKED = judges.density(ohmic(0.05, 1.0), ROWS) + 0.1 * 0.02 / ((ROWS - 1.5) ** 2 + 0.02**2)
COMB = np.linspace(0.01, 4, 400)
BATHS = {
    "a narrow peak": mp.Brownian(0.3, 1.2, 0.005),
    "a critically damped peak": mp.Brownian(0.3, 1.0, 2.0),
    "an overdamped peak": mp.Brownian(0.3, 1.0, 6.0),
    "a peak in a sum": ohmic(0.05, 2.0) + mp.Brownian(0.2, 1.5, 0.02),
    "a peak in a table": mp.Tabulated(ROWS, PEAKED),
    "a mode in a sum": mp.DrudeLorentz(0.1, 1.0) + mp.Modes([1.3], [0.5]),
    "hundreds of modes": mp.Modes(COMB, np.sqrt(1e-3 * COMB * np.exp(-COMB / 2))),
    "sub-Ohmic": mp.PowerLaw(0.02, 0.3, 2.0, "exponential"),
    "Drude-Lorentz": mp.DrudeLorentz(0.3, 1.0),
}


@pytest.mark.parametrize("temperature", [0.0, 0.4])
@pytest.mark.parametrize("name", BATHS)
def test_pure_dephasing(name, temperature):
    system = mp.OpenSystem(mp.SystemBath(Z / 2, [(EXCITED, BATHS[name])]), temperature)
    expected = judges.dephasing(system, pure(TILTED), TIMES, np.eye(2))
    assert_run(mp.evolve(system, TILTED, TIMES), (expected, 0.0))


@pytest.mark.parametrize("name", ["a narrow peak", "a mode in a sum"])
def test_a_spin_that_tunnels_and_decays(name):
    system = spin(BATHS[name], 0.6, [(LOWER, 0.05)])
    assert_run(mp.evolve(system, UP, TIMES), judges.heom(system, pure(UP), TIMES, (), 4e-4))


@pytest.mark.slow
def test_a_spin_that_tunnels_on_a_table_with_a_peak():
    system, times = spin(BATHS["a peak in a table"], 0.0), TIMES[:15]
    assert_run(mp.evolve(system, UP, times), judges.fock(system, UP, times, (), 4e-4))


@pytest.mark.parametrize("temperature", [0.0, 0.5])
def test_two_modes_on_operators_that_do_not_commute(temperature):
    pairs = [(Z / 2, mp.Modes([1.0], [0.4])), (X / 2, mp.Modes([1.7], [0.5]))]
    system = mp.OpenSystem(mp.SystemBath(0.5 * X + 0.2 * Z, pairs), temperature)
    assert_run(mp.evolve(system, UP, TIMES), judges.fock(system, UP, TIMES, (), 3e-4))


@pytest.mark.slow
def test_a_function_acts_as_the_bath_that_it_describes():
    function = mp.FromFunction(lambda w: 2 * 0.4 * 1.5 * w / (w**2 + 1.5**2))
    expected = judges.heom(spin(mp.DrudeLorentz(0.4, 1.5), 0.8), pure(UP), TIMES, (), 3e-4)
    assert_run(mp.evolve(spin(function, 0.8), UP, TIMES), expected)


def test_a_weak_rotating_wave_bath_empties_a_level_at_twice_its_density():
    bath = ohmic(1e-4, 2.0)
    times = np.linspace(0, 2, 9) / (2 * judges.density(bath, 1.0))
    run = converged(mp.evolve(mp.OpenSystem(EXCITED, rotating=[(LOWER, bath)]), UP, times))
    assert_within(run.populations[:, 0], np.exp(-np.linspace(0, 2, 9)), 2e-3)


@pytest.mark.parametrize("s", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("temperature", [0.0, 0.7])
def test_the_correlation_of_a_power_law(s, temperature):
    """Expanding coth gives a sum over images at imaginary times n/T, whose tail is an integral."""
    times, n = np.array([-2.0, 0, 0.1, 1, 7, 40]), np.arange(1, 20_001)[:, None]
    z = 1 / 2.0 + 1j * times
    total = z ** -(s + 1)
    if temperature:
        tail = temperature / s * (z + (n[-1] + 0.5) / temperature) ** -s
        total += 2 * (np.sum((z + n / temperature) ** -(s + 1), axis=0) + tail).real
    expected = 2 * 0.1 * 2.0 ** (1 - s) * scipy.special.gamma(s + 1) * total
    found = mp.PowerLaw(0.1, s, 2.0, "exponential").correlation(times, temperature)
    assert_within(found, expected, 1e-6, of_peak=True)


def test_the_correlation_with_a_gaussian_cutoff():
    times = np.array([-2.0, 0, 0.1, 1, 7, 40])
    x = times * 2.0 / 2
    expected = 1 - 2 * x * scipy.special.dawsn(x) - 1j * np.pi**0.5 * x * np.exp(-(x**2))
    found = mp.PowerLaw(0.1, 1, 2.0, "gaussian").correlation(times)
    assert_within(found, 0.1 * 2.0**2 * expected, 1e-6, of_peak=True)


def test_the_correlation_of_a_drude_lorentz_bath_and_a_mode():
    times, nu = np.array([0.01, 0.1, 0.5, 1, 3, 9]), 2 * np.pi * 0.7 * np.arange(1, 2000)[:, None]
    expected = 0.3 * 1.5 * (1 / np.tan(1.5 / 1.4) - 1j) * np.exp(-1.5 * times)
    expected += 4 * 0.3 * 1.5 * 0.7 * np.sum(nu * np.exp(-nu * times) / (nu**2 - 1.5**2), axis=0)
    expected += 0.5**2 * (np.cos(2 * times) / np.tanh(2 / 1.4) - 1j * np.sin(2 * times))
    bath = mp.DrudeLorentz(0.3, 1.5) + mp.Modes([2.0], [0.5])
    assert_within(bath.correlation(times, 0.7), expected, 1e-6, of_peak=True)
