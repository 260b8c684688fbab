"""Every block of a model gets its search, and empty levels respond.

The models have four levels and two modes, and share one compiled program with the special points.
"""

import jax
import numpy as np
import pytest
from references import near
from special_points import POLARONS, Parameters, exact, exact_derivatives, solve

import mpolaron_jax as mp

Z1, Z2 = (mp.systems.pauli("z", spin, 2) / 2 for spin in (0, 1))
EXCHANGE = np.array([[0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0.0]])
ANY = np.ones((4, 4)) + np.diag([0.0, 1, 2, 4])


def parameters(hamiltonian, operators, coupling):
    return Parameters(hamiltonian, np.stack(operators), np.ones(2), np.full(2, coupling))


def check(p, change=ANY):
    direction = jax.tree.map(np.zeros_like, p)._replace(hamiltonian=change)
    values, slopes, converged = solve(p, direction, 1.0, POLARONS)
    right = exact(p)
    assert converged and values[-1] == near(right.energy, abs=2e-6)
    np.testing.assert_allclose(values[:-1], right.density_matrix.ravel(), atol=1e-4)
    expected = exact_derivatives(p, direction, right)
    np.testing.assert_allclose(slopes, expected, atol=2e-3 * abs(expected).max())
    return values[-1]


@pytest.mark.parametrize("link", [0, 1e-12, 1e-7, 1e-4])
@pytest.mark.parametrize("rotated", [False, True])
def test_the_block_that_is_higher_with_one_polaron_wins(link, rotated):
    rotation = np.linalg.eigh(ANY)[1] if rotated else np.eye(4)
    matrices = (0.32 * (Z1 + Z2) + EXCHANGE + link * ANY, Z1, Z2)
    hamiltonian, *operators = (rotation @ matrix @ rotation.T for matrix in matrices)
    energy = check(parameters(hamiltonian, operators, 1.5))
    assert link > 1e-7 or energy == near(-1.510784, abs=2e-6)


@pytest.mark.parametrize("exchange", [0.5, 0.62, 0.8])
def test_a_singlet_that_no_level_of_the_coupling_shows(exchange):
    field = 0.25 * (mp.systems.pauli("x", 0, 2) + mp.systems.pauli("x", 1, 2))
    heisenberg = exchange * (EXCHANGE + 2 * Z1 @ Z2) * 1.3
    check(parameters(field + heisenberg, [Z1 + Z2, 0 * Z1], 1.0))


@pytest.mark.parametrize("link", [0, 1e-9, 1e-5])
def test_levels_that_are_cut_off_respond(link):
    hamiltonian = np.diag([0, 0.1, 0.5, 0.4]) + link * np.fliplr(np.eye(4))
    hamiltonian[0, 1] = hamiltonian[1, 0] = 0.3
    check(parameters(hamiltonian, [np.diag([1.0, 0, 0, -1]), np.diag([0, 1.0, -0.5, 0])], 0.6))


def test_two_blocks_that_tie_have_no_derivative():
    p = parameters(np.kron(np.eye(2), [[0, 0.3], [0.3, 0.1]]), [Z1 * Z2 * 2, Z2], 0.8)
    direction = jax.tree.map(np.zeros_like, p)._replace(hamiltonian=ANY)
    values, slopes, converged = solve(p, direction, 1.0, POLARONS)
    assert converged and values[-1] == near(exact(p).energy, abs=1e-6)
    assert np.isnan(slopes).all()


@pytest.mark.slow
def test_reverse_mode_at_zero_hopping_and_no_second_derivative():
    def coherence(t):
        h = np.array([[0, 0.3, 0], [0.3, 0.1, 0], [0, 0, 0.5]]) + t * np.fliplr(np.diag([1, 0, 1]))
        return mp.ground_state(mp.systems.exciton(h, mp.Modes([1.0], [0.6])), 4).density_matrix[
            0, 2
        ]

    assert jax.grad(coherence)(0.0) == near(-0.61674, rel=1e-4)
    assert np.isnan(jax.jacfwd(jax.jacfwd(coherence))(0.0))


@pytest.mark.slow
def test_a_warm_start_in_the_wrong_block_is_left():
    def model(field):
        mode = mp.Modes([1.0], [1.5])
        return mp.SystemBath(field * (Z1 + Z2) + EXCHANGE, [(Z1, mode), (Z2, mode)])

    polarised = mp.ground_state(model(0.6))
    assert polarised.expect(Z1 + Z2) == near(-1)
    assert mp.ground_state(model(0.32), init=polarised).energy == near(-1.510784, rel=1e-5)
