"""Plots show the numbers that they claim to, on labelled axes."""

from types import SimpleNamespace

import jax
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from test_closed_forms import solve
from test_energy import random_case

import mpolaron_jax as mp


@pytest.fixture(autouse=True)
def untouched_settings():
    mpl.use("agg")
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


@pytest.fixture(scope="module")
def result():
    return solve(0.5, 2)


def stand_in(name, **fields):
    """A result's fields around a random state, which spares compiling the solver for its model."""
    state, model, _, _ = random_case(name)
    defaults = {"state": state, "energy": -1.0, "converged": True}
    return SimpleNamespace(model=model, modes=model.modes, **defaults | fields)


def labelled(ax):
    return {line.get_label(): line for line in ax.lines}


def test_displacements_and_their_nodes(result):
    given = plt.subplots()[1]
    ax = mp.plot.displacements(result, scaled=False, ax=given)
    assert ax is given and ax.get_xscale() == "log"
    omega, f = labelled(ax)["polaron 2"].get_data()
    np.testing.assert_array_equal(f[::-1], result.state.displacements[1])
    ((node, _),) = np.concatenate([circles.get_offsets() for circles in ax.collections])
    assert omega[f < 0].max() < node < omega[f > 0].min()
    scaled = labelled(mp.plot.displacements(result))["polaron 1"].get_ydata()
    assert scaled[-1] == pytest.approx(0.5, abs=0.01)  # the bare polaron


def test_weights_leave_out_unused_polarons():
    f = random_case("biased").state.displacements
    state = mp.BiasedMultiPolaron([[1.0, -0.5, 0.0], [2.0, 0.0, 0.0]], f)
    lines = labelled(mp.plot.weights(stand_in("biased", state=state)))
    assert lines["spin ↑"].get_ydata().tolist() == [0.5, 0.25]
    assert lines["spin ↓"].get_ydata().tolist() == [1.0]


def test_entropy_and_wigner(result):
    excess = mp.observables.excess_entropy(result.state, result.model)
    np.testing.assert_array_equal(mp.plot.entropy(result).lines[0].get_ydata()[::-1], excess)
    (image,) = mp.plot.wigner(result, operator=np.diag([1, 0])).collections
    area = np.prod(image.get_coordinates()[1, 1] - image.get_coordinates()[0, 0])
    assert image.get_array().sum() * area == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_entropy_of_a_continuum_does_not_depend_on_the_quadrature():
    state, curves = mp.NodeForm([1.0, 0.2], [[0.0], [0.01]], 1e-3), []
    for size in (60, 240):
        model = mp.SpinBoson(0.01, mp.PowerLaw(0.3, n_modes=size))
        fields = {"state": state, "model": model, "modes": model.modes}
        line = mp.plot.entropy(SimpleNamespace(energy=0.0, converged=True, **fields)).lines[0]
        curves.append((np.log(line.get_xdata()), line.get_ydata()))
    (x, coarse), fine = curves
    np.testing.assert_allclose(coarse, np.interp(x, *fine), atol=0.1 * abs(coarse).max())


def test_convergence():
    history = {"n_polarons": np.array([1, 2]), "sigma_x": np.array([-0.1, -0.4])}
    ax = mp.plot.convergence(stand_in("odd", history=history), quantity="sigma_x", exact=-0.5)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 0.4], [2, 0.1]])
    assert ax.get_yscale() == "log"


@pytest.mark.parametrize("name", ["biased", "parity"])
def test_overview_is_labelled_and_says_when_not_converged(name):
    figure = mp.plot.overview(stand_in(name, converged=False))
    figure.canvas.draw()
    for ax in figure.axes[:4]:
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
        assert [text.get_text() for text in ax.texts] == ["not converged"]


def product_sweep():
    coords = {"delta": [1.0, 2.0], "alpha": [0.3, 0.1, 0.2]}
    values = np.outer(*coords.values())
    variables = {"sigma_x": values, "converged": values != 0.4}
    return xr.Dataset({key: (list(coords), x) for key, x in variables.items()}, coords)


@pytest.mark.parametrize(
    "reference",
    [lambda alpha, delta: SimpleNamespace(sigma_x=3 * alpha * delta), 3 * product_sweep()],
)
def test_sweep_against_a_reference(reference):
    ax = mp.plot.sweep(product_sweep(), reference=reference)
    np.testing.assert_allclose(ax.lines[2].get_xydata(), [[0.1, 0.2], [0.2, np.nan], [0.3, 0.6]])
    np.testing.assert_allclose(ax.lines[3].get_ydata(), [0.6, 1.2, 1.8])
    assert ax.collections[1].get_offsets().tolist() == [[0.2, 0.4]]
    assert {"reference", "not converged", r"$\Delta$ = 2"} <= set(labelled(ax))


def test_names_in_a_sweep_stay_text():
    ax = mp.plot.sweep(product_sweep().rename(alpha=r"$\cost$").isel(delta=[0]))
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"\$\cost\$"


def test_bad_input_is_named_and_leaves_no_figure():
    good = stand_in("odd")
    failed = stand_in("odd", state=jax.tree.map(lambda x: np.asarray(x) * np.nan, good.state))
    for call, message in (
        (lambda: mp.plot.weights(good.state), "result of mp.ground_state"),
        (lambda: mp.plot.overview(failed), "solve failed"),
        (lambda: mp.plot.entropy(stand_in("odd", energy=np.zeros(2))), "batch"),
        (lambda: mp.plot.convergence(good), "mp.converge"),
        (lambda: mp.plot.displacements(good, bath=1), "bath is 1"),
        (lambda: mp.plot.sweep(good), "mp.sweep"),
        (lambda: mp.plot.sweep(product_sweep(), "sigma_y"), "'sigma_x'"),
        (lambda: mp.plot.sweep(product_sweep().expand_dims(s=[1, 2])), "dataset.sel"),
        (lambda: mp.plot.sweep(product_sweep(), reference=[1, 2]), "reference must be"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    assert not plt.get_fignums()
