"""The generator's parts, against plain matrices and exact correlation functions."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import mpolaron_jax as mp
from mpolaron_jax.dynamics.open.exponential import propagate_dense
from mpolaron_jax.memory import oscillators, resolvent, superoperators
from mpolaron_jax.memory.couplings import couplings_of
from mpolaron_jax.memory.environment import Baths
from mpolaron_jax.memory.generator import Action, Generator, contacts_of, liouvillian
from mpolaron_jax.memory.krylov import Krylov
from mpolaron_jax.memory.peaks import Peaks
from mpolaron_jax.memory.products import product_states
from mpolaron_jax.memory.scales import Motion


def complex_normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_liouvillian_acts_on_any_matrix_as_lindblads_equation():
    h, jump, x = complex_normal(0, 3, 3, 3)
    h, loss = h + h.conj().T, jump.conj().T @ jump
    right = -1j * (h @ x - x @ h) + 0.3 * (jump @ x @ jump.conj().T - (loss @ x + x @ loss) / 2)
    matrix = liouvillian(h, jump[None], np.array([0.3]))
    np.testing.assert_allclose(superoperators.decoded(matrix @ superoperators.encoded(x)), right)
    assert np.isrealobj(matrix)


def generator_of(model):
    couplings, hamiltonian = couplings_of(mp.OpenSystem(model, 1.0)), np.asarray(model.hamiltonian)
    baths = Baths(couplings, Motion(hamiltonian[None], np.zeros(()), np.ones(())))
    system = liouvillian(hamiltonian, np.zeros((0, *hamiltonian.shape)), np.zeros(0))
    return Generator(system, contacts_of(couplings), baths.environment(16, True))


def test_action_and_its_transpose_are_the_formed_generator():
    """Five sites, so that each bath touches only some entries."""
    generator = generator_of(mp.systems.ring(5, 1.0, mp.DrudeLorentz(0.3, 1.0)))
    assert all(contact.entries is not None for contact in generator.contacts)
    action, matrix = Action(np, generator), generator.dense(np)
    x = complex_normal(1, *generator.shape)
    np.testing.assert_allclose(action(x).ravel(), matrix @ x.ravel(), atol=1e-11)
    np.testing.assert_allclose(action.transposed(x).ravel(), x.ravel() @ matrix, atol=1e-11)
    np.testing.assert_allclose(
        action.observe(x)[1:].sum(0), action(x)[0] - generator.system @ x[0], atol=1e-11
    )


@pytest.mark.parametrize("shift", [1e-3, 0.5], ids=["moments", "Fock space"])
def test_oscillator_has_the_correlation_functions_of_its_pole(shift):
    peak, temperature = Peaks(np.array([1.0 - 0.05j]), np.array([shift * (1 + 0.1j)])), 0.4
    states = oscillators.states_of(peak, temperature, np.array([-0.5, 0.5]), 10.0, False)
    assert states.fock == (shift > 0.1)
    a0, ax, ay = oscillators.oscillator_memory(peak, temperature, states.first(200), 2)
    found = ax[:, 0] @ expm(2.0 * a0) @ (ax + 1j * ay)[:, :, 0].T
    bosons, phase = 1 / np.expm1(peak.poles[0] / temperature), np.exp(-2j * peak.poles[0])
    emitted, absorbed = (peak.weights[0] * n * phase for n in (bosons + 1, bosons))
    mixing = np.array([[1, -1j], [1j, 1]])
    np.testing.assert_allclose(found, mixing * emitted + (mixing * absorbed).conj(), rtol=1e-6)


def test_products_hold_all_below_them_and_the_first_states_of_a_faint_memory():
    weights = [0.5 ** np.arange(9), 0.3 ** np.arange(9), np.append(1, 1e-9 * 0.5 ** np.arange(8))]
    states = {tuple(row) for row in product_states(weights, 20, 4).tolist()}
    assert len(states) == 20 and (0, 0, 3) in states
    for state in states:
        assert all(min(x) < 0 or tuple(x) in states for x in state - np.eye(3, dtype=int))


@pytest.mark.parametrize("xp", [np, jnp])
def test_repeated_squaring_at_uneven_times(xp):
    matrix = complex_normal(2, 6, 6).real
    matrix = matrix - matrix.T - 1e-4 * np.eye(6)
    times, start = np.array([0.0, 1e-7, 0.37, 5.0, 1234.5]), np.arange(6.0)
    found = propagate_dense(xp, xp.asarray(matrix), xp.asarray(start), xp.asarray(times))
    np.testing.assert_allclose(found, [expm(t * matrix) @ start for t in times], atol=1e-6)


@pytest.mark.parametrize("direct", [False, True], ids=["GMRES", "Hessenberg"])
@pytest.mark.parametrize("transposed", [False, True])
def test_solvers_of_the_resolvent_with_an_oscillator(direct, transposed):
    bath = mp.DrudeLorentz(0.1, 1.0) + mp.Brownian(0.1, 1.2, 0.1)
    generator = generator_of(mp.SpinBoson(1.0, bath, 0.3))
    solver = resolvent._Hessenberg(generator) if direct else Krylov(np, generator)
    source, matrix = complex_normal(3, *generator.shape), generator.dense(np)
    found = solver.solve(0.7j, source, 1e-10, transposed).ravel()
    residual = 0.7j * found - (matrix.T if transposed else matrix) @ found - source.ravel()
    assert np.abs(residual).max() < 1e-8
