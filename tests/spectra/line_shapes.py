"""Independent spectra, and the models that the tests share."""

import functools

import numpy as np
import pytest
from scipy.special import gammaln, loggamma

import mpolaron_jax as mp

SX, SY, SZ = (mp.systems.pauli(axis, 0, 1) for axis in "xyz")
WIDE = np.geomspace(1e-7, 40, 200)  # one size, so that one program serves
KONDO = np.pi * 0.01**2 / 4  # Γ at α = 1/2 and Δ = 0.01
AROUND_KONDO = KONDO * np.geomspace(0.03, 100, 200)
DIMER = np.array([[50.0, 100.0], [100.0, -50.0]])
KELVIN = 0.6950348  # in cm⁻¹


def approx(expected, *args, **tolerances):
    """`pytest.approx` takes no JAX array."""
    return pytest.approx(np.asarray(expected)[()], *args, **tolerances)


def ohmic(alpha, delta=0.1, epsilon=None):
    return mp.SpinBoson(delta, mp.PowerLaw(alpha, cutoff="exponential"), epsilon)


def monomer(alpha, energy=1.0):
    return mp.systems.exciton([[energy]], mp.PowerLaw(alpha, cutoff="exponential"))


@functools.cache
def wide(alpha, delta=0.1):
    return mp.scattering(ohmic(alpha, delta), WIDE)


def peak_and_width(omega, values):
    """The middle of a line, and its full width at half height."""
    values = np.asarray(values)
    top, half = values.argmax(), values.max() / 2
    left = np.interp(half, values[:top], omega[:top])
    right = np.interp(half, values[:top:-1], omega[:top:-1])
    return (left + right) / 2, right - left


def fourier(omega, times, correlation):
    values = np.append(correlation[0] / 2, correlation[1:])
    return np.array([(values @ np.exp(1j * x * times)).real for x in omega]) * times[1] / np.pi


def independent_bosons(omega, energy, alpha, temperature, broadening=0.0):
    """The line of one level on J = 2π α ω e^(−ω), whose cumulant is a sum of Γ functions."""
    t = np.linspace(0, 1500, 50_001)
    warm = loggamma(1 + temperature * (1 + 1j * t)).real - gammaln(1 + temperature)
    exponent = 2 * alpha * (1j * t - np.log(1 + 1j * t) + 2 * warm)
    return fourier(omega, t, np.exp(exponent - (1j * energy + broadening) * t))


def dimer_by_heom(omega, dipoles, temperature):
    """`DIMER` on two Drude-Lorentz baths with λ = 35 and γ = 106.18, by QuTiP."""
    import qutip
    from qutip.solver.heom import HEOMSolver

    generator, baths = qutip.liouvillian(qutip.Qobj(np.pad(DIMER, (1, 0)))), []
    environment = qutip.DrudeLorentzEnvironment(temperature, 35.0, 106.18)
    fit, rest = environment.approximate("pade", Nk=2, compute_delta=True)
    for site in (qutip.fock_dm(3, 1), qutip.fock_dm(3, 2)):
        generator += qutip.system_terminator(site, rest)
        baths.append((fit, site))
    solver = HEOMSolver(generator, baths, 6, options={"progress_bar": False})
    times = np.linspace(0, 1, 2001)
    states = solver.run(qutip.Qobj(np.append(1.0, dipoles)).proj(), times).states
    return fourier(omega, times, np.array([dipoles @ state.full()[1:, 0] for state in states]))
