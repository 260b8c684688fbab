"""Runs against reference curves, closed forms and exact propagation."""

import fock
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
from runs import (
    CURVES,
    SX,
    SY,
    SZ,
    TIMES,
    UP,
    assert_same,
    dimer,
    dimer_error,
    few_modes,
    spin_errors,
    spin_model,
    spin_run,
)

import mpolaron_jax as mp
from mpolaron_jax.ansatz.coherent import overlaps
from mpolaron_jax.ansatz.expansion import system_density_matrix

slow = pytest.mark.slow
LONG = np.array(CURVES["weak"]["times"])


def test_complex_overlaps_and_density_matrix_match_fock_vectors():
    rng = np.random.default_rng(0)
    f, v = (rng.normal(size=(3, 2, 2)) @ [0.4, 0.4j] for _ in range(2))
    baths = [np.kron(*(fock.displacement(x)[:26, 0] for x in row)) for row in f]
    assert np.asarray(overlaps(f, f)) == pytest.approx(np.conj(baths) @ np.transpose(baths))
    psi = v.T @ baths
    rho = system_density_matrix(mp.Expansion(np.ones(3), f, v))
    assert np.asarray(rho) == pytest.approx(psi @ psi.conj().T / np.vdot(psi, psi))


@pytest.mark.parametrize(
    "name",
    ["weak", "biased", "sub-ohmic"]
    + [pytest.param(name, marks=slow) for name in ("toulouse", "strong", "warm")],
)
def test_reference_curves(name):
    run = spin_run(name)
    assert run.converged
    assert max(spin_errors(run, CURVES[name]).values()) < 1e-2
    assert np.ptp(run.energy) < 1e-2


@slow
@pytest.mark.parametrize(("index", "allowed"), [(0, 1e-2), (1, 2e-2)])
def test_dimer_matches_heom(index, allowed):
    run = mp.evolve(**dimer(index))
    # The errors of the hot dimer's samples largely cancel, but nothing assures that.
    assert run.status == (mp.Status.CONVERGED, mp.Status.NEEDS_MORE_POLARONS)[index]
    assert dimer_error(run.density_matrix, index) < allowed
    assert (run.n_samples > 0) == (run.sampling_error["density_matrix"] > 0) == (index == 1)


def dephasing(bath, times, temperature, edges):
    """exp(−∫ J coth(ω/2T) (1 − cos ωt) dω/(πω²)), by a dense rule in the fourth root of ω."""
    pieces = [np.linspace(a**0.25, b**0.25, 20_001) for a, b in zip(edges, edges[1:], strict=False)]
    exponent = 0
    for root in pieces:
        omega = np.clip(root**4, root[0] ** 4 + 1e-60, root[-1] ** 4 * (1 - 1e-14))
        weight = np.asarray(bath(omega)) * 4 * omega**0.75 / np.pi
        weight /= np.tanh(omega / (2 * temperature)) if temperature else 1
        kernel = 2 * (np.sin(np.outer(times, omega) / 2) / omega) ** 2
        exponent += scipy.integrate.simpson(kernel * weight, x=root)
    return np.exp(-exponent)


BATHS = {
    "ohmic": (mp.PowerLaw(0.2, 1.0, 5.0), [0, 5]),
    "sub-ohmic": (mp.PowerLaw(0.02, 0.5, 5.0), [0, 5]),
    "super-ohmic": (mp.PowerLaw(0.5, 3.0, 5.0), [0, 5]),
    "exponential": (mp.PowerLaw(0.1, 0.75, 2.0, "exponential"), [0, 2, 80]),
    "drude": (mp.DrudeLorentz(0.05, 0.5), [0, 5, 100, 2000]),
    "sum": (mp.Brownian(0.3, 2.0, 0.05) + mp.PowerLaw(0.05), [0, 1, 3, 200]),
    "table": (mp.Tabulated([1.0, 2.0, 4.0], [0.2, 1.0, 0.3]), [0, 1, 2, 4]),
    "function": (mp.FromFunction(lambda w: w**3 * np.exp(-(w**2))), [0, 8]),
}


@pytest.mark.parametrize(
    ("name", "temperature"),
    [
        pytest.param(name, temperature, marks=[slow] * (temperature > 0 or "ohmic" not in name))
        for name in BATHS
        for temperature in (0.0, 0.3)
    ],
)
def test_pure_dephasing_has_its_closed_form(name, temperature):
    bath, edges = BATHS[name]
    size = 4 if temperature else None
    run = mp.evolve(mp.SpinBoson(0.0, bath, 0.7), [1, 1], LONG, size, temperature=temperature)
    expected = dephasing(bath, LONG, temperature, edges) * np.exp(0.7j * LONG)
    assert run.converged
    assert np.abs(run.sigma_x + 1j * run.sigma_y - expected).max() < 1e-4


