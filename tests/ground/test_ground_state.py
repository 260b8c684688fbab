"""Limits with known answers, awkward but ordinary inputs, and bad ones."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

OHMIC = mp.PowerLaw(0.5)
BIASES = [None, 0.0, 0.3, -0.3]


def solve(delta, bath, epsilon=None, **options):
    model = mp.SpinBoson(delta, bath, epsilon)
    result = mp.ground_state(model, 8, **options)
    assert result.converged
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result.state))
    return result


def three_modes(frequencies, couplings):
    """Padded with uncoupled modes, so that all small baths here share their compiled programs."""
    extra = (0, 3 - len(frequencies))
    return mp.Modes(np.pad(frequencies, extra, constant_values=1), np.pad(couplings, extra))


def test_rabi_model():
    result = solve(1, mp.Modes([1], [2]))
    assert result.energy == near(-1.147945729316, abs=1e-11)
    assert result.sigma_x == near(-0.450521933464, abs=1e-9)
    assert result.sigma_z == 0
    assert result.expect([[0, 1], [1, 0]]) == near(result.sigma_x)


@pytest.mark.parametrize("epsilon", BIASES)
@pytest.mark.parametrize(
    ("delta", "frequencies", "couplings"),
    [
        (0, [1], [1]),
        (1, [1], [0]),
        (0, [1], [0]),
        (0.3, [1], [1e-4]),
        (1, [1], [2]),
        (-1, [1], [-2]),
        (5, [0.5], [2]),
        (0.5, [1, 2], [1, 0]),
        (0.5, [1, 1], [1, -0.7]),
        (0.2, [2, 0.5, 1], [1, 0.3, 0.5]),
    ],
)
def test_few_modes_match_diagonalisation(delta, frequencies, couplings, epsilon):
    result = solve(delta, three_modes(frequencies, couplings), epsilon)
    model = mp.SpinBoson(delta, mp.Modes(frequencies, couplings), epsilon)
    exact = mp.exact.diagonalise(model, n_bosons=[50, 24, 12][len(frequencies) - 1])
    # At Δ = 5, the miss depends on the key and on round-off: it is under 3e-9 for nine keys in ten.
    assert -1e-11 < result.energy - exact.energy < (1e-8 if len(frequencies) < 3 else 1e-6)
    if delta:
        assert result.sigma_x == near(exact.sigma_x, abs=1e-5)
        assert result.sigma_z == near(exact.sigma_z, abs=1e-5)


@pytest.mark.parametrize("epsilon", BIASES)
def test_free_spin(epsilon):
    result = solve(0.1, mp.PowerLaw(0), epsilon)
    splitting = np.hypot(0.1, epsilon or 0)
    assert result.energy == near(-splitting / 2, rel=1e-13)
    assert result.sigma_x == near(-0.1 / splitting, rel=1e-12)
    assert np.count_nonzero(result.state.weights) == (1 if epsilon is None else 2)


@pytest.mark.parametrize("epsilon", BIASES)
@pytest.mark.parametrize(("alpha", "s"), [(0.3, 0.1), (0.3, 1), (2, 3), (0, 1)])
def test_no_tunnelling_leaves_the_polaron_shift(alpha, s, epsilon):
    result = solve(0, mp.PowerLaw(alpha, s, omega_c=2), epsilon)
    assert result.energy == near(-alpha / s - abs(epsilon or 0) / 2, rel=1e-12, abs=1e-20)


def test_delocalised_spin_does_not_gain_the_shift_of_a_sub_ohmic_tail():
    alpha, s, delta = 1e-5, 0.1, 0.1
    # Second order in the coupling: −(1/4) Σ g²/(ω + Δ).
    omega = np.exp(np.linspace(-40, 0, 40001))
    gain = alpha / 2 * np.trapezoid(omega ** (s + 1) / (omega + delta), np.log(omega))
    result = solve(delta, mp.PowerLaw(alpha, s))
    assert result.energy + delta / 2 == near(-gain, rel=1e-3)


def test_signs_of_delta_and_epsilon():
    for epsilon in (None, 1e-4):
        plus, minus = solve(0.01, OHMIC, epsilon), solve(-0.01, OHMIC, epsilon and -epsilon)
        assert plus.sigma_x < 0 and plus.sigma_z <= 0
        assert minus.shifted_energy == near(plus.shifted_energy, rel=1e-4)
        assert minus.sigma_x == near(-plus.sigma_x, rel=1e-3)
        assert minus.sigma_z == near(-plus.sigma_z, rel=1e-2)
        assert mp.energy(minus.state, minus.model) == near(minus.energy, rel=1e-14)


@pytest.mark.parametrize("alpha", [1, 1.5, 5, 50])
@pytest.mark.parametrize("delta", [1e-6, 1e-3])
def test_localised_phase_follows_perturbation_theory(alpha, delta):
    # E = −(Δ²/4) ∫ dt (1 + t)^(−2α), for the exponential cutoff.
    bath = mp.PowerLaw(alpha, cutoff="exponential")
    symmetric, broken = solve(delta, bath), solve(delta, bath, 0.0)
    for result in (symmetric, broken):
        assert result.sigma_x == near(-delta / (2 * alpha - 1), rel=2e-3)
    assert symmetric.sigma_z == 0 and "symmetric state" in symmetric.summary()
    assert abs(broken.sigma_z) > 0.99 and "broken state" in broken.summary()


def test_huge_tunnelling_follows_perturbation_theory():
    result = solve(10, mp.PowerLaw(0.01))
    assert result.energy + 5 == near(-0.005 * (1 - 10 * np.log(1.1)), rel=1e-3)


@pytest.mark.parametrize("epsilon", [None, 1e-4])
@pytest.mark.parametrize("unit", [8065.54, 1e-9])
def test_units_do_not_matter(unit, epsilon):
    plain = solve(0.01, OHMIC, epsilon)
    scaled = solve(0.01 * unit, mp.PowerLaw(0.5, omega_c=unit), epsilon and epsilon * unit)
    assert scaled.shifted_energy / unit == near(plain.shifted_energy, rel=1e-9)
    assert scaled.sigma_x == near(plain.sigma_x, rel=1e-7)
    assert scaled.sigma_z == near(plain.sigma_z, rel=1e-6)


@pytest.mark.parametrize("epsilon", [None, 1e-4])
@pytest.mark.parametrize("max_steps", [1, 5])
def test_solve_cut_short_says_so_and_keeps_its_energy(max_steps, epsilon):
    model = mp.SpinBoson(0.01, OHMIC, epsilon)
    result = mp.ground_state(model, 8, max_steps=max_steps)
    assert not result.converged and result.status == mp.Status.NOT_STATIONARY
    assert "max_steps" in repr(result) and "max_steps" in result._repr_html_()
    assert result.energy == near(mp.energy(result.state, model), rel=1e-14)
    assert result.energy > mp.ground_state(model, 8).energy


def test_init_with_fewer_repeated_or_useless_polarons():
    best = solve(0.01, OHMIC)
    f = np.asarray(best.state.displacements)
    for rows in (f[:3], f[[0, 0, 1]], f[[0, 1, 1]] + [[0], [0], [1e-6]], f[:3] * 0, f[:3] + 30):
        result = solve(0.01, OHMIC, init=mp.MultiPolaron([1, 1, -1], rows))
        assert result.shifted_energy == near(best.shifted_energy, rel=1e-3)


def test_init_stays_in_its_minimum_and_crosses_between_ansatze():
    symmetric = solve(0.01, OHMIC)
    again = solve(0.01, OHMIC, init=symmetric)
    np.testing.assert_allclose(again.state.displacements, symmetric.state.displacements, atol=1e-6)
    biased = solve(0.01, OHMIC, 0.0, init=symmetric)
    assert biased.sigma_x == near(symmetric.sigma_x, rel=1e-7)


def test_state_is_normalised_and_sorted():
    state = solve(0.01, OHMIC).state
    weights, f = np.asarray(state.weights), np.asarray(state.displacements)
    overlap = np.exp(-((f[:, None] - f) ** 2).sum(-1) / 2)
    assert 2 * weights @ overlap @ weights == near(1)
    assert weights[0] > 0 and np.all(np.diff(abs(weights)) <= 0)


def test_every_way_to_give_a_key():
    keys = (3, np.int64(3), jax.random.key(3), jax.random.PRNGKey(3))
    states = [solve(0.1, OHMIC, key=key).state.weights for key in keys]
    assert all(np.array_equal(states[0], state) for state in states)


def test_new_parameters_compile_nothing(caplog):
    solve(0.01, OHMIC)
    with jax.log_compiles():
        mp.ground_state(mp.SpinBoson(np.float32(0.2), mp.PowerLaw(1, s=2)), 8, key=5, effort=2)
    assert not caplog.records


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mp.PowerLaw(-0.1), "alpha is -0.1, but must be 0 or greater"),
        (lambda: mp.PowerLaw(0.1, s=0), "s is 0, but must be greater than 0"),
        (lambda: mp.PowerLaw(0.1, cutoff="soft"), "'hard', 'exponential'"),
        (lambda: mp.SpinBoson(np.nan, OHMIC), "delta is nan, but must be finite"),
        (lambda: mp.SpinBoson(0.1, OHMIC, np.inf), "epsilon is inf"),
        (lambda: mp.SpinBoson([0.1, 0.2], OHMIC), "delta .* use jax.vmap or mp.sweep"),
        (lambda: mp.SpinBoson("0.1", OHMIC), "delta must be a single real number"),
        (lambda: mp.SpinBoson(0.1, 0.5), "bath must be a bath"),
        (lambda: mp.Modes([1, 0], [1, 1]), r"frequencies\[1\] is 0"),
        (lambda: mp.Modes([1, 2], [1]), "one coupling for each frequency"),
        (lambda: mp.Modes([], []), "frequencies has 0 entries"),
        (lambda: mp.ground_state(OHMIC), "model must be"),
        (lambda: solve(0.1, OHMIC, search="anneal"), "'growth', 'nodes'"),
        (lambda: solve(0.1, OHMIC, key="a"), "key must be"),
        (lambda: solve(0.1, OHMIC, effort=-1), "effort is -1"),
        (lambda: solve(0.1, OHMIC, init=3), "init must be"),
        (lambda: solve(0.1, OHMIC, init=mp.MultiPolaron([1], [[0]])), "1 modes .* has 48"),
        (lambda: mp.MultiPolaron([1, 2], [[0]]), "one row of displacements for each weight"),
        (lambda: mp.ground_state(mp.SpinBoson(0.1, OHMIC), 0), "n_polarons is 0"),
        (lambda: mp.ground_state(mp.SpinBoson(0.1, OHMIC), 10**6), "from 1 to 512"),
        (lambda: mp.ground_state(mp.SpinBoson(0.1, OHMIC), 2.5), "n_polarons must be a whole"),
        (lambda: mp.converge(mp.SpinBoson(0.1, OHMIC), rtol=0), "rtol is 0"),
    ],
)
def test_bad_input_names_the_argument(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_float32_is_refused_with_the_mend():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        mp.PowerLaw(0.5)


def test_import_changes_no_setting_and_loads_nothing_optional():
    script = """
import sys, jax
before = dict(jax.config.values)
import mpolaron_jax
assert before == jax.config.values
loaded = {"matplotlib", "xarray", "dask", "qutip", "jaxopt", "optax"} & set(sys.modules)
assert not loaded, loaded
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)


def test_a_warm_start_follows_the_bias_to_the_other_well():
    localised = mp.PowerLaw(1.5)
    down = solve(0.01, localised, 1e-9)
    assert down.sigma_z < -0.99 and solve(0.01, localised, -1e-9, init=down).sigma_z > 0.99


def test_a_long_solve_says_what_to_expect(capsys, monkeypatch):
    solve(0.01, OHMIC)
    assert not capsys.readouterr().err
    monkeypatch.setattr("mpolaron_jax._support.progress._LONG", 0.0)
    solve(0.01, OHMIC, progress=False)
    assert not capsys.readouterr().err
    solve(0.01, OHMIC)
    assert "searching 8 terms on 48 modes. Expect" in capsys.readouterr().err
