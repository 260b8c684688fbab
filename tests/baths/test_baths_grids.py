"""The Wilson and linear grids."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import mpolaron_jax as mp

N = 30


@pytest.mark.parametrize(("s", "Lambda"), [(1, 2), (0.1, 1.5), (3, 9)])
def test_the_wilson_grid_as_printed(s, Lambda):
    modes, n = mp.logarithmic(mp.PowerLaw(0.3, s, omega_c=5), N, Lambda), np.arange(float(N))
    squares = 0.6 / (s + 1) * (1 - Lambda ** -(s + 1)) * Lambda ** (-n * (s + 1))
    mean = (s + 1) / (s + 2) * (1 - Lambda ** -(s + 2)) / (1 - Lambda ** -(s + 1))
    np.testing.assert_allclose(modes.couplings**2, 25 * squares, rtol=1e-12)
    np.testing.assert_allclose(modes.frequencies, 5 * mean * Lambda**-n, rtol=1e-12)


def test_the_correction_restores_the_continuum_logarithm():
    ohmic = mp.PowerLaw(0.3)
    for Lambda in (1.2, 2, 4):
        modes = mp.logarithmic(ohmic, N, Lambda, corrected=True)
        # ∫ J/(πω²) dω over one bin is 2α ln Λ.
        np.testing.assert_allclose((modes.couplings / modes.frequencies) ** 2, 0.6 * np.log(Lambda))
    plain, corrected = (mp.logarithmic(ohmic, N, corrected=c).couplings for c in (False, True))
    np.testing.assert_allclose((plain / corrected) ** 2, 0.894, atol=5e-4)


def band(w):
    return np.sqrt(np.maximum(w - 1, 0)) / w * (w < 50)


@pytest.mark.parametrize(
    ("make", "formula", "top"),
    [
        (
            lambda: mp.PowerLaw(0.5, 0.3, 2, "exponential"),
            lambda w: np.pi * 2**0.7 * w**0.3 * np.exp(-w / 2),
            None,
        ),
        (
            lambda: mp.PowerLaw(0.5, 3, 20 / 3, "gaussian"),
            lambda w: np.pi * 0.15**2 * w**3 * np.exp(-((0.15 * w) ** 2)),
            None,
        ),
        pytest.param(
            lambda: mp.Brownian(1, 3, 0.01) + mp.Tabulated([1, 50], [1, 1]),
            lambda w: 0.18 * w / ((9 - w**2) ** 2 + 1e-4 * w**2) + min(w, 1) * (w < 50),
            70,
            marks=pytest.mark.slow,
        ),
        pytest.param(lambda: mp.FromFunction(band), band, 70, marks=pytest.mark.slow),
    ],
)
def test_bins_hold_the_integrals_of_any_density(make, formula, top):
    density, end = make(), top or 20
    wilson = jax.tree.map(np.flip, mp.logarithmic(density, N, omega_max=top))
    grids = [(wilson, end * 2.0 ** np.arange(-N, 1))]
    grids += [(mp.linear(density, N, omega_max=top), np.linspace(0, end, N + 1))]
    for modes, edges in grids:
        assert np.all((edges[:-1] < modes.frequencies) & (modes.frequencies < edges[1:]))
        for power in (0, 1):
            exact = [
                integrate.quad(
                    lambda w, power=power: w**power * formula(w) / np.pi,
                    *ends,
                    points=[x for x in (1, 3, 50) if ends[0] < x < ends[1]],
                    epsabs=0,
                    epsrel=1e-10,
                    limit=200,
                )[0]
                for ends in zip(edges[:-1], edges[1:], strict=True)
            ]
            found = modes.couplings**2 * modes.frequencies**power
            np.testing.assert_allclose(found, exact, rtol=1e-7, atol=1e-24)


def test_a_band_gives_no_nan_on_any_grid():
    density = mp.FromFunction(band)
    for modes in (mp.linear(density, N), mp.logarithmic(density, N)):
        assert np.all(modes.frequencies > 0)
        assert np.pi * np.sum(modes.couplings**2) == pytest.approx(14 - 2 * np.arctan(7), rel=1e-7)


def test_derivatives_with_empty_bins_and_at_zero_strength():
    def weight(p):
        modes = mp.linear(mp.PowerLaw(*p), 8, omega_max=4.0)
        return jnp.sum(modes.couplings**2 * modes.frequencies)  # 2α ωc³/(s + 2)

    slopes = jax.jit(jax.vmap(jax.grad(weight)))(np.array([[0.5, 1, 2.2], [0, 1, 2.2]]))
    exact = [[2 * 2.2**3 / 3, -(2.2**3) / 9, 2.2**2], [2 * 2.2**3 / 3, 0, 0]]
    np.testing.assert_allclose(slopes, exact, rtol=1e-12, atol=1e-25)


def test_traced_bad_input_gives_no_bath():
    couplings = jax.jit(lambda Lambda: mp.logarithmic(mp.PowerLaw(0.1), N, Lambda).couplings)
    assert np.isnan(couplings(0.5)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "n_modes is 0"), ((5, 1.0), "Lambda is 1.0"), ((1000,), "fewer modes")],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        mp.logarithmic(mp.PowerLaw(0.1), *arguments)
