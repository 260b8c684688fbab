"""Spectra of open systems, against HEOM, closed forms and the relations of equilibrium."""

import judges
import numpy as np
import pytest
import scipy.integrate
import scipy.special
from spins import (
    EXCITED,
    FOUR_KELVIN,
    LOWER,
    PHONONS,
    X,
    Z,
    assert_within,
    converged,
    dot,
    ohmic,
    spin,
    warm_spin,
)
from stationary_judges import Hierarchy, exciton_spectra

import mpolaron_jax as mp

OMEGA = np.linspace(0.05, 3, 30)


@pytest.mark.parametrize("jumps", [(), [(LOWER, 0.2)]], ids=["alone", "with decay"])
def test_the_response_of_a_warm_spin(jumps):
    system = warm_spin(jumps)
    expected = Hierarchy(system, 5, 3).susceptibility(Z, OMEGA)
    assert_within(converged(mp.susceptibility(system, OMEGA)).chi, expected, 3e-3, of_peak=True)
    photon = converged(mp.scattering(system, OMEGA))
    reflection = 1j * judges.density(system.baths[0], OMEGA) * expected / 4
    assert_within(photon.reflection, reflection, 3e-3, of_peak=True)
    assert_within(photon.transmission, 1 + reflection, 3e-3)


@pytest.mark.parametrize(
    ("bath", "temperature"),
    [
        (ohmic(0.1), 0.5),
        (ohmic(0.3), 0.1),
    ],
    ids=["warm", "cold and strong"],
)
def test_detailed_balance_and_the_fluctuation_dissipation_theorem(bath, temperature):
    system = spin(bath, temperature)
    power = converged(mp.power_spectrum(system, Z, np.r_[OMEGA, -OMEGA])).spectrum
    emitted, absorbed = np.split(np.asarray(power), 2)
    peak, chi = power.max(), converged(mp.susceptibility(system, OMEGA)).chi
    assert_within(emitted / peak, np.exp(-OMEGA / temperature) * absorbed / peak, 2e-3)
    assert_within(absorbed * -np.expm1(-OMEGA / temperature) / 2, chi.imag, 2e-3, of_peak=True)


@pytest.mark.parametrize("warmth", [0.3, 3.0])
def test_the_closed_form_at_alpha_one_half(warmth):
    """It holds for Δ ≪ ωc, with corrections of a per cent or two here."""
    rate = np.pi * 0.04**2 / 4
    temperature, omega = warmth * rate, rate * np.geomspace(0.05, 10, 30)
    s, psi = -1j * omega, scipy.special.digamma
    steps = psi(0.5 + (rate + s) / (2 * np.pi * temperature)) - psi(
        0.5 + rate / (2 * np.pi * temperature)
    )
    system = spin(ohmic(0.5, 1.0), temperature, (), 0.04, 0.0)
    found = converged(mp.susceptibility(system, omega, rtol=3e-3)).chi
    assert_within(found, 8 * rate / np.pi * steps / (s * (s + 2 * rate)), 0.03, of_peak=True)


def test_the_mollow_triplet_and_its_sidebands_in_one_call():
    """The lines are 1e-3 wide and the sidebands 2, and each is judged on its own scale."""
    shift = float(PHONONS.reorganisation_energy)
    system = dot(1e-3, 0.01 * X + shift * EXCITED)
    lines = (np.array([-0.0188, 0, 0.0188])[:, None] + np.linspace(-2e-3, 2e-3, 4)).ravel()
    sidebands = np.array([-3, -2, -1.5, -1, -0.5, 0.5, 1])
    omega = np.r_[lines, sidebands]
    found = converged(mp.power_spectrum(system, LOWER, omega)).spectrum
    expected = Hierarchy(system, 3, 7, duration=8.0).power_spectrum(LOWER, omega)
    assert expected[12:].max() < 1e-3 * expected.max()
    assert_within(found[:12], expected[:12], 2e-3, of_peak=True)
    assert_within(found[12:], expected[12:], 1e-2, of_peak=True)


