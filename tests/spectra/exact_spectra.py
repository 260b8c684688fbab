"""Spectra that are known without polarons: closed forms, and diagonalisation in Fock space."""

import functools

import numpy as np
from scipy.special import gamma

STEP = 1e-3  # of the lattice of energies on which `weak_tunnelling` is exact
_POINTS = 2**17


def toulouse(omega, delta=0.01, bias=0.0):
    """χ of σz at α = 1/2 with an exponential cutoff at 1, from the resonant level model."""
    rate, s = np.pi * delta**2 / 4, -1j * omega
    logs = np.log(1 + s / (rate + 1j * bias)) + np.log(1 + s / (rate - 1j * bias))
    return 4 * rate * logs / (np.pi * s * (s + 2 * rate))


def localised_static(alpha, delta, bias):
    """χ(0) = 2Δ² ∫ P(E) dE/(E + ε)³ of an Ohmic spin, to second order in Δ."""
    energy = np.geomspace(1e-16, 50, 4000)
    shares = energy ** (2 * alpha) * np.exp(-energy) / gamma(2 * alpha)
    return 2 * delta**2 * np.trapezoid(shares / (energy + bias) ** 3, np.log(energy))


def off_lattice(omega, bias):
    """The nearest frequencies that `weak_tunnelling` takes."""
    return bias + (np.floor((omega - bias) / STEP) + 0.5) * STEP


def weak_tunnelling(omega, delta, bias, density):
    """χ of σz to second order in Δ, where Im χ = π (Δ/ω)² P(ω − ε).

    P(E) is the probability that a flip of the spin gives the bath the energy E. The bath is a mode
    at each multiple of `STEP`, and frequencies midway between those give the principal value.
    """
    modes = STEP * np.arange(1, _POINTS)
    bosons = np.append(0.0, np.asarray(density(modes)) * STEP / (np.pi * modes**2))
    shares = np.fft.ifft(np.exp(np.fft.fft(bosons, 2 * _POINTS) - bosons.sum())).real[:_POINTS]
    energies = bias + STEP * np.arange(_POINTS)
    real = [np.sum(2 * shares / (energies * (energies**2 - x**2))) for x in omega]
    smooth = np.interp(omega, energies[1:], shares[1:] / STEP) * (omega > bias)
    return delta**2 * (np.array(real) + 1j * np.pi * smooth / omega**2)


def in_fock_space(model, bosons):
    """H of a model with discrete modes, and the energy of each state of the baths alone."""
    lower = np.diag(np.sqrt(np.arange(1.0, bosons)), 1)
    modes = [
        (coupling, omega, g)
        for coupling, bath in zip(np.asarray(model.operators), model.baths, strict=True)
        for omega, g in zip(np.asarray(bath.frequencies), np.asarray(bath.couplings), strict=True)
    ]
    ladders = [omega * np.arange(bosons) for _, omega, _ in modes]
    free = functools.reduce(np.add.outer, ladders).ravel()
    hamiltonian = np.kron(model.hamiltonian, np.eye(len(free)))
    hamiltonian += np.diag(np.tile(free, model.n_levels))
    for k, (coupling, _, g) in enumerate(modes):
        before, after = np.eye(bosons**k), np.eye(bosons ** (len(modes) - k - 1))
        factors = [coupling, before, g * (lower + lower.T), after]
        hamiltonian = hamiltonian - functools.reduce(np.kron, factors)
    return hamiltonian, free


def diagonalised(model, operator, bosons):
    """The excitation energies and their weights."""
    hamiltonian, free = in_fock_space(model, bosons)
    energies, states = np.linalg.eigh(hamiltonian)
    weights = np.abs(states.conj().T @ np.kron(operator, np.eye(len(free))) @ states[:, 0]) ** 2
    return energies[1:] - energies[0], weights[1:]


def susceptibility_of_lines(z, energies, weights):
    return np.sum(2 * energies * weights / (energies**2 - np.asarray(z)[..., None] ** 2), axis=-1)


def absorption_in_fock_space(omega, model, dipoles, temperature, broadening, bosons):
    hamiltonian, free = in_fock_space(model, bosons)
    energies, states = np.linalg.eigh(hamiltonian)
    gibbs = np.exp(-free / max(temperature, 1e-10))
    strengths = np.abs(states.conj().T @ np.kron(np.c_[dipoles], np.eye(len(free)))) ** 2
    strengths *= gibbs / gibbs.sum()
    strong = strengths > 1e-9
    lines = (energies[:, None] - free)[strong]
    shapes = broadening / np.pi / ((omega[:, None] - lines) ** 2 + broadening**2)
    return shapes @ strengths[strong]
