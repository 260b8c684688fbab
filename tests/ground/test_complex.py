"""Complex Hermitian models, and complex states."""

import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from references import near

import mpolaron_jax as mp
from mpolaron_jax import observables as obs

X, Y, Z = (mp.systems.pauli(axis, 0, 1) for axis in "xyz")
MODES = mp.Modes([1.0], [0.9]), mp.Modes([0.6], [0.4])
FOCK = 20


def model_of(field, parity=False):
    """No basis makes σx, σy and σz real at once."""
    baths = [(Z / 2, MODES[0]), (Y / 2, MODES[1])]
    return mp.SystemBath(0.3 * X + field * (Y + Z), baths, X if parity else None)


@pytest.mark.slow
@pytest.mark.parametrize("field, parity", [(0.1, False), (0.0, True)])
def test_ground_state_its_derivative_and_its_file(field, parity, tmp_path):
    result = mp.ground_state(model_of(field, parity))
    right = mp.exact.diagonalise(model_of(field, parity), n_bosons=FOCK)
    assert result.converged and -1e-10 < result.energy - right.energy < 1e-7
    np.testing.assert_allclose(result.density_matrix, right.density_matrix, atol=1e-6)
    assert mp.variance(result) < 1e-6
    mp.save(tmp_path / "a.nc", result)
    jax.tree.map(np.testing.assert_array_equal, mp.load(tmp_path / "a.nc"), result)
    if not parity:
        up, down = (mp.exact.diagonalise(model_of(0.1 + h), n_bosons=FOCK) for h in (1e-5, -1e-5))
        slope = jax.grad(lambda field: mp.ground_state(model_of(field)).expect(Y))(0.1)
        assert slope == near((up.expect(Y) - down.expect(Y)) / 2e-5, rel=1e-4)


def test_observables_of_a_complex_state_against_its_fock_vector():
    rng = np.random.default_rng(0)
    weights, f, vectors = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((3,), (3, 2), (3, 2)))
    f *= 0.3
    state, model = mp.Expansion(weights, f, vectors), model_of(0.1)
    b, one = np.diag(np.sqrt(np.arange(1, FOCK)), 1), np.eye(FOCK)

    def displacement(z):
        return scipy.linalg.expm(z * b.T - np.conj(z) * b)

    def whole(*parts):
        return functools.reduce(np.kron, parts)

    terms = zip(weights, vectors, f, strict=True)
    ket = sum(c * whole(v, *(displacement(z)[:, 0] for z in row)) for c, v, row in terms)
    ket /= np.linalg.norm(ket)

    def mean(*parts):
        return np.vdot(ket, whole(*parts) @ ket).real

    spin, x, p, n = np.eye(2), (b + b.T) / 2**0.5, 1j * (b.T - b) / 2**0.5, b.T @ b
    h = (
        whole(np.asarray(model.hamiltonian), one, one)
        + whole(spin, n, one)
        + 0.6 * whole(spin, one, n)
    )
    h -= (0.9 * whole(Z, x, one) + 0.4 * whole(Y, one, x)) / 2**0.5
    rho = ket.reshape(2 * FOCK, FOCK) @ ket.reshape(2 * FOCK, FOCK).conj().T
    shift = displacement((0.3 - 0.5j) / 2**0.5)
    mirror = shift @ np.diag((-1.0) ** np.arange(FOCK)) @ shift.conj().T
    for got, right in (
        (mp.energy(state, model), mean(h)),
        (mp.variance(state, model), mean(h @ h) - mean(h) ** 2),
        (obs.expect(state, model, Y), mean(Y, one, one)),
        (obs.occupations(state, model)[1], mean(spin, one, n)),
        (obs.mean_displacement(state, model, operator=Y)[0], mean(Y, x, one) / 2**0.5),
        (
            obs.correlations(state, model, kind="momentum")[0, 1],
            mean(spin, p, p) - mean(spin, p, one) * mean(spin, one, p),
        ),
        (obs.mode_density_matrix(state, model, 0), rho),
        (obs.mode_entropy(state, model)[0], 1 - np.vdot(rho, rho).real),
        (obs.wigner(state, model, 0, [0.3], [-0.5])[0, 0], mean(spin, mirror, one) / np.pi),
    ):
        np.testing.assert_allclose(got, right, atol=1e-9)
