"""The solver's states obey the paper's closed forms for one and two polarons."""

import fock
import numpy as np
import pytest
from scipy.optimize import fsolve

import mpolaron_jax as mp

DELTA = 0.01


def wilson_modes(alpha, size=33):
    """From 33 to 48 modes share the compiled search of a continuum."""
    scale = 2.0 ** -np.arange(size)
    return 7 / 9 * scale, np.sqrt(0.75 * alpha) * scale


def solve(alpha, n_polarons, epsilon=None):
    model = mp.SpinBoson(DELTA, mp.Modes(*wilson_modes(alpha)), epsilon)
    result = mp.ground_state(model, n_polarons)
    assert result.converged
    return result


def overlap(a, b):
    return np.exp(-np.sum((a - b) ** 2) / 2)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.7])
def test_silbey_harris(alpha):
    omega, g = wilson_modes(alpha)
    delta_r = DELTA
    for _ in range(500):
        f = g / 2 / (omega + delta_r)
        delta_r = DELTA * overlap(f, -f)
    result = solve(alpha, 1)
    np.testing.assert_allclose(result.state.displacements[0], f, atol=1e-5)
    assert float(result.sigma_x) == pytest.approx(-delta_r / DELTA, rel=1e-5)
    assert float(result.energy) == pytest.approx(-delta_r / 2 + omega @ f**2 - g @ f, rel=1e-12)
    observed = mp.observables.silbey_harris_tunnelling(result.model)
    assert float(observed) == pytest.approx(delta_r, rel=1e-10, abs=0)


@pytest.mark.parametrize("alpha, epsilon", [(0.2, 1e-3), (0.4, -1e-4)])
def test_asymmetric_silbey_harris(alpha, epsilon):
    omega, g = wilson_modes(alpha)

    def displacements(chi, sigma_z):  # the printed form has ∓, and ε̃ = χ⟨σz⟩
        return [g * (chi * sigma_z + z * omega) / (2 * omega * (chi + omega)) for z in (1, -1)]

    def mismatch(unknowns):
        """The spin is in the ground state of the bias and tunnelling that the bath leaves it."""
        chi, sigma_z = np.exp(unknowns[0]), np.tanh(unknowns[1])
        up, down = displacements(chi, sigma_z)
        tunnelling = DELTA * overlap(up, down)
        bias = epsilon + omega @ (up**2 - down**2) - g @ (up + down)
        return np.log(np.hypot(bias, tunnelling) / chi), unknowns[1] + np.arcsinh(bias / tunnelling)

    log_chi, angle = fsolve(mismatch, [np.log(DELTA / 4), 0.0], xtol=1e-10)
    up, down = displacements(np.exp(log_chi), np.tanh(angle))
    result = solve(alpha, 1, epsilon)
    np.testing.assert_allclose(result.state.displacements[:, 0], [up, down], atol=1e-5)
    assert float(result.sigma_z) == pytest.approx(np.tanh(angle), rel=1e-5)
    assert float(result.sigma_x) == pytest.approx(-overlap(up, down) / np.cosh(angle), rel=1e-5)
    assert np.tanh(angle) * epsilon < 0


@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.8])
def test_two_polarons(alpha):
    omega, g = wilson_modes(alpha)
    result = solve(alpha, 2)
    (c1, c2), (f1, f2) = np.asarray(result.state.weights), np.asarray(result.state.displacements)
    mutual = c1 * c2 * overlap(f1, f2)
    mirrored = DELTA / 2 * c1 * c2 * overlap(-f1, f2)

    def closed_form(energy):
        exchange = mutual * (omega @ (f1 * f2) - g @ (f1 + f2) / 2 - energy)
        d1 = c1**2 * (omega + DELTA * overlap(f1, -f1)) + mirrored - exchange
        d2 = c2**2 * (omega + DELTA * overlap(f2, -f2)) + mirrored - exchange
        d12 = mutual * omega + mirrored + exchange
        a1, a2 = c1**2 + mutual, c2**2 + mutual
        return g / 2 * np.array([a1 * d2 - a2 * d12, a2 * d1 - a1 * d12]) / (d1 * d2 - d12**2)

    np.testing.assert_allclose([f1, f2], closed_form(float(result.energy)), atol=1e-5)
    assert abs(closed_form(0.0) - [f1, f2]).max() > 0.01  # as printed, without E
    assert np.all(f1 > 0) and f2[0] > 0 > f2[-1]  # a polaron and an antipolaron


@pytest.mark.slow
def test_variance_of_a_nearly_exact_state():
    """It is near 1e-14, where ⟨H²⟩ − ⟨H⟩² would be off by several parts in 10,000."""
    omega, g, delta = np.array([1.0]), np.array([1.2]), 1e-5
    result = mp.ground_state(mp.SpinBoson(delta, mp.Modes(omega, g)), 2)
    psi = fock.multi_polaron(*map(np.asarray, (result.state.weights, result.state.displacements)))
    expected = fock.variance(fock.hamiltonian(delta / 2 * fock.SX, [fock.SZ / 2], omega, g), psi)
    assert 0 < expected < 1e-12
    assert float(mp.variance(result.state, result.model)) == pytest.approx(
        expected, rel=1e-6, abs=0
    )
