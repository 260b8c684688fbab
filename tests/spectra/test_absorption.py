"""Absorption, against independent bosons, diagonalisation and HEOM."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from line_shapes import DIMER, KELVIN, approx, dimer_by_heom, independent_bosons, monomer

import mpolaron_jax as mp

slow = pytest.mark.slow
OMEGA = np.linspace(-6, 12, 200)


def assert_close(found, exact, share):
    assert np.abs(found - exact).max() < share * np.abs(exact).max()


@pytest.mark.parametrize(
    ("alpha", "temperature"),
    [(0.3, 1.0), pytest.param(1.5, 0.0, marks=slow), pytest.param(1.0, 0.3, marks=slow)],
)
def test_a_monomer_has_the_line_of_independent_bosons(alpha, temperature):
    result = mp.absorption(monomer(alpha), [2.0], OMEGA, temperature)
    assert result.converged
    assert_close(result.spectrum, 4 * independent_bosons(OMEGA, 1.0, alpha, temperature), 0.01)
    assert result.correlation[0] == approx(4)


@slow
def test_a_line_that_still_rings_says_so():
    result = mp.absorption(monomer(0.3), [2.0], OMEGA, 1.0, duration=1.0, n_modes=16)
    assert result.status == mp.Status.STOPPED_EARLY
    assert "give broadening" in result.advice
    wider = mp.absorption(monomer(0.3), [2.0], OMEGA, 1.0, duration=1.0, n_modes=16, broadening=0.1)
    assert "raise broadening" in wider.advice


@slow
def test_a_vibration_gives_its_progression_once_it_has_a_width():
    model = mp.systems.exciton([[5.0]], mp.Modes([1.0], [np.sqrt(6.0)]))
    assert mp.absorption(model, 1.0, OMEGA).status == mp.Status.STOPPED_EARLY
    result = mp.absorption(model, 1.0, OMEGA, broadening=0.1)
    bosons = np.arange(40)
    weights = np.exp(-6) * np.cumprod(np.append(1, 6 / bosons[1:]))
    lines = 0.1 / np.pi / ((OMEGA[:, None] + 1 - bosons) ** 2 + 0.01)
    assert result.converged
    assert_close(result.spectrum, lines @ weights, 0.01)


@slow
def test_vector_dipoles_light_each_exciton_by_its_own_strength():
    system = np.array([[1.0, 0.5j], [-0.5j, 2.0]])
    dipoles = np.array([[1.0, 0.5j, 0.0], [0.3, 1.0, 0.2]])
    model = mp.systems.exciton(system, mp.Modes([1.0], [0.0]))
    result = mp.absorption(model, dipoles, OMEGA, n_polarons=4, broadening=0.2)
    energies, states = np.linalg.eigh(system)
    strengths = np.sum(np.abs(states.conj().T @ dipoles) ** 2, axis=1)
    lines = 0.2 / np.pi / ((OMEGA[:, None] - energies) ** 2 + 0.04)
    assert_close(result.spectrum, lines @ strengths, 0.01)


@slow
@pytest.mark.parametrize("kelvin", [77, 300])
def test_a_dimer_agrees_with_heom(kelvin):
    omega, dipoles = np.linspace(-700, 700, 200), np.array([1.0, 0.2])
    model = mp.systems.exciton(DIMER + 12_400 * np.eye(2), mp.DrudeLorentz(35.0, 106.18))
    result = mp.absorption(model, dipoles, 12_400 + omega, kelvin * KELVIN)
    assert result.converged
    assert_close(result.spectrum, dimer_by_heom(omega, dipoles, kelvin * KELVIN), 0.03)


@slow
def test_derivatives_follow_the_closed_form():
    def spectrum(p):
        return mp.absorption(monomer(p[1], p[0]), [p[4]], OMEGA, p[2], broadening=p[3]).spectrum

    def exact(p):
        return p[4] ** 2 * independent_bosons(OMEGA, *p[:4])

    point = np.array([1.0, 0.3, 1.0, 0.1, 1.5])
    for step, found in zip(1e-4 * np.eye(5), jax.jit(jax.jacfwd(spectrum))(point).T, strict=True):
        assert_close(found, (exact(point + step) - exact(point - step)) / 2e-4, 0.03)


@slow
def test_a_batch_of_temperatures_flags_its_bad_element():
    results = jax.vmap(lambda x: mp.absorption(monomer(0.3), [1.0], OMEGA, x))(jnp.array([1.0, -1]))
    assert results.status.tolist() == [0, mp.Status.INVALID_INPUT]
    assert_close(results[0].spectrum, independent_bosons(OMEGA, 1.0, 0.3, 1.0), 0.01)
    assert np.isnan(results[1].spectrum).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dipoles": [1.0, 1.0]}, "has 1 level"),
        ({"dipoles": [0.0]}, "all 0"),
        ({"temperature": -1.0}, "temperature is -1"),
        ({"broadening": -1.0}, "broadening is -1"),
        ({"duration": 1e9}, "inverse unit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mp.absorption(monomer(0.3), **{"dipoles": [1.0], "frequencies": OMEGA} | arguments)
