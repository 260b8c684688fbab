"""The solver against DMRG and the Bethe Ansatz. `make test-all` runs every case."""

import numpy as np
import pytest
from references import BETHE, CASES, allowed_miss, continuum, miss, model_of, near, on_finer_modes

import mpolaron_jax as mp

slow = pytest.mark.slow


def cases(quick):
    return [pytest.param(CASES[n], id=n, marks=() if n in quick else slow) for n in CASES]


def check_search(case, n_polarons, keys):
    model, exact = model_of(case), case["exact"]["shifted_energy"]
    for key in keys:
        result = mp.ground_state(model, n_polarons, key=key)
        assert result.converged
        assert miss(case, result) <= allowed_miss(case, n_polarons)
        assert result.shifted_energy >= exact - 1e-4 * abs(exact)


@pytest.mark.parametrize("case", cases({"toulouse", "strong", "biased-toulouse", "sub-ohmic"}))
@pytest.mark.parametrize(
    "n_polarons", [pytest.param(n, marks=slow) for n in (1, 2, 4, 6, 16)] + [8]
)
def test_default_search_comes_close_to_the_lowest_known_energy(case, n_polarons):
    check_search(case, n_polarons, keys=range(5))


@pytest.mark.parametrize("case", cases({"strong"}))
@pytest.mark.parametrize("n_polarons", [pytest.param(n, marks=slow) for n in (1, 2, 4, 6)] + [8])
def test_harder_search_finds_it(case, n_polarons):
    for key in range(2):
        assert miss(case, mp.ground_state(model_of(case), n_polarons, effort=10, key=key)) < 1e-6


@pytest.mark.parametrize("case", cases({"toulouse", "strong", "biased-toulouse"}))
def test_draft_with_eight_polarons_beats_the_best_six(case):
    result = mp.ground_state(model_of(case), 8, effort=0)
    assert result.converged
    assert case["exact"]["shifted_energy"] * (1 + 1e-4) < result.shifted_energy
    # A draft does not follow the flat valleys that remain once six are exact to seven digits.
    assert result.shifted_energy < case["lowest_known"]["6"] * (1 - 1e-7)


@slow
def test_adding_several_polarons_at_once_fills_each_level_and_no_more():
    case = CASES["biased-toulouse"]
    results = [mp.ground_state(model_of(case), 15, effort=0, key=key) for key in range(20)]
    # Most drafts discard a few polarons that have strayed, in one level or the other.
    counts = [np.count_nonzero(result.state.weights, axis=1) for result in results]
    assert np.max(counts, axis=0).tolist() == [15, 15]
    for result in results:
        # Round-off grows with the weights, whose sizes can add up to hundreds.
        assert result.energy == near(mp.energy(result.state, result.model), rel=1e-12)
    assert np.median([r.sigma_x for r in results]) == near(case["exact"]["sigma_x"], rel=3e-4)


@slow
@pytest.mark.parametrize("case", cases(CASES))
def test_32_polarons_give_the_exact_spin_averages(case):
    result = mp.ground_state(model_of(case), 32)
    assert result.converged
    assert result.sigma_x == near(case["exact"]["sigma_x"], rel=3e-4)
    assert result.sigma_z == near(case["exact"]["sigma_z"], abs=1e-3)


def rows(quick):
    for row in BETHE:
        point = row["alpha"], row["epsilon"]
        yield pytest.param(row, id=str(point), marks=() if point in quick else slow)


@pytest.mark.parametrize("row", list(rows({(0.2, 0), (0.5, 0), (0.9, 0)})))
def test_continuum_matches_the_bethe_ansatz(row):
    result = mp.ground_state(continuum(row), 16)
    assert result.converged
    assert result.sigma_x == near(row["sigma_x"], rel=3e-3)
    if row["epsilon"] >= 1e-4:
        assert result.sigma_z == near(row["sigma_z"], abs=3e-3)


@slow
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("epsilon", [0, 1e-4])
def test_doubling_the_quadrature_changes_nothing(alpha, epsilon):
    row = {"alpha": alpha, "delta": 0.01, "epsilon": epsilon}
    coarse = mp.ground_state(continuum(row), 16)
    fine = on_finer_modes(coarse, continuum(row, 96))
    assert fine.sigma_x == near(coarse.sigma_x, rel=1e-5)
    assert fine.sigma_z == near(coarse.sigma_z, abs=1e-5)


@pytest.mark.parametrize("case", cases({"strong"}))
@pytest.mark.parametrize("rtol", [pytest.param(1e-3, marks=slow), 1e-2])
def test_error_estimate_covers_the_true_error(case, rtol):
    result = mp.converge(model_of(case), rtol, progress=False)
    assert result.converged
    for name in ("sigma_x", "sigma_z"):
        exact, error = case["exact"][name], result.error[name]
        assert abs(getattr(result, name) - exact) <= error + 1e-6 * abs(exact)
        assert error <= rtol * abs(getattr(result, name)) + 1e-9
    assert result.history["n_polarons"][-1] == result.n_polarons == result.state.weights.shape[-1]
    assert np.all(np.diff(result.history["shifted_energy"]) <= 0)
    assert "±" in result.summary()


def test_converge_says_when_it_gives_up(capsys):
    result = mp.converge(model_of(CASES["strong"]), 1e-6, max_polarons=8)
    assert not result.converged and result.status == mp.Status.NEEDS_MORE_POLARONS
    assert "max_polarons" in result.summary()
    assert "adding polarons" in capsys.readouterr().err


@pytest.mark.parametrize("case", cases({"toulouse"}))
def test_node_search_comes_near_growth(case):
    result = mp.ground_state(model_of(case), 8, search="nodes")
    assert result.converged
    # All polarons at once end in local minima: eight must still beat the best four.
    assert case["exact"]["shifted_energy"] * (1 + 1e-4) < result.shifted_energy
    assert result.shifted_energy < case["lowest_known"]["4"]
