import functools

import jax
import numpy as np
import pytest

import mpolaron_jax as mp

SX, SZ = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
MODES = mp.Modes([1.0, 0.6], [0.7, -0.3])


def test_a_frozen_spin_displaces_each_mode():
    result = mp.exact.diagonalise(mp.SpinBoson(0.0, MODES, epsilon=0.2), n_bosons=[14, 12])
    assert result.energy == pytest.approx(-0.1 - 0.49 / 4 - 0.09 / 2.4, abs=1e-12)
    assert result.sigma_z == pytest.approx(-1.0)
    # |↓⟩ sees the coherent state f = −g/(2ω).
    down = result.vector[1]
    assert (down[1, 0] / down[0, 0], down[0, 1] / down[0, 0]) == pytest.approx((-0.35, 0.25))


def test_one_mode_matches_second_order_in_delta():
    delta, g = 1e-3, 0.8
    result = mp.exact.diagonalise(mp.SpinBoson(delta, mp.Modes([1.0], [g])), n_bosons=25)
    n = np.arange(1, 20)
    second = np.sum(np.exp(-(g**2)) * np.cumprod(g**2 / n) / n)
    expected = -(g**2) / 4 - delta / 2 * np.exp(-(g**2) / 2) - delta**2 / 4 * second
    assert result.energy == pytest.approx(expected, abs=1e-10)


def test_non_commuting_couplings_match_a_dense_matrix():
    system, first, second = (a + a.T for a in np.random.default_rng(1).normal(size=(3, 3, 3)) / 3)
    model = mp.SystemBath(system, [(first, MODES), (second, mp.Modes([0.8], [0.4]))])
    b, one = np.diag(np.sqrt(np.arange(1, 5)), 1), np.eye(5)

    def embed(matrix, k, local):
        return functools.reduce(np.kron, [matrix] + [local if j == k else one for j in range(3)])

    dense = embed(system, 0, one)
    for k, (operator, omega, g) in enumerate(
        [(first, 1, 0.7), (first, 0.6, -0.3), (second, 0.8, 0.4)]
    ):
        dense += omega * embed(np.eye(3), k, b.T @ b) - g * embed(operator, k, b + b.T)
    energies, vectors = np.linalg.eigh(dense)
    result = mp.exact.diagonalise(model, n_bosons=5)
    assert result.energy == pytest.approx(energies[0], abs=1e-12)
    ground = vectors[:, 0]
    assert result.expect(first) == pytest.approx(ground @ embed(first, 0, one) @ ground, abs=1e-10)
    with pytest.raises(ValueError, match="expect"):
        _ = result.sigma_x


@pytest.mark.parametrize("delta", [0.3, -0.3])
def test_parity_sectors_hold_the_unconstrained_ground_state(delta):
    couplings = [(SZ / 2, MODES), (SX / 2, mp.Modes([0.5], [0.2]))]
    pairs = [
        (mp.SpinBoson(delta, MODES), mp.SpinBoson(delta, MODES, epsilon=0.0)),
        tuple(mp.SystemBath(delta * SX / 2, couplings, parity=parity) for parity in (SX, None)),
    ]
    for pair in pairs:
        symmetric, free = (mp.exact.diagonalise(model, n_bosons=7) for model in pair)
        assert symmetric.energy == pytest.approx(free.energy, abs=1e-12)
        assert symmetric.density_matrix == pytest.approx(free.density_matrix, abs=1e-9)
        assert symmetric.sigma_x * delta < 0


def test_a_ground_state_at_zero_energy_is_found():
    model = mp.SpinBoson(0.0, mp.Modes([1.0, 2.0], [0.0, 0.0]))
    assert mp.exact.diagonalise(model, n_bosons=20).energy == pytest.approx(0.0, abs=1e-12)


def test_truncation_tells_a_small_basis_from_a_large_one():
    model = mp.SpinBoson(0.1, mp.Modes([1.0, 0.2], [0.1, 0.6]))
    assert mp.exact.diagonalise(model, n_bosons=4).truncation > 1e-2
    assert mp.exact.diagonalise(model, n_bosons=25).truncation < 1e-12


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="48 modes.*memory.*lower n_bosons"):
        mp.exact.diagonalise(mp.SpinBoson(0.1, mp.PowerLaw(0.1)))
    with pytest.raises(ValueError, match="one for each mode"):
        mp.exact.diagonalise(mp.SpinBoson(0.1, MODES), n_bosons=[4])
    with pytest.raises(TypeError, match="outside jax.jit"):
        jax.grad(lambda delta: mp.exact.diagonalise(mp.SpinBoson(delta, MODES)).energy)(0.1)


@pytest.mark.parametrize("n_bosons", [5, 12])
def test_a_complex_model_matches_the_real_one_that_it_is_rotated_from(n_bosons):
    rng = np.random.default_rng(2)
    system, operator = (a + a.T for a in rng.normal(size=(2, 3, 3)) / 3)
    unitary = np.linalg.qr(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))[0]

    def turn(matrix):
        return unitary @ matrix @ unitary.conj().T

    real, turned = (
        mp.exact.diagonalise(mp.SystemBath(f(system), [(f(operator), MODES)]), n_bosons=n_bosons)
        for f in (np.asarray, turn)
    )
    assert turned.energy == pytest.approx(real.energy, abs=1e-12)
    assert turned.truncation == pytest.approx(real.truncation, abs=1e-12)
    assert turned.density_matrix == pytest.approx(turn(real.density_matrix), abs=1e-9)
    assert turned.expect(turn(operator)) == pytest.approx(real.expect(operator), abs=1e-9)


def test_a_coupling_through_sigma_y_keeps_the_parity():
    couplings = [(np.array([[0, -0.5j], [0.5j, 0]]), MODES)]
    turned = mp.exact.diagonalise(mp.SystemBath(0.15 * SX, couplings, parity=SX))
    assert turned.energy == pytest.approx(mp.exact.diagonalise(mp.SpinBoson(0.3, MODES)).energy)
