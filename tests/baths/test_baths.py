"""Densities, sums and their quadrature, against the docstrings' formulas integrated by SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import mpolaron_jax as mp


def drude(w, lam=35.0, gamma=106.0):
    return 2 * lam * gamma * w / (w**2 + gamma**2)


def brownian(w, lam, w0, gamma):
    return 2 * lam * gamma * w0**2 * w / ((w0**2 - w**2) ** 2 + gamma**2 * w**2)


def integral(f, edges):
    pieces = zip(edges[:-1], edges[1:], strict=True)
    return sum(integrate.quad(f, a, b, epsabs=0, epsrel=1e-11, limit=500)[0] for a, b in pieces)


def polaron_energy(bath):
    """⟨H⟩ at Δ = 0 of the fully displaced state, which is the ground state there."""
    model = mp.SpinBoson(0.0, bath)
    modes = jax.tree.map(np.asarray, model.modes)
    state = mp.MultiPolaron([1.0], [modes.couplings / (2 * modes.frequencies)])
    return float(mp.energy(state, model))


@jax.jit
def response(bath, rate):
    """Σ g²/(ω + rate)², the kind of sum that a ground state depends on."""
    modes = mp.SpinBoson(0.01, bath).modes
    return jnp.sum(modes.couplings**2 / (modes.frequencies + rate) ** 2)


ROWS = np.array([[0.5, 1.0, 1.1, 40.0], [0.2, 3.0, 0.0, 1.0]])
DENSITIES = {
    "drude": (lambda: mp.DrudeLorentz(35, 106), drude, [0, 106, np.inf]),
    **{
        f"brownian {gamma}": (
            lambda gamma=gamma: mp.Brownian(2, 1000, gamma),
            lambda w, gamma=gamma: brownian(w, 2, 1000, gamma),
            [0, 10, 990, 999.9, 1000, 1000.1, 1010, 1e5, 1e7, 1e9, 1e12],
        )
        for gamma in (0.01, 50, 2000, 1e5)
    },
    "gaussian": (
        lambda: mp.PowerLaw(0.3, 0.8, 7.0, "gaussian", n_modes=64),
        lambda w: 0.6 * np.pi * 7**0.2 * w**0.8 * np.exp(-((w / 7) ** 2)),
        [0, 1, 100],
    ),
    "table": (
        lambda: mp.Tabulated(*ROWS[:, ::-1]),
        lambda w: np.interp(w, [0, *ROWS[0]], [0, *ROWS[1]], right=0),
        [0, *ROWS[0]],
    ),
    "function": (
        lambda: mp.FromFunction(lambda w: w**0.5 * np.exp(-w)),
        lambda w: w**0.5 * np.exp(-w),
        [0, 1, 100],
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_a_density_is_its_formula(name):
    make, formula, edges = DENSITIES[name]
    bath, shift = make(), integral(lambda w: formula(w) / (4 * np.pi * w), edges)
    omega = np.array([1e-6, 0.3, 1.05, 17.0])
    np.testing.assert_allclose(
        bath(omega), formula(omega), rtol=1e-7, atol=1e-9 * (name == "function")
    )
    assert bath(np.array([-1.0, 0.0, -2.0, -3.0])).tolist() == [0, 0, 0, 0]
    assert bath.reorganisation_energy == pytest.approx(4 * shift, rel=1e-9)
    assert polaron_energy(bath) == pytest.approx(-shift, rel=1e-9)
    # The modes are scaled to the shift, so this is what tests their places.
    edges = sorted({*edges, 1e-3, 0.1})
    for rate in (1e-3, 3.0):
        exact = integral(lambda w, rate=rate: formula(w) / np.pi / (w + rate) ** 2, edges)
        assert response(bath, rate) == pytest.approx(exact, rel=1e-8)
    np.testing.assert_allclose(bath.scaled_to(7)(omega), bath(omega) * 7 / (4 * shift), rtol=1e-8)


@pytest.mark.slow
def test_shifts_of_a_sum_add_up():
    parts = [mp.DrudeLorentz(3, 2), mp.Modes([1], [1]), mp.Brownian(2, 1, 0.01), mp.PowerLaw(0.5)]
    bath = sum(parts)
    assert len(bath.parts) == 4
    assert polaron_energy(bath) == pytest.approx(-7 / 4, rel=1e-12)
    assert bath.scaled_to(14).parts[1].couplings[0] == pytest.approx(2**0.5)
    assert (parts[0] + parts[2])(0.7) == pytest.approx(drude(0.7, 3, 2) + brownian(0.7, 2, 1, 0.01))
    assert (parts[1] + mp.Modes([2], [3])).couplings.tolist() == [1, 3]
    with pytest.raises(TypeError, match="holds discrete modes"):
        bath(1.0)
    with pytest.raises(TypeError, match="unsupported operand"):
        bath + 1.0


def test_the_report_says_what_was_lumped():
    report = mp.DrudeLorentz(35, 106).quadrature(delta=10.0)
    low, high = np.asarray(report.modes.frequencies[-2:]) * [2, 0.5] / 106
    assert report.below == pytest.approx(2 / np.pi * np.arctan(low), rel=1e-6)
    assert report.above == pytest.approx(2 / np.pi * np.arctan(1 / high), rel=1e-6)
    assert report.error < 1e-10
    assert mp.PowerLaw(0.1, n_modes=4).quadrature().error > 1e-2
    diluted = (mp.DrudeLorentz(35, 106) + mp.Modes([1], [35**0.5])).quadrature(delta=10.0)
    assert diluted.above == pytest.approx(report.above / 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda p: mp.DrudeLorentz(p[0], p[1]) + mp.Brownian(p[0], p[1], 1e-3 * p[2]),
        pytest.param(
            lambda p: mp.Tabulated([p[1], 1 + p[2], 5.0], [p[0], 2 * p[0], p[0]]),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_derivatives_match_differences_at_zero_strength_too(make):
    both = jax.jit(jax.vmap(jax.value_and_grad(lambda p: response(make(p), 0.1))))
    point, step = np.array([0.7, 1.3, 2.0]), 1e-5 * np.eye(3)
    values, slopes = both(np.array([point, point * [0, 1, 1], *(point + step), *(point - step)]))
    np.testing.assert_allclose(slopes[0], (values[2:5] - values[5:]) / 2e-5, rtol=1e-5)
    np.testing.assert_allclose(slopes[1], [values[0] / 0.7, 0, 0], rtol=1e-9, atol=1e-20)


@pytest.mark.slow
def test_a_long_table():
    omega = np.linspace(0, 30, 3001)
    table = mp.Tabulated(omega, omega * np.exp(-omega))
    exact = integral(lambda w: w * np.exp(-w) / np.pi / (w + 0.5) ** 2, [0, 1, 30])
    assert response(table, 0.5) == pytest.approx(exact, rel=1e-4)  # the lines' own error
    assert table.quadrature().error < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-22, 1e14])
def test_the_modes_scale_with_the_unit(unit):
    for make in (lambda u: mp.Tabulated(*(u * ROWS)), lambda u: mp.Brownian(u, 2 * u, u / 9)):
        modes, scaled = (make(u).quadrature(0.01 * u).modes for u in (1.0, unit))
        np.testing.assert_allclose(scaled.frequencies / unit, modes.frequencies, rtol=1e-12)
        np.testing.assert_allclose(scaled.couplings / unit, modes.couplings, 1e-9, 1e-14)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mp.DrudeLorentz(-1, 1), "reorganisation_energy is -1"),
        (lambda: mp.Brownian(1, 1, 0), "gamma is 0"),
        (lambda: mp.Brownian(1, math.nan, 1), "omega_0 is nan"),
        (lambda: mp.Tabulated([0, 1], [1, 1]), "diverges"),
        (lambda: mp.Tabulated([1, 2], [1, -1]), r"values\[1\] is -1"),
        (lambda: mp.Tabulated([1, 2, 1], [1, 2, 3]), r"frequencies\[0\] and frequencies\[2\]"),
        (lambda: mp.Tabulated([1, 2], [1]), "one value of J for each"),
        (lambda: mp.PowerLaw(0).scaled_to(1), "is zero"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_traced_bad_input_is_marked():
    def valid(x):
        return (mp.Brownian(1, x[0], 1) + mp.Tabulated([x[1], 2.0], [1.0, x[2]])).is_valid()

    cases = np.array([[1, 1, 1], [-1, 1, 1], [1, 0, 1], [1, -1, 1], [1, 1, -1], [1, 2, 3.0]])
    assert jax.jit(jax.vmap(valid))(cases).tolist() == [True] + [False] * 5


def test_units():
    # CODATA's energy equivalents of 1 eV.
    known = {"cm⁻¹": 8065.543937, "meV": 1e3, "K": 11604.51812, "THz": 241.7989242}
    known |= {"GHz": 241798.9242, "rad/ps": 2 * np.pi * 241.7989242, "hartree": 0.03674932218}
    for unit, value in known.items():
        assert mp.convert_units(1, "eV", unit) == pytest.approx(value, rel=1e-9)
    assert mp.convert_units([1, 2], "1/cm", "cm-1").tolist() == [1, 2]
    for unknown in ("MeV", "mHz"):
        with pytest.raises(ValueError, match="must be one of cm"):
            mp.convert_units(1, unknown, "eV")
    with pytest.raises(ValueError, match="radians or cycles: give rad/ps or THz"):
        mp.convert_units(1, "ps^-1", "eV")
