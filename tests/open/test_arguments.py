"""What open systems accept, and what they say about the rest."""

import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.dynamics.open import history, runge_kutta

X, Z = np.array([[0, 1.0], [1, 0]]), np.diag([1.0, -1])
LOWER = [[0, 0], [1, 0]]
BATH = mp.PowerLaw(0.1, 1, 5.0, "exponential")
SPIN = mp.SpinBoson(1.0, BATH)
WARM = mp.OpenSystem(SPIN, 0.5)
TIMES = [0.0, 1.0]


def with_rate(rate):
    return mp.OpenSystem(X, jumps=[(LOWER, rate)])


REFUSALS = {
    "temperature is -1": lambda: mp.OpenSystem(SPIN, -1.0),
    r"temperature\[1\] is -0.5": lambda: mp.OpenSystem(SPIN, [1, -0.5], rotating=[(LOWER, BATH)]),
    "has 2 entries, but the system has 1 bath": lambda: mp.OpenSystem(SPIN, [1.0, 2.0]),
    r"rate of jumps\[0\] is -0.1": lambda: with_rate(-0.1),
    r"jumps\[0\] is negative at t": lambda: mp.evolve(with_rate(lambda t: 0.5 - t), [1, 0], TIMES),
    "is complex": lambda: mp.evolve(with_rate(lambda t: 1j * t), [1, 0], TIMES),
    "depends on time, so there is no steady": lambda: mp.steady_state(with_rate(lambda t: t)),
    r"jumps\[0\] has shape \(3, 3\)": lambda: mp.OpenSystem(X, jumps=[np.eye(3)]),
    "jumps must be a list": lambda: mp.OpenSystem(X, jumps=np.array(LOWER)),
    "must be a pair": lambda: mp.OpenSystem(X, rotating=[LOWER]),
    r"rotating\[0\]\[1\] must be a bath": lambda: mp.OpenSystem(X, rotating=[(LOWER, 0.1)]),
    "must be symmetric": lambda: mp.OpenSystem(LOWER),
    "is an mp.OpenSystem": lambda: mp.OpenSystem(WARM),
    "65 levels": lambda: mp.OpenSystem(np.eye(65)),
    "may be 270 at most": lambda: mp.evolve(WARM, [1, 0], TIMES, size=400),
    "size is 5": lambda: mp.evolve(WARM, [1, 0], TIMES, size=5),
    "atol is 0": lambda: mp.evolve(WARM, [1, 0], TIMES, atol=0.0),
    "n_polarons is not taken": lambda: mp.evolve(WARM, [1, 0], TIMES, 8),
    r"OpenSystem\(model, temperature\)": lambda: mp.evolve(WARM, [1, 0], TIMES, temperature=1.0),
    "atol is only taken with an open": lambda: mp.evolve(SPIN, [1, 0], TIMES, atol=1e-3),
    "must be an mp.OpenSystem": lambda: mp.steady_state(SPIN),
    "no bath that could be the line": lambda: mp.scattering(with_rate(0.1), [1.0]),
    "memory does not fit": lambda: mp.evolve(
        mp.OpenSystem(SPIN, 0.7), mp.evolve(WARM, [1, 0], TIMES), [2.0]
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal_names_its_cause(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()


def test_too_many_baths_are_refused_before_any_is_built():
    bath = mp.Modes(np.arange(1.0, 7), np.full(6, 0.1))
    with pytest.raises(ValueError, match="Even the smallest memory"):
        mp.evolve(mp.OpenSystem(mp.systems.ring(40, 1.0, bath)), np.eye(40)[0], TIMES)


@pytest.mark.parametrize(
    "jump",
    [
        [[0, 0], [0.5, 0]],
        ([[0, 0], [1, 0]], 0.25),
        [np.array(LOWER), 0.25],
        (jnp.array(LOWER), lambda t: 0.25),
        (1j * np.array(LOWER), mp.Pulse([0, 1], [0.25], "constant")),
    ],
)
def test_ways_to_write_a_jump(jump):
    run = mp.evolve(mp.OpenSystem(Z, jumps=[jump]), [1, 0], TIMES)
    assert run.populations[-1, 0] == pytest.approx(np.exp(-0.25), abs=1e-5)


def test_correlation_that_has_not_converged_is_nan_unless_it_is_asked_for_whole():
    with pytest.warns(UserWarning, match="Raise size"):
        assert np.isnan(mp.correlation(WARM, Z, Z, TIMES, rtol=1e-9, size=16)).all()
    whole = mp.correlation(WARM, Z, Z, TIMES, rtol=1e-9, size=16, full_output=True)
    assert not whole.converged and whole.values[0] == pytest.approx(1.0)


def test_run_that_is_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(runge_kutta, "MAX_STEPS", 30)
    run = mp.evolve(mp.OpenSystem(Z), [1, 0], [0.0, 0.1, 100.0], drive=[(X, np.cos)])
    assert run.status == mp.Status.STOPPED_EARLY and run.reached == 2
    assert "rotating frame" in run.advice


def test_chain_of_runs_computes_each_stage_once(monkeypatch):
    calls, propagate = [], history.propagate
    monkeypatch.setattr(history, "propagate", lambda *x: calls.append(x) or propagate(*x))
    run = mp.evolve(WARM, [1, 0], [0.0, 6.0], size=36)
    for end in (6.5, 7.0, 7.5):
        run = mp.evolve(WARM, run, [end], size=36)
    assert len(calls) == 2 * 4  # a run and its check, for each stage
    whole = mp.evolve(WARM, [1, 0], [0.0, 7.5], size=36)
    np.testing.assert_allclose(run.density_matrix[-1], whole.density_matrix[-1], atol=1e-9)


def test_bath_on_the_identity_leaves_the_system_alone():
    model = mp.SystemBath(X / 2, [(3 * np.eye(2), mp.Modes([1.0], [1.0]) + BATH)])
    run = mp.evolve(mp.OpenSystem(model, 0.8), [1, 0], [0.0, 9.0], atol=1e-5)
    assert run.converged and run.sigma_z[-1] == pytest.approx(np.cos(9.0), abs=1e-9)


def test_run_goes_on_when_its_length_changes_the_basis_of_a_mode():
    """The first run holds the mode by its moments, and the longer one in Fock space."""
    system = mp.OpenSystem(mp.SpinBoson(1.0, mp.Modes([1.0], [0.55])))
    later = mp.evolve(system, mp.evolve(system, [1, 0], [0.0, 6.0], size=36), [7.5], size=36)
    right = mp.exact.propagate(system.model, [1, 0], [0.0, 7.5], n_bosons=20)
    assert later.converged and later.sigma_z[-1] == pytest.approx(right.sigma_z[-1], abs=1e-5)
