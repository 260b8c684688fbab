"""What the tests of open systems share: operators, a few systems, and the comparison."""

import numpy as np

import mpolaron_jax as mp

X, Y, Z = np.array([[0, 1.0], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
LOWER, EXCITED, ONE = np.array([[0, 0], [1.0, 0]]), np.diag([1.0, 0]), np.eye(2)
UP, DOWN, TILTED = np.array([1.0, 0]), np.array([0, 1.0]), np.array([0.6, 0.8j])

# A quantum dot, in picoseconds: Σ g² δ(ω − ω_k) = 0.027 ω³ exp(−(ω/2.2)²), at 4 K.
PHONONS, FOUR_KELVIN = mp.PowerLaw(0.027 * 2.2**2 / 2, 3, 2.2, "gaussian"), 0.52


def ohmic(alpha, omega_c=5.0):
    return mp.PowerLaw(alpha, 1, omega_c, "exponential")


def spin(bath, temperature, jumps=(), delta=1.0, epsilon=0.4):
    return mp.OpenSystem(mp.SpinBoson(delta, bath, epsilon), temperature, jumps)


def warm_spin(jumps=()):
    return spin(mp.DrudeLorentz(0.4, 1.5), 0.8, jumps)


def dot(decay, hamiltonian=0 * X):
    model = mp.SystemBath(hamiltonian, [(EXCITED, PHONONS)])
    return mp.OpenSystem(model, FOUR_KELVIN, [(LOWER, decay)])


def pure(psi):
    return np.outer(psi, np.conj(psi))


def assert_within(found, expected, tolerance, of_peak=False):
    """`pytest -rP` shows each difference."""
    found, expected = np.asarray(found), np.asarray(expected)
    miss = np.abs(found - expected).max() / (np.abs(expected).max() if of_peak else 1)
    print(f"off by {miss:.1e}{' of the peak' * of_peak}; allowed {tolerance:.1e}")
    assert miss <= tolerance


def converged(result):
    assert result.converged, result.advice
    return result


def assert_run(run, judged, atol=1e-3):
    """The judge, a pair of values and their uncertainty, must be better than the run."""
    expected, uncertainty = judged
    assert uncertainty <= atol / 2
    assert_within(converged(run).density_matrix, expected, atol)
