"""Plots show the numbers that they claim to, on labelled axes."""

from types import SimpleNamespace

import jax
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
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


NODE_FORM = mp.NodeForm([1.0, 0.2], [[0.0], [0.01]], 1e-3)


def on_bath(bath, state=NODE_FORM):
    model = mp.SpinBoson(0.01, bath)
    return SimpleNamespace(state=state, model=model, modes=model.modes, energy=0.0, converged=True)


def test_a_continuum_gives_the_smooth_curve_over_the_range_where_it_changes():
    ax = mp.plot.displacements(on_bath(mp.PowerLaw(0.3)))
    omega, drawn = labelled(ax)["polaron 2"].get_data()
    exact = omega / 2 / (omega + 1e-3) * (omega - 0.01) / (omega + 0.01)
    assert np.diff(np.log(omega)).max() < 0.06
    np.testing.assert_allclose(drawn, exact, atol=1e-3)
    assert omega[0] < 1e-9 and 1e-6 < ax.get_xlim()[0] < 1e-5


class Turned(mp.Ansatz):
    """Complex weights and displacements, which no phase of a mode makes real."""

    def expand(self, modes):
        terms = NODE_FORM.expand(modes)
        turned = terms.displacements * np.array([[1.0], [0.8 + 0.4j]])
        return mp.Expansion(
            terms.weights * np.array([1, 1 + 1j]), turned, terms.vectors, terms.parity
        )


@pytest.mark.parametrize("state", [NODE_FORM, Turned()], ids=["real", "complex"])
def test_entropy_of_a_continuum_is_the_limit_of_a_fine_grid(state):
    step, density = 0.01, mp.PowerLaw(0.3)
    omega = np.exp(-step * np.arange(0.5, 2000))
    fine = mp.SpinBoson(0.01, mp.Modes(omega, np.sqrt(density(omega) * omega * step / np.pi)))
    expected = np.asarray(mp.observables.excess_entropy(state, fine))[::-1] / step
    x, drawn = mp.plot.entropy(on_bath(density, state)).lines[0].get_data()
    expected = np.interp(x, omega[::-1], expected)
    np.testing.assert_allclose(drawn, expected, atol=0.01 * abs(expected).max())


def test_overview_takes_a_density_plus_modes():
    figure = mp.plot.overview(on_bath(mp.PowerLaw(0.3) + mp.Modes([0.5], [0.1])))
    density, modes, *_ = figure.axes[3].lines
    omega, values = density.get_data()
    np.testing.assert_allclose(values, np.where(omega <= 1, 0.6 * np.pi * omega, 0))
    np.testing.assert_allclose(modes.get_xydata(), [[0.5, 0.02]])


def test_overview_of_a_general_model():
    """Each site's polaron displaces its own bath, by a known share of g/ω."""
    modes = mp.Modes([1.0, 2.0], [0.5, 0.5])
    model = mp.systems.exciton(np.ones((3, 3)), modes)
    shares = np.array([[0.2, 0.4], [0.3, 0.6], [0.5, 0.9]])
    f = scipy.linalg.block_diag(*(shares * [0.5, 0.25]))
    state = mp.Expansion(np.sqrt([0.7, 0.2, 0.1]), f, np.eye(3))
    fields = {"state": state, "model": model, "modes": model.modes}
    figure = mp.plot.overview(SimpleNamespace(energy=0.0, converged=True, **fields))
    populations, coherences, following, baths = figure.axes[:4]
    np.testing.assert_allclose([bar.get_height() for bar in populations.patches], [0.7, 0.2, 0.1])
    overlap = np.exp(-np.sum((f[0] - f[1]) ** 2) / 2)
    assert coherences.images[0].get_array()[0, 1] == pytest.approx(np.sqrt(0.14) * overlap)
    np.testing.assert_allclose([line.get_ydata() for line in following.lines], shares)
    assert len(baths.lines) == 1


def test_overview_of_one_mode_shows_a_cat():
    state = mp.MultiPolaron([1.0], [[0.3]])
    image = mp.plot.overview(on_bath(mp.Modes([1.0], [0.6]), state)).axes[2].collections[0]
    # An odd state has W(0, 0) = −1/π, here times the probability of σx = +1.
    assert image.get_array().min() == pytest.approx(-(1 - np.exp(-0.18)) / 2 / np.pi)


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
        assert "not converged" in [text.get_text() for text in ax.texts]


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
