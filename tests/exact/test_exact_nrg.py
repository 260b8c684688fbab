import decimal
import json
from pathlib import Path

import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.exact.chain import star_to_chain

REFERENCES = json.loads((Path(__file__).parents[1] / "reference/ground_states.json").read_text())
CASES = {case["name"]: case for case in REFERENCES}


def wilson_model(case):
    density = mp.PowerLaw(case["alpha"], case["s"])
    modes = mp.logarithmic(density, n_modes=case["n_modes"], Lambda=case["Lambda"])
    return mp.SpinBoson(case["delta"], modes, case["epsilon"])


@pytest.mark.parametrize(("s", "ratio"), [(0.2, 2.0), (1.0, 9.0)])
def test_the_chain_matches_a_recurrence_in_high_precision(s, ratio):
    modes = mp.logarithmic(mp.PowerLaw(0.1, s), n_modes=60, Lambda=ratio)
    omega, g = np.asarray(modes.frequencies), np.asarray(modes.couplings)
    expected = []
    with decimal.localcontext(prec=int(2000 * np.log10(ratio)) + 100):
        levels, residual = (np.array([decimal.Decimal(x) for x in array]) for array in (omega, g))
        previous = 0 * residual
        for _ in range(60):
            hopping = (residual @ residual).sqrt()
            orbital = residual * (1 / hopping)
            energy = orbital @ (levels * orbital)
            residual, previous = (levels - energy) * orbital - hopping * previous, orbital
            expected.append((float(energy), float(hopping)))
    np.testing.assert_allclose(np.transpose(star_to_chain(omega, g)[:2]), expected, rtol=1e-12)


@pytest.mark.parametrize(("delta", "epsilon"), [(0.3, None), (-0.3, None), (0.3, -0.1)])
def test_a_few_modes_match_diagonalisation(delta, epsilon):
    # Out of order, with a repeated frequency, a negative coupling and an uncoupled mode.
    modes = mp.Modes([0.4, 1.0, 0.4, 0.15, 0.7], [0.2, 0.9, -0.25, 0.12, 0.0])
    model = mp.SpinBoson(delta, modes, epsilon)
    exact = mp.exact.diagonalise(model, n_bosons=[7, 9, 8, 8, 2])
    result = mp.exact.nrg(model, n_bosons=12, n_kept=150)
    assert result.energy == pytest.approx(exact.energy, abs=1e-7)
    assert result.sigma_x == pytest.approx(exact.sigma_x, abs=1e-5)
    assert result.sigma_z == pytest.approx(exact.sigma_z, abs=1e-5)

    def purity(*kept):
        rows = np.moveaxis(exact.vector, kept, range(len(kept)))
        rows = rows.reshape(np.prod(rows.shape[: len(kept)]), -1)
        return np.sum((rows @ rows.T) ** 2)

    expected = [purity(0) - purity(0, k) for k in range(1, 6)]
    np.testing.assert_allclose(result.excess_entropy(), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["toulouse", "biased-weak", "sub-ohmic"])
def test_a_small_basis_is_near_dmrg(name):
    result = mp.exact.nrg(wilson_model(CASES[name]), n_bosons=10, n_kept=100)
    exact = CASES[name]["exact"]
    assert result.converged
    assert 0.1 < (result.shifted_energy - exact["shifted_energy"]) / result.energy_error < 10
    assert result.shifted_energy == pytest.approx(exact["shifted_energy"], rel=1e-3)
    assert result.sigma_x == pytest.approx(exact["sigma_x"], rel=3e-3)
    assert result.sigma_z == pytest.approx(exact["sigma_z"], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_papers_basis_matches_dmrg(name):
    result = mp.exact.nrg(wilson_model(CASES[name]), n_bosons=10, n_kept=200)
    assert result.converged
    assert result.sigma_x == pytest.approx(CASES[name]["exact"]["sigma_x"], rel=1e-3)
    assert result.sigma_z == pytest.approx(CASES[name]["exact"]["sigma_z"], abs=1e-3)


def test_the_flow_ends_in_free_bosons_or_in_doublets():
    def last_levels(alpha):
        model = mp.SpinBoson(0.1, mp.logarithmic(mp.PowerLaw(alpha), n_modes=36))
        return mp.exact.nrg(model, n_bosons=10, n_kept=100).flow[28]

    free, localised = last_levels(0.2), last_levels(1.5)
    assert free[1] > 0.1
    assert free[2] == pytest.approx(2 * free[1], rel=1e-3)
    assert localised[1] < 1e-3 < localised[2] == pytest.approx(localised[3], abs=1e-3)


def test_an_uncoupled_bath_leaves_a_free_spin():
    result = mp.exact.nrg(mp.SpinBoson(0.3, mp.Modes([1.0], [0.0]), 0.4))
    assert (result.energy, result.sigma_x, result.sigma_z) == pytest.approx((-0.25, -0.6, -0.8))
    assert result.excess_entropy() == pytest.approx([0.0], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "n_bosons", "message"), [("toulouse", 3, "edge"), ("small-delta", 8, "energy")]
)
def test_too_small_a_basis_says_so(name, n_bosons, message):
    with pytest.warns(RuntimeWarning, match=message):
        result = mp.exact.nrg(wilson_model(CASES[name]), n_bosons=n_bosons, n_kept=40)
    assert not result.converged


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="mp.logarithmic"):
        mp.exact.nrg(mp.SpinBoson(0.1, mp.PowerLaw(0.1)))
    with pytest.raises(TypeError, match="SpinBoson"):
        mp.exact.nrg(mp.SystemBath(np.eye(2), [(np.eye(2), mp.Modes([1.0], [1.0]))]))
    with pytest.raises(ValueError, match="memory"):
        mp.exact.nrg(wilson_model(CASES["weak"]), n_bosons=100, n_kept=100_000)
