"""Steady states, heat currents and correlation functions."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from references import BETHE
from spins import (
    DOWN,
    EXCITED,
    LOWER,
    ONE,
    TILTED,
    UP,
    X,
    Z,
    assert_within,
    converged,
    dot,
    ohmic,
    pure,
    spin,
    warm_spin,
)
from stationary_judges import Hierarchy

import mpolaron_jax as mp

TIMES = np.linspace(0, 8, 17)


@pytest.mark.parametrize(
    ("n_baths", "expected"),
    [(1, [0.49695149, -0.00308353 + 0.00253509j]), (2, [0.49405896, -0.00526752 + 0.00600586j])],
)
def test_the_model_of_hierarchical_eom(n_baths, expected):
    """From HierarchicalEOM.jl's test M_Boson.jl. The values are converged ones, by QuTiP's HEOM."""
    operator = np.array([[0.1234, 0.1357 + 0.2468j], [0.1357 - 0.2468j, 0.5678]])
    pairs = [(operator, mp.DrudeLorentz(0.145, 0.6464))] * n_baths
    model = mp.SystemBath([[0.6969, 0.4364], [0.4364, 0.3215]], pairs)
    system = mp.OpenSystem(model, 0.7414, [np.array([[0, 0.145 - 0.7414j], [0.145 + 0.7414j, 0]])])
    assert_within(converged(mp.steady_state(system, 1e-5)).density_matrix[0], expected, 2e-5)


def test_a_warm_spin_is_not_in_the_gibbs_state_of_its_own_hamiltonian():
    system = warm_spin()
    rest = converged(mp.steady_state(system))
    assert_within(rest.density_matrix, Hierarchy(system, 6, 5).steady()[0], 2e-4)
    gibbs = scipy.linalg.expm(-np.asarray(system.hamiltonian) / 0.8)
    assert np.abs(rest.density_matrix - gibbs / np.trace(gibbs)).max() > 5e-3
    assert rest.unique
    assert_within(rest.heat_currents, 0, 1e-9)


@pytest.mark.parametrize(("alpha", "delta"), [(0.1, 0.2), (0.3, 0.2)])
@pytest.mark.slow
def test_the_cold_limit_is_the_ground_state(alpha, delta):
    model = mp.SpinBoson(delta, ohmic(alpha, 1.0))
    expected = mp.ground_state(model, 8).sigma_x
    for temperature in (0.0, 1e-3 * delta):
        rest = converged(mp.steady_state(mp.OpenSystem(model, temperature), 3e-4))
        assert_within(rest.sigma_x, expected, 1e-3)


@pytest.mark.slow
def test_a_cold_spin_has_the_coherence_of_the_bethe_ansatz():
    row = next(x for x in BETHE if x["alpha"] == 0.3 and x["epsilon"] == 0)
    rest = converged(mp.steady_state(spin(ohmic(0.3, 1.0), 0.0, (), row["delta"], 0.0), 3e-4))
    assert_within(abs(rest.sigma_x), abs(row["sigma_x"]), 1e-3)


def two_spins(temperatures, jumps=()):
    hamiltonian = 0.5 * np.kron(Z, ONE) + 0.6 * np.kron(ONE, Z) + 0.2 * np.kron(X, X)
    bath = mp.DrudeLorentz(0.03, 1.0)
    model = mp.SystemBath(hamiltonian, [(np.kron(X, ONE), bath), (np.kron(ONE, X), bath)])
    return mp.OpenSystem(model, temperatures, jumps)


def test_heat_flows_through_two_spins():
    system = two_spins([1.5, 0.8])
    rest, heom = converged(mp.steady_state(system)), Hierarchy(system, 4, 2)
    state = heom.steady()
    assert_within(rest.density_matrix, state[0], 2e-4)
    assert_within(rest.heat_currents, heom.currents(state), 3e-3, of_peak=True)
    assert rest.heat_currents[0] > 0
    assert_within(rest.heat_currents.sum() / rest.heat_currents[0], 0, 1e-6)


def test_no_heat_flows_between_different_baths_at_one_temperature():
    model = mp.SystemBath(X / 2, [(Z / 2, ohmic(0.05)), ((X + Z) / 3, mp.DrudeLorentz(0.2, 1.0))])
    level, sloped = (
        converged(mp.steady_state(mp.OpenSystem(model, x), 1e-5)) for x in (1.0, [1.0, 0.5])
    )
    assert_within(level.heat_currents / sloped.heat_currents[0], 0, 3e-3)


def test_the_baths_supply_what_a_jump_takes():
    system = warm_spin([(LOWER, 0.2)])
    rest = converged(mp.steady_state(system))
    rho = np.asarray(rest.density_matrix)
    change = 0.2 * (LOWER @ rho @ LOWER.T - (EXCITED @ rho + rho @ EXCITED) / 2)
    assert_within(rest.heat_currents, -np.trace(system.hamiltonian @ change), 1e-6, of_peak=True)


def test_a_weak_rotating_wave_bath_leads_to_its_gibbs_state():
    system = mp.OpenSystem(EXCITED, 0.7, rotating=[(LOWER, mp.PowerLaw(1e-5, 2, 2.0, "gaussian"))])
    assert_within(
        converged(mp.steady_state(system)).populations[0], 1 / (1 + np.exp(1 / 0.7)), 2e-4
    )


def test_a_run_from_the_steady_state_rests_until_it_is_driven():
    system, heom = warm_spin(), Hierarchy(warm_spin(), 6, 4)
    rest = mp.steady_state(system)
    assert_within(converged(mp.evolve(system, rest, TIMES)).density_matrix, heom.steady()[0], 1e-3)
    pushed = Hierarchy(spin(system.baths[0], 0.8, epsilon=1.4), 6, 4).run(heom.steady(), TIMES)
    run = converged(mp.evolve(system, rest, TIMES, drive=[(Z / 2, lambda t: 1.0)]))
    assert_within(run.density_matrix, pushed[:, 0], 1e-3)


DARK = np.array([1, -1, 0]) / 2**0.5
SEVERAL = {
    "a conserved quantity": (spin(ohmic(0.1), 0.5, delta=0.0), TILTED, np.diag([0.36, 0.64])),
    "a dark state": (
        mp.OpenSystem(np.diag([1.0, 1, 0]), jumps=[np.outer([0, 0, 1], [1, 1, 0])]),
        [1, 0, 0],
        (pure(DARK) + np.diag([0, 0, 1])) / 2,
    ),
    "no damping": (mp.OpenSystem(X), UP, ONE / 2),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_the_start_chooses_among_several_steady_states(name):
    system, initial, expected = SEVERAL[name]
    unchosen = mp.steady_state(system)
    assert not unchosen.converged and not unchosen.unique
    assert "not unique" in unchosen.advice and "initial" in unchosen.advice
    chosen = converged(mp.steady_state(system, initial=initial))
    assert not chosen.unique
    assert_within(chosen.density_matrix, expected, 1e-4)


@pytest.mark.slow
def test_a_large_system_takes_the_iterative_solver():
    """A spin beside a damped ladder that it does not touch, in a basis that mixes the two."""
    small, ladder = warm_spin(), np.diag(np.sqrt(np.arange(1.0, 6)), 1)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]

    def both(a, b):
        return basis @ np.kron(a, b) @ basis.T

    hamiltonian = both(small.hamiltonian, np.eye(6)) + both(ONE, ladder.T @ ladder)
    model = mp.SystemBath(hamiltonian, [(both(Z / 2, np.eye(6)), small.baths[0])])
    system = mp.OpenSystem(model, 0.8, [(both(ONE, ladder), 0.4), (both(ONE, ladder.T), 0.2)])
    heom, gibbs = Hierarchy(small, 6, 4), np.diag(0.5 ** np.arange(6))
    rest = converged(mp.steady_state(system))
    assert rest.size * 12**2 > 2500  # the largest generator that is factorised
    assert_within(rest.density_matrix, both(heom.steady()[0], gibbs / gibbs.sum()), 1e-4)
    omega = np.linspace(0.1, 3, 8)
    chi = converged(mp.susceptibility(system, omega, both(Z, np.eye(6)))).chi
    assert_within(chi, heom.susceptibility(Z, omega), 3e-3, of_peak=True)


def test_without_a_bath_the_steady_state_spectrum_and_g2_are_qutips():
    hamiltonian, jumps = 1.5 * X + 0.3 * Z, [LOWER, 0.3 * Z, 0.2 * LOWER.T]
    system, omega = mp.OpenSystem(hamiltonian, jumps=jumps), np.linspace(-5, 5, 20)
    h, lower, c_ops = qutip.Qobj(hamiltonian), qutip.Qobj(LOWER), [qutip.Qobj(x) for x in jumps]
    rho = qutip.steadystate(h, c_ops)
    assert_within(converged(mp.steady_state(system)).density_matrix, rho.full(), 1e-8)
    power = converged(mp.power_spectrum(system, LOWER, omega))
    assert_within(power.spectrum, qutip.spectrum(h, omega, c_ops, lower.dag(), lower), 1e-8)
    assert_within(power.coherent, abs(qutip.expect(lower, rho)) ** 2, 1e-8)
    options = {"atol": 1e-13, "rtol": 1e-12}
    expected = qutip.coherence_function_g2(h, rho, TIMES, c_ops, lower, options=options)[0]
    pairs = mp.correlation(system, EXCITED, LOWER, TIMES, c=LOWER.T)
    assert_within(pairs / rho[0, 0] ** 2, expected, 1e-8)


def test_the_bath_remembers_across_the_operators():
    system = warm_spin([(LOWER, 0.3)])
    heom = Hierarchy(system, 6, 4)
    state = heom.steady()
    for a, b, c in ((LOWER.T, LOWER, ONE), (EXCITED, LOWER, LOWER.T), (X, Z, LOWER)):
        expected = heom.correlation(a, b, TIMES, c, state)
        assert_within(mp.correlation(system, a, b, TIMES, c=c), expected, 1e-3, of_peak=True)
    regression = heom.correlation(a, b, TIMES, c, heom.product(state[0]))
    assert np.abs(regression - expected).max() > 0.01 * np.abs(expected).max()


def test_a_correlation_after_a_run():
    system = warm_spin()
    heom = Hierarchy(system, 6, 4)
    state = heom.run(heom.product(pure(DOWN)), [0, 1.5])[-1]
    found = mp.correlation(system, X, Z, TIMES, initial=mp.evolve(system, DOWN, [0, 1.5]))
    assert_within(found, heom.correlation(X, Z, TIMES, ONE, state), 1e-3, of_peak=True)


def test_the_photons_of_a_driven_quantum_dot_come_one_by_one():
    system, times = dot(0.05, 0.4 * X), np.linspace(0, 30, 31)
    heom = Hierarchy(system, 3, 6, duration=8.0)
    found = mp.correlation(system, EXCITED, LOWER, times, c=LOWER.T)
    expected = heom.correlation(EXCITED, LOWER, times, LOWER.T, heom.steady())
    assert abs(found[0]) < 1e-12
    assert_within(found, expected, 2e-3, of_peak=True)