def test_few_modes_match_exact_propagation():
    start = {"initial": [0.6, 0.8j], "times": TIMES, "displacement": [0.5, 0.4j, 0]}
    assert_same(mp.evolve(few_modes(), **start), mp.exact.propagate(few_modes(), **start))


def test_a_relaxed_bath_is_a_displaced_one():
    exact = mp.exact.propagate(few_modes(), UP, TIMES, displacement=[-0.3, -0.25 / 1.7, 0])
    assert_same(mp.evolve(few_modes(), UP, TIMES, relaxed=1), exact)


def test_a_run_continues_under_another_hamiltonian():
    first = mp.evolve(few_modes(), UP, TIMES / 2, displacement=[0.3j, 0, 0])
    second = mp.evolve(few_modes(delta=0.4), first, 3 + TIMES / 2)
    switch = [(SX, lambda t: -0.3 * (t > 3))]
    exact = mp.exact.propagate(
        few_modes(), UP, np.arange(13) / 2, drive=switch, displacement=[0.3j, 0, 0], n_bosons=8
    )
    assert np.abs(second.density_matrix - exact.density_matrix[6:]).max() < 1e-3
    assert np.abs(second.displacements - exact.displacements[6:]).max() < 2e-3


def test_a_continuum_continues_only_up_to_its_horizon():
    case = CURVES["weak"]
    first = mp.evolve(spin_model(case), UP, LONG / 2, horizon=15.0)
    second = mp.evolve(spin_model(case), first, 7.5 + LONG / 2)
    assert np.abs(second.sigma_z[::2] - np.array(case["sigma_z"][15:])).max() < 3e-3
    with pytest.raises(ValueError, match="horizon=30"):
        mp.evolve(spin_model(case), second, 15 + LONG)
    assert second.residual[0] == first.residual[-1] > 0
    with pytest.raises(ValueError, match="not other baths"):
        mp.evolve(spin_model(CURVES["biased"]), first, [8.0])


@slow
@pytest.mark.parametrize("n_samples", [0, 64])
def test_a_warm_mixture_matches_exact_propagation(n_samples):
    couplings = [(SZ / 2, mp.Modes([1.0], [0.7])), (SY / 2, mp.Modes([1.5], [0.4]))]
    model = mp.SystemBath(SX / 2, couplings)
    start = {"initial": [[0.7, 0.2j], [-0.2j, 0.3]], "times": TIMES, "temperature": 0.7}
    start["displacement"] = [0.3j, 0.0]
    run = mp.evolve(model, **start, n_samples=n_samples)
    sampling = run.sampling_error["density_matrix"]
    assert (sampling > 0) == (n_samples > 0)
    assert_same(
        run, mp.exact.propagate(model, **start, n_bosons=[16, 10]), 1e-2 if n_samples else 2e-3
    )


@slow
def test_a_quench_matches_exact_propagation():
    before = few_modes(delta=0.3, g=0.9)
    run = mp.evolve(few_modes(), mp.ground_state(before), TIMES)
    assert_same(run, mp.exact.propagate(few_modes(), mp.exact.diagonalise(before), TIMES))


@slow
@pytest.mark.parametrize(
    ("alpha", "s", "epsilon"), [(0.3, 1, None), (0.2, 0.5, 0.3), (0.3, 0.3, 0.0)]
)
def test_a_ground_state_stays_still(alpha, s, epsilon):
    model = mp.SpinBoson(1.0, mp.PowerLaw(alpha, s, 5.0), epsilon)
    ground = mp.ground_state(model)
    run = mp.evolve(model, ground, TIMES)
    assert np.abs(run.density_matrix - ground.density_matrix).max() < 1e-3
    assert run.energy[0] == pytest.approx(float(ground.energy), abs=1e-6)


@slow
def test_a_quench_of_the_coupling_matches_one_on_a_fine_grid():
    def runs(discrete):
        old, new = (mp.SpinBoson(1.0, discrete(mp.PowerLaw(a, 1.0, 4.0))) for a in (0.3, 0.1))
        return mp.evolve(new, mp.ground_state(old), TIMES).sigma_x

    continuum, grid = runs(lambda bath: bath), runs(lambda bath: mp.linear(bath, 200))
    assert np.ptp(continuum) > 0.1
    assert np.abs(continuum - grid).max() < 3e-3


@slow
def test_a_wave_packet_matches_one_on_a_fine_grid():
    def packet(omega):
        return 1.5 * jnp.exp(-((omega - 1) ** 2) / 0.2 + 3j * omega)

    bath = mp.PowerLaw(0.05, 1.0, 4.0)
    grid = mp.linear(bath, 200)
    given = packet(grid.frequencies) * np.sqrt(4 / 200)
    continuum = mp.evolve(mp.SpinBoson(1.0, bath), [1, -1], TIMES, 16, displacement=packet)
    discrete = mp.evolve(mp.SpinBoson(1.0, grid), [1, -1], TIMES, 16, displacement=given)
    assert np.ptp(continuum.sigma_x) > 0.3
    assert np.abs(continuum.density_matrix - discrete.density_matrix).max() < 3e-3
    assert continuum.occupations[0].sum() == pytest.approx(2.25 * np.sqrt(0.1 * np.pi), rel=1e-2)


