"""`converge_evolution` and `correlation`."""

import jax
import numpy as np
import pytest
from runs import CURVES, SX, SY, SZ, TIMES, UP, few_modes, spin_errors, spin_model
from scipy.sparse.linalg import expm_multiply

import mpolaron_jax as mp
from mpolaron_jax.exact.diagonalisation import fock_hamiltonian

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize("name", [name for name in CURVES if name != "warm"])
def test_the_error_holds_on_the_reference_curves(name):
    case = CURVES[name]
    run = mp.converge_evolution(spin_model(case), UP, case["times"], 3e-3, max_polarons=128)
    assert run.converged and max(run.error.values()) <= 3e-3
    for quantity, error in spin_errors(run, case).items():
        assert error - case["uncertainty"] <= min(run.error[quantity], 3e-3)
    assert run.history["n_polarons"][-1] == run.n_polarons
    assert np.array_equal(run.history["sigma_z"][-1], run.sigma_z)


@slow
def test_the_steps_do_not_follow_round_off_at_the_tightest_tolerance():
    case = CURVES["strong"]
    run = mp.evolve(spin_model(case), UP, case["times"], tolerance=1e-6, max_steps=2000)
    assert run.converged
    assert max(spin_errors(run, case).values()) < 1e-2


@slow
def test_samples_are_added_until_the_error_holds():
    model = mp.SpinBoson(1.0, mp.Modes([0.5], [0.4]), 0.3)
    run = mp.converge_evolution(
        model, UP, TIMES, 0.06, temperature=3.0, n_samples=8, progress=False
    )
    exact = mp.exact.propagate(model, UP, TIMES, temperature=3.0, n_bosons=70)
    assert run.converged
    assert run.n_samples > 8
    assert np.abs(run.sigma_z - exact.sigma_z).max() <= run.error["sigma_z"] <= 0.06


def test_giving_up_is_reported(capsys):
    run = mp.converge_evolution(few_modes(), UP, TIMES, 1e-3, max_polarons=16)
    assert run.status == mp.Status.NEEDS_MORE_POLARONS
    assert "Raise max_polarons" in str(run)
    assert "adding polarons" in capsys.readouterr().err
    exact = mp.exact.propagate(few_modes(), UP, TIMES, n_bosons=8)
    assert np.abs(run.sigma_z - exact.sigma_z).max() < run.error["sigma_z"]


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(lambda delta: mp.converge_evolution(few_modes(delta), UP, TIMES))(1.0)
    with pytest.raises(TypeError, match="max_polarons"):
        mp.converge_evolution(few_modes(), UP, TIMES, n_polarons=8)
    with pytest.raises(ValueError, match="0 or greater"):
        mp.correlation(few_modes(), SZ, SZ, [-1.0, 0.0])
    with pytest.raises(ValueError, match="2 × 2"):
        mp.correlation(few_modes(), np.eye(3), SZ, TIMES)


@pytest.mark.parametrize(
    ("a", "b", "start"), [pytest.param(SZ, SZ, 0.0, marks=slow), (SX + 1j * SY, 3 * SY + SZ, 0.5)]
)
def test_a_correlation_matches_the_fock_space(a, b, start):
    model = few_modes()
    ground, modes = mp.exact.diagonalise(model, n_bosons=8), model.modes
    matrices = np.asarray(model.hamiltonian), np.asarray(model.operators)[[0, 0, 1]]
    h = fock_hamiltonian(*matrices, np.array(modes.frequencies), np.array(modes.couplings), [8] * 3)
    bra, ket = (np.tensordot(x, ground.vector, 1).ravel() for x in (a.conj().T, b))
    expected = [
        np.exp(1j * ground.energy * t) * np.vdot(bra, expm_multiply(-1j * t * h, ket))
        for t in TIMES + start
    ]
    found = mp.correlation(model, a, b, TIMES + start)
    assert np.abs(found - np.array(expected)).max() < 2e-3 * np.abs(expected).max()
