"""The energy and spin averages of random states, against explicit Fock-space vectors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import fock
import jax
import numpy as np
import pytest

import mpolaron_jax as mp


class Case(NamedTuple):
    state: mp.Ansatz
    model: object
    psi: np.ndarray
    apply: Callable


class Scaled(mp.Ansatz):
    """A user's own ansatz: each level's bath displaced by a multiple of g/ω."""

    amplitudes: jax.Array
    multiples: jax.Array

    def expand(self, modes):
        f = self.multiples[:, None] * modes.couplings / modes.frequencies
        return mp.Expansion(self.amplitudes, f, np.eye(2))


def random_bath(rng):
    return rng.uniform(0.6, 1.5, 3), rng.uniform(0.2, 0.6, 3) * np.array([1, -1, 1])


def random_symmetric(rng, size):
    matrix = rng.normal(size=(size, size))
    return (matrix + matrix.T) / 2


def spin_boson(rng, name):
    omega, g = random_bath(rng)
    delta, epsilon = rng.uniform(0.2, 1.0, 2)
    weights, f = rng.normal(size=(2, 3)), rng.uniform(-0.9, 0.9, (2, 3, 3))
    nodes, chi, tilde = rng.uniform(0, 2, (2, 3, 2)), rng.uniform(0.3, 1), rng.uniform(-0.3, 0.3)
    factors = np.prod((omega - nodes[..., None]) / (omega + nodes[..., None]), axis=2)
    if name in ("odd", "even"):
        sign, epsilon = (-1 if name == "odd" else 1), None
        state = mp.MultiPolaron(weights[0], f[0], sign)
        psi = fock.multi_polaron(weights[0], f[0], sign)
    elif name == "nodes":
        state, epsilon = mp.NodeForm(weights[0], nodes[0], chi), None
        psi = fock.multi_polaron(weights[0], g / 2 / (omega + chi) * factors[0])
    elif name == "biased":
        state, psi = mp.BiasedMultiPolaron(weights, f), fock.biased_multi_polaron(weights, f)
    elif name == "biased nodes":
        state = mp.BiasedNodeForm(weights, nodes, chi, tilde)
        main = np.array([g * (tilde + z * omega) / (2 * omega * (chi + omega)) for z in (1, -1)])
        psi = fock.biased_multi_polaron(weights, main[:, None] * factors)
    else:
        state = Scaled(weights[:, 0], f[:, 0, 0])
        psi = fock.expansion(weights[:, 0], np.outer(f[:, 0, 0], g / omega), np.eye(2))
    system = delta / 2 * fock.SX + (epsilon or 0.0) / 2 * fock.SZ
    model = mp.SpinBoson(delta, mp.Modes(omega, g), epsilon)
    return Case(state, model, psi, fock.hamiltonian(system, [fock.SZ / 2] * 3, omega, g))


def system_bath(rng, name):
    """Three levels, and two baths whose operators do not commute."""
    omega, g = random_bath(rng)
    system, first, second = (random_symmetric(rng, 3) for _ in range(3))
    mirror, parity, signs = None, None, [-1, -1, 1]
    if name == "parity":
        axis = fock.unit(rng.normal(size=3))
        mirror = np.eye(3) - 2 * np.outer(axis, axis)
        system, first, second = (
            (matrix + sign * mirror @ matrix @ mirror) / 2
            for matrix, sign in ((system, 1), (first, -1), (second, 1))
        )
        parity = mp.Parity(mirror, signs)
    couplings = [(first, mp.Modes(omega[:2], g[:2])), (second, mp.Modes(omega[2:], g[2:]))]
    terms = rng.normal(size=4), rng.uniform(-0.9, 0.9, (4, 3)), rng.normal(size=(4, 3))
    return Case(
        mp.Expansion(*terms, parity),
        mp.SystemBath(system, couplings, mirror),
        fock.expansion(*terms, mirror, signs),
        fock.hamiltonian(system, [first, first, second], omega, g),
    )


SPIN = ["odd", "even", "nodes", "biased", "biased nodes", "own"]
GENERAL = ["general", "parity"]


@functools.cache
def random_case(name, seed=0):
    rng = np.random.default_rng([seed, (SPIN + GENERAL).index(name)])
    return (spin_boson if name in SPIN else system_bath)(rng, name)


def assert_close(got, expected, tolerance):
    assert np.shape(got) == np.shape(expected)
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", SPIN + GENERAL)
def test_energy_and_spin_averages(name):
    for seed in range(3):
        state, model, psi, apply = random_case(name, seed)
        assert_close(mp.energy(state, model), np.vdot(psi, apply(psi)), 1e-10)
        for pauli in (fock.SX, fock.SZ):
            operator = np.pad(pauli, (0, len(psi) - 2))
            expected = np.vdot(psi, fock.act(operator, psi, 0))
            assert_close(mp.observables.expect(state, model, operator), expected, 1e-10)