@slow
def test_jit_and_vmap_give_the_run_and_flag_what_is_invalid():
    def run(alpha, omega_c):
        return mp.evolve(mp.SpinBoson(1.0, mp.PowerLaw(alpha, 1.0, omega_c)), UP, LONG, 16)

    batched = jax.jit(jax.vmap(run))
    arguments = jnp.array([0.1, -1.0, 0.02]), jnp.array([5.0, 5.0, 40.0])
    runs = batched(*arguments)
    statuses = [mp.Status.CONVERGED, mp.Status.INVALID_INPUT, mp.Status.NEEDS_MORE_MODES]
    assert runs.status.tolist() == statuses
    assert max(spin_errors(runs[0], CURVES["weak"]).values()) < 5e-3
    assert np.isnan(runs.sigma_z[1]).all()
    assert "Raise n_modes" in str(runs)
    assert "callback" not in batched.lower(*arguments).as_text()


@pytest.mark.parametrize("rounded", [lambda rho: rho.round(8), np.float32])
def test_a_rounded_density_matrix_is_taken(rounded):
    vector = np.array([np.cos(0.3), np.sin(0.3)])
    model = mp.SpinBoson(1.0, mp.Modes([1.0], [0.0]))
    run = mp.evolve(model, rounded(np.outer(vector, vector)), 10 * TIMES, 2, max_steps=100)
    assert run.sigma_z[1] == pytest.approx(np.cos(0.6) * np.cos(10.0), abs=1e-5)


def test_a_run_that_fails_keeps_the_times_that_it_reached():
    model = mp.SpinBoson(1.0, mp.Modes([1.0], [0.0]))
    run = mp.evolve(model, UP, 10 * TIMES, 2, max_steps=100)
    reached = int(run.reached)
    assert run.status == mp.Status.STOPPED_EARLY
    assert 1 < reached < len(TIMES)
    assert np.asarray(run.sigma_z[:reached]) == pytest.approx(
        np.cos(10 * TIMES[:reached]), abs=1e-5
    )
    assert np.isnan(run.sigma_z[reached:]).all()
    assert f"stopped after {reached} of 7 times" in str(run)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0, 2, 1]}, r"must increase, but times\[1\] is 2"),
        ({"times": [0, 1, 1]}, "must increase"),
        ({"times": [1.0]}, "two or more"),
        ({"times": [0, np.inf]}, "finite"),
        ({"times": [0, 1e4]}, "needs 12,.* modes.*limit is 1,024"),
        ({"times": np.linspace(0, 15, 10**6)}, "GB to keep 1,000,000 times. Give at most"),
        ({"initial": [1, 0, 0]}, r"shape \(3,\).*2 amplitudes"),
        ({"initial": [0, 0]}, "norm zero"),
        ({"initial": [[1, 1], [0, 0]]}, "symmetric"),
        ({"initial": [[1.5, 0], [0, -0.5]]}, "eigenvalue -0.5"),
        ({"initial": "up"}, "initial must be a vector"),
        ({"temperature": -1}, "temperature is -1"),
        ({"relaxed": 2}, "relaxed is 2"),
        ({"n_samples": 5}, "even"),
        ({"tolerance": 0.0}, "tolerance is 0"),
        ({"displacement": np.zeros(32)}, "function of frequency"),
        ({"drive": (SX, jnp.cos)}, "list of pairs"),
        ({"drive": [(np.eye(3), jnp.cos)]}, "2 × 2"),
        ({"drive": [(SX, lambda t: None)]}, r"drive\[0\]\[1\] returns None"),
        ({"drive": [(SX, lambda t: jnp.ones(2))]}, "one number"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mp.evolve(spin_model(CURVES["weak"]), **{"initial": UP, "times": LONG} | arguments)


@slow
def test_known_values_set_the_sizes_under_jit():
    def shapes(function, *traced):
        run = jax.eval_shape(function, *traced)
        return run.modes.n_modes, run.n_polarons, run.n_samples

    model, drive = spin_model(CURVES["weak"]), [(SX, jnp.cos)]
    assert shapes(lambda psi: mp.evolve(model, psi, LONG, drive=drive), np.eye(2)) == (32, 32, 0)
    assert shapes(mp.evolve, model, np.array(UP), LONG) == (96, 32, 0)
    assert shapes(lambda m: mp.evolve(m, UP, LONG, drive=drive), model) == (96, 32, 0)
    warm, hot = dimer(0), dimer(1)
    assert shapes(lambda: mp.evolve(**hot))[1:] == (16, 256)
    assert shapes(lambda: mp.evolve(**warm))[1:] == (64, 0)
    assert jax.eval_shape(lambda m: mp.correlation(m, SZ, SZ, TIMES), model).shape == TIMES.shape
