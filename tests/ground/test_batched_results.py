"""A batch of results is indexed, printed, measured, saved and plotted."""

from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

ALPHAS = np.array([0.2, -1.0, 0.5])


@pytest.fixture(scope="module")
def results():
    return jax.vmap(lambda a: mp.ground_state(mp.SpinBoson(0.05, mp.PowerLaw(a)), 4))(ALPHAS)


def test_indexing(results):
    assert len(results) == 3 and [bool(each.converged) for each in results] == [True, False, True]
    assert results[-1].model.bath.alpha == 0.5 and results[2].state.sign == -1
    assert results[results.converged].sigma_x.tolist() == results.sigma_x[::2].tolist()
    with pytest.raises(IndexError):
        results[3]
    with pytest.raises(TypeError, match="single result"):
        results[0][0]


def test_the_summary_names_what_failed(results):
    assert "2 of 3" in repr(results) and "at [1]: a parameter" in repr(results)
    assert results[0].steps > 50 and f"steps           {results[0].steps}" in repr(results[0])


def test_observables_take_it(results):
    one = results[2]
    assert mp.variance(one) == mp.variance(one.state, one.model)
    assert mp.variance(results)[2] == near(mp.variance(one), rel=1e-8)
    np.testing.assert_allclose(mp.observables.expect(results, [[0, 1], [1, 0]]), results.sigma_x)
    assert mp.observables.wigner(results, 3, [0.0, 1.0], p=[0.0]).shape == (3, 1, 2)


def test_it_saves_whole(results, tmp_path):
    mp.save(tmp_path / "batch.nc", results)
    loaded = mp.load(tmp_path / "batch.nc")
    assert jax.tree.structure(loaded) == jax.tree.structure(results)
    good = np.array([0, 2])
    jax.tree.map(np.testing.assert_array_equal, loaded[good], results[good])
    assert loaded.status.tolist() == [0, 2, 0] and loaded.model.bath.alpha[1] == -1


def test_it_plots(results):
    matplotlib.use("agg")
    axes = mp.plot.weights(results)
    assert [len(ax.lines) for ax in axes] == [1, 0, 1]
    x, y = mp.plot.overview(results).axes[1].lines[0].get_data()
    assert x.tolist() == sorted(ALPHAS) and y[2] == results.sigma_x[2]
    plt.close("all")


def test_models_and_baths_print_their_values():
    model = mp.SpinBoson(0.05, mp.PowerLaw(0.25) + mp.Modes([1.5], [2.0]))
    for text in ("delta=0.05", "alpha=0.25", "frequencies=[1.5]"):
        assert text in repr(model)
    assert "f64" not in repr(mp.systems.ring(3, 1.0, mp.DrudeLorentz(35.0, 106.0)))


@pytest.mark.parametrize("name", ["batch", "exact", "observables", "plot", "systems"])
def test_completion_offers_only_public_names(name):
    module = getattr(mp, name)
    assert dir(module) == sorted(module.__all__)


def test_the_stored_batch_and_dressed_result_of_format_2_load():
    folder, rabi = Path(__file__).parents[1] / "formats", -1.147945729316
    batch, dressed = mp.load(folder / "batch-2.nc"), mp.load(folder / "dressed-2.nc")
    assert batch.status.tolist() == [0, 0, 2] and mp.energy(batch[1]) == near(rabi, abs=1e-8)
    assert dressed.energy == near(rabi, abs=1e-8) and mp.energy(dressed.bare) == near(
        rabi, abs=1e-8
    )
    assert dressed.history["n_polarons"].tolist() == [1, 2, 4, 8]