@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_a_photon_on_a_rotating_wave_line(loss):
    """With one excitation, the level has the self-energy ∫ J(x)/(ω − x + i0) dx/π."""
    bath = ohmic(0.02, 2.0)
    system = mp.OpenSystem(1.5 * EXCITED, jumps=[(LOWER, loss)], rotating=[(LOWER, bath)])
    density = judges.density(bath, OMEGA)
    energy = density * (scipy.special.expi(OMEGA / 2.0) / np.pi - 1j) - 2 * 0.02 * 2.0
    reflection = -1j * density / (OMEGA - 1.5 - energy + 0.5j * loss)
    photon = converged(mp.scattering(system, OMEGA))
    assert_within(photon.reflection, reflection, 1e-3)
    assert_within(photon.inelastic, 1 - abs(reflection) ** 2 - abs(1 + reflection) ** 2, 3e-3)
    mirror = converged(mp.scattering(system, OMEGA, geometry="end"))
    assert_within(mirror.reflection, 1 + 2 * reflection, 2e-3)


def cumulant(bath, temperature, detunings, broadening):
    """The absorption of one site."""
    times = np.linspace(0, 12 / broadening, 1201)
    signal = np.exp(-judges.line_shape(bath, temperature, times) - broadening * times)
    return (
        scipy.integrate.simpson(np.exp(1j * np.outer(detunings, times)) * signal, x=times).real
        / np.pi
    )


@pytest.mark.parametrize(
    ("bath", "temperature"),
    [
        (PHONONS, FOUR_KELVIN),
        (ohmic(0.3, 1.0), 0.0),
    ],
    ids=["a quantum dot", "cold"],
)
def test_one_site_and_its_mirror_image(bath, temperature):
    system = mp.OpenSystem(mp.systems.exciton([[10.0]], bath), temperature)
    shift, detunings = float(bath.reorganisation_energy), np.linspace(-2, 5, 71)
    expected = 4 * cumulant(bath, temperature, detunings - shift, 0.2)
    absorbed = converged(mp.absorption(system, [2.0], 10 - shift + detunings, broadening=0.2))
    emitted = converged(mp.emission(system, [2.0], 10 - shift - detunings, broadening=0.2))
    assert_within(absorbed.spectrum, expected, 2e-3, of_peak=True)
    assert_within(emitted.spectrum, expected, 2e-3, of_peak=True)


@pytest.mark.parametrize(
    ("dipoles", "jumps", "broadening"),
    [([1, 0.4], (), 0.0), ([[1, 0, 0.3j], [0.5, 0.8, 0]], [(LOWER, 20.0)], 5.0)],
    ids=["plain", "vector dipoles and lifetimes"],
)
def test_a_dimer(dipoles, jumps, broadening):
    model = mp.systems.exciton([[50, 100], [100, -50]], mp.DrudeLorentz(35.0, 106.18))
    system, omega = mp.OpenSystem(model, 104.0, jumps), np.linspace(-400, 300, 15)
    expected = exciton_spectra(system, dipoles, omega, broadening, 5, 3)
    for calculate, values in zip((mp.absorption, mp.emission), expected, strict=True):
        found = converged(calculate(system, dipoles, omega, broadening=broadening))
        assert_within(found.spectrum, values, 3e-3, of_peak=True)


@pytest.mark.slow
def test_a_trimer_takes_the_iterative_solver():
    hamiltonian = [[120, -90, 10], [-90, 200, 30], [10, 30, 0]]
    system = mp.OpenSystem(mp.systems.exciton(hamiltonian, mp.DrudeLorentz(35.0, 106.18)), 150.0)
    dipoles, omega = [1, -0.5, 0.8], np.linspace(-300, 450, 8)
    expected = exciton_spectra(system, dipoles, omega, 0.0, 4, 3)
    for calculate, values in zip((mp.absorption, mp.emission), expected, strict=True):
        found = converged(calculate(system, dipoles, omega))
        assert_within(found.spectrum, values, 3e-3, of_peak=True)
