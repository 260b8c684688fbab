"""Runs that are easy to get wrong. Each must be right, or say that it has not converged."""

import hostile_runs
import jax.numpy as jnp
import numpy as np
import pytest
from runs import SX, SY, SZ, UP
from scipy.linalg import expm

import mpolaron_jax as mp

slow = pytest.mark.slow
WEAK = mp.PowerLaw(0.01, cutoff="exponential")


def rabi_hamiltonian(delta, g, size=30):
    b = np.diag(np.sqrt(np.arange(1, size)), 1)
    bath = np.kron(np.eye(2), b.T @ b) - g * np.kron(SZ / 2, b + b.T)
    return np.kron(delta / 2 * SX, np.eye(size)) + bath


def spin_error(run, states):
    rho = np.array([psi.reshape(2, -1) @ psi.reshape(2, -1).conj().T for psi in states])
    return np.abs(np.einsum("tij,pji->pt", run.density_matrix - rho, np.array([SX, SY, SZ]))).max()


def flipped(gap, duration):
    """The probability that `WEAK` flips a spin, to second order."""
    omega = np.linspace(0, 40, 40001)
    window = (duration * np.sinc((omega - gap) * duration / (2 * np.pi))) ** 2
    return -np.expm1(-np.trapezoid(0.005 * omega * np.exp(-omega) * window, omega))


@slow
def test_a_jump_on_one_of_the_times_is_followed():
    times, model = np.linspace(0, 4, 5), mp.SpinBoson(1.0, mp.Modes([1.0], [0.5]))
    run = mp.evolve(model, UP, times, 8, drive=[(SX, lambda t: 2.0 * (t > 1))])
    before, after = rabi_hamiltonian(1.0, 0.5), rabi_hamiltonian(5.0, 0.5)
    states = [
        expm(-1j * max(t - 1, 0) * after) @ expm(-1j * min(t, 1) * before)[:, 0] for t in times
    ]
    assert spin_error(run, states) < 2e-3


@slow
def test_the_errors_of_the_steps_do_not_add_up_over_many_periods():
    omega, b = 180 * np.pi, np.diag(np.sqrt(np.arange(1, 14)), 1)
    model = mp.SystemBath(omega * SZ / 2, [(SZ / 2, mp.Modes([1.0], [0.3]))])
    drive = [(SX, lambda t: 0.7 * jnp.cos(omega * t))]
    run = mp.evolve(model, UP, np.linspace(0, 10, 5), 8, drive=drive)
    static = np.kron(SZ / 2, omega * np.eye(14) - 0.3 * (b + b.T)) + np.kron(np.eye(2), b.T @ b)
    period = np.eye(28)
    for phase in 2 * np.pi * (np.arange(200) + 0.5) / 200:
        h = static + 0.7 * np.cos(phase) * np.kron(SX, np.eye(14))
        period = expm(-1j * h / (90 * 200)) @ period
    floquet = np.sum(np.abs(np.linalg.matrix_power(period, 225)[:14, 0]) ** 2)
    assert run.converged
    assert run.populations[1, 0] == pytest.approx(floquet, abs=1e-3)


@slow
def test_the_modes_reach_a_peak_that_only_the_carrier_meets():
    bath = mp.Brownian(0.02, 1.0, 1e-3) + mp.Brownian(0.01, 20.0, 1e-3)
    drive = [(SX, lambda t: np.cos(20 * t))]
    run = mp.evolve(mp.SpinBoson(0.0, bath), UP, [0, 40.0], 8, drive=drive)
    modes = mp.SpinBoson(0.0, mp.Modes([1.0, 20.0], np.sqrt([0.02, 0.2])))
    exact = mp.exact.propagate(modes, UP, [0, 40.0], n_bosons=5, drive=drive, max_step=0.05)
    assert run.converged
    assert run.sigma_z[-1] == pytest.approx(exact.sigma_z[-1], rel=3e-2)


@slow
def test_the_modes_reach_the_gap_of_a_short_pulse_in_a_long_run():
    drive = [(SX / 2, lambda t: jnp.where(t < 10, 4.0, 0.0))]
    run = mp.evolve(mp.SpinBoson(0.0, WEAK), [1, 1], [0, 10.0, 200.0], 8, drive=drive)
    assert run.converged
    assert (1 - run.sigma_x[1]) / 2 == pytest.approx(flipped(4, 10), rel=0.1)


@slow
def test_a_continued_run_that_outgrows_its_modes_says_so():
    first = mp.evolve(mp.SpinBoson(0.1, WEAK), [1, 1], [0, 0.01], 8, horizon=40.01)
    run = mp.evolve(mp.SpinBoson(3.0, WEAK), first, [0.01, 40.01])
    assert run.status == mp.Status.NEEDS_MORE_MODES
    assert "do not reach the frequencies" in run.advice
    assert mp.evolve(mp.SpinBoson(0.1, WEAK), first, [0.01, 40.01]).converged
    whole = mp.evolve(mp.SpinBoson(3.0, WEAK), [1, 1], [0, 40.0], 8)
    assert (1 - whole.sigma_x[-1]) / 2 == pytest.approx(flipped(3, 40), rel=0.1)


@slow
def test_a_long_weak_run_has_the_error_that_it_claims():
    times, model = np.linspace(0, 1000, 5), mp.SpinBoson(1.0, mp.Modes([1.0], [0.002]))
    run = mp.converge_evolution(model, UP, times, max_polarons=64, progress=False)
    error = spin_error(run, [expm(-1j * t * rabi_hamiltonian(1.0, 0.002))[:, 0] for t in times])
    assert run.converged
    assert error < max(run.error.values())


@slow
def test_convergence_goes_on_where_a_small_run_stalls():
    times, model = np.linspace(0, 40, 5), mp.SpinBoson(1.0, mp.Modes([1.0], [2.0]))
    run = mp.converge_evolution(model, UP, times, max_polarons=64, progress=False)
    states = [expm(-1j * t * rabi_hamiltonian(1.0, 2.0, 60))[:, 0] for t in times]
    assert spin_error(run, states) < 1e-2


def assert_right_or_sent_elsewhere(run, found, heom):
    if run.converged:
        assert found == pytest.approx(heom, rel=3e-2)
    else:
        assert run.status == mp.Status.NEEDS_MORE_POLARONS
        assert "mp.OpenSystem" in run.advice


@slow
def test_a_warm_spin_does_not_leave_equilibrium_unflagged():
    model = mp.SpinBoson(1.0, mp.Brownian(0.5**2 / (2 * 1.2**2), 1.2, 1.0))
    run = mp.evolve(model, UP, np.linspace(0, 80, 11), temperature=0.6)
    assert_right_or_sent_elsewhere(run, run.sigma_x[-1], -0.6706)


@slow
def test_a_warm_trimer_is_not_wrong_unflagged_after_a_picosecond():
    sites = [[200, -87.7, 5.5], [-87.7, 320, 30.8], [5.5, 30.8, 0]]
    model = mp.systems.exciton(sites, mp.DrudeLorentz(35.0, 106.18))
    run = mp.evolve(model, [1, 0, 0], np.linspace(0, 0.188365, 51), temperature=77 * 0.6950348)
    assert_right_or_sent_elsewhere(run, run.populations[-1, 2], 0.2933)


@slow
def test_a_few_hostile_runs_of_each_kind():
    assert hostile_runs.main(2 * len(hostile_runs.KINDS)) == 0
