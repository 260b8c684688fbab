"""χ(ω) and photon scattering, against closed forms, diagonalisation and real time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_spectra import (
    diagonalised,
    localised_static,
    off_lattice,
    susceptibility_of_lines,
    toulouse,
    weak_tunnelling,
)
from line_shapes import (
    AROUND_KONDO,
    SX,
    SY,
    SZ,
    WIDE,
    approx,
    ohmic,
    peak_and_width,
    wide,
)
from scipy.integrate import quad

import mpolaron_jax as mp
from mpolaron_jax.baths.quadrature.continuum import continuum

slow = pytest.mark.slow
LADDER = np.array([[0.0, 0.3, 0.1], [0.3, 0.8, 0.25], [0.1, 0.25, 1.3]])
POSITION = np.diag([-0.6, 0.1, 0.7])
TWISTED = LADDER + 0.2j * np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
HOP = np.array([[0.0, 1.0, 0.5], [1.0, 0.0, 0.0], [0.5, 0.0, 0.3]])


@pytest.mark.parametrize(
    ("n_polarons", "error"), [(None, 0.03), pytest.param(32, 0.02, marks=slow)]
)
def test_the_toulouse_point(n_polarons, error):
    """With 32 polarons the error depends on the minimum: keys 0 to 3 give 1.45% to 1.66%."""
    result = mp.susceptibility(ohmic(0.5, 0.01), AROUND_KONDO, n_polarons=n_polarons)
    assert result.converged
    assert np.abs(result.chi / toulouse(AROUND_KONDO) - 1).max() < error


@pytest.mark.parametrize("alpha", [0.15, 0.4, 0.7])
def test_shiba_the_sum_rule_and_unitarity(alpha):
    result = wide(alpha)
    assert result.converged
    slope = result.chi.imag[0] / WIDE[0]
    assert slope == approx(np.pi * alpha / 2 * result.static**2, rel=1e-3)
    area = np.trapezoid(result.chi.imag * WIDE, np.log(WIDE)) / np.pi
    assert area == approx(1, abs=3e-3)
    assert result.inelastic.min() > -1e-6
    assert result.inelastic.max() < 0.5


def test_polarons_that_miss_the_kondo_scale_say_so():
    result = wide(0.7, 0.01)
    assert result.status == mp.Status.NEEDS_MORE_POLARONS
    assert "sum rule is off" in result.summary()


@pytest.mark.parametrize(("alpha", "delta"), [(1.2, 0.1), (0.2, 0.0)])
def test_a_degenerate_ground_state_says_so(alpha, delta):
    assert not wide(alpha, delta).converged
    assert "degenerate" in wide(alpha, delta).summary()


@slow
@pytest.mark.parametrize(
    ("alpha", "bias"), [(1.2, 0.0), (1.6, 0.0), (1.2, 6e-6), (1.42, 1e-6), (0.9, 1e-9)]
)
def test_a_polarised_spin_does_not_pass_off_its_static_response(alpha, bias):
    """χ(0) diverges without a bias, and grows as ε^(2α − 3) with one. The polarons cut that off."""
    result = mp.susceptibility(ohmic(alpha, 0.1, bias), np.linspace(0, 1e-7, 200))
    assert not result.converged
    assert "degenerate" in result.advice


@slow
@pytest.mark.parametrize(
    ("alpha", "bias", "in_reach"),
    [(1.21, 6e-6, False), (1.45, 1e-7, False), (1.05, 1e-5, False), (1.7, 1e-6, False)]
    + [(1.21, 1e-3, True), (1.05, 3e-4, True), (1.45, 1e-3, True), (2.2, 1e-6, True)],
)
def test_a_localised_spin_with_a_small_bias_is_right_or_flagged(alpha, bias, in_reach):
    result = mp.susceptibility(ohmic(alpha, 0.01, bias), np.linspace(0, 0.1 * bias, 200))
    assert result.converged or not in_reach
    if result.converged:
        assert result.static == approx(localised_static(alpha, 0.01, bias), rel=0.02)


@slow
@pytest.mark.parametrize("alpha", [0.02, 0.25, 0.8])
def test_the_error_covers_the_threshold_of_a_biased_spin(alpha):
    model = ohmic(alpha, 0.01, 1.0)
    omega = off_lattice(np.geomspace(1.3, 5, 200), 1.0)
    result, exact = mp.susceptibility(model, omega), weak_tunnelling(omega, 0.01, 1.0, model.bath)
    assert np.all(np.abs(result.chi - exact) < 2 * result.error + 0.02 * np.abs(exact))
    assert result.converged if alpha == 0.02 else "mp.OpenSystem" in result.advice


@slow
def test_a_sharp_sideband_is_within_its_error():
    model = mp.SpinBoson(1e-3, mp.Brownian(0.12, 0.56, 0.13), 0.4)
    omega = off_lattice(np.geomspace(0.8, 3, 60), 0.4)
    result, exact = mp.susceptibility(model, omega), weak_tunnelling(omega, 1e-3, 0.4, model.bath)
    assert np.all(np.abs(result.chi - exact) < 2 * result.error + 0.02 * np.abs(exact))


def test_a_free_spin_has_its_pole_and_scatters_nothing():
    result = wide(0.0)
    assert result.converged
    assert result.chi == approx(0.2 / (0.01 - WIDE**2), rel=1e-6)
    assert result.transmission == approx(1)
    assert "switched off" in result.no_derivative
    assert not wide(0.4).no_derivative


def test_a_weak_line_follows_perturbation_theory_and_reflects():
    alpha, delta = 0.002, 0.1
    density = ohmic(alpha).bath
    width = float(density(delta)) / 2
    # The two levels push each other through |other, 1 boson⟩.
    options = {"weight": "cauchy", "wvar": delta}
    shift = -quad(lambda x: alpha * x * np.exp(-x) * delta / (x + delta), 0, 40, **options)[0]
    omega = delta + shift + width * np.linspace(-3, 3, 200)
    result = mp.scattering(ohmic(alpha), omega)
    found = peak_and_width(omega, result.chi.imag)
    assert found[0] - delta == approx(shift, rel=0.02)
    assert found[1] == approx(width, rel=0.02)
    assert np.abs(result.reflection).max() > 0.999
    assert np.abs(result.transmission).min() ** 2 < 1e-3


def test_at_the_end_of_a_line_everything_comes_back():
    line, end = wide(0.4), mp.scattering(ohmic(0.4), WIDE, geometry="end")
    assert end.reflection == approx(line.reflection + line.transmission)
    assert end.inelastic == approx(2 * line.inelastic, abs=1e-12)
    assert not end.transmission.any()


def test_frequencies_come_in_any_order_sign_and_unit():
    omega = np.append(-WIDE[:0:-1], 0.0)
    model = mp.SpinBoson(1e8, mp.PowerLaw(0.4, omega_c=1e9, cutoff="exponential"))
    result = mp.susceptibility(model, 1e9 * omega)
    expected = np.append(wide(0.4).chi[:0:-1].conj(), wide(0.4).static)
    assert 1e9 * result.chi == approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "density",
    [
        mp.PowerLaw(0.1, s=0.5),
        mp.Brownian(0.1, 1.0, 0.01),
        pytest.param(mp.Tabulated([0.5, 0.7, 1.0, 2.0], [0.0, 1.0, 0.2, 0.5]), marks=slow),
    ],
)
def test_the_continuum_acts_back_as_its_integral_says(density):
    omega = np.array([0.01, 0.69, 0.998, 1.003, 2.5])
    found = jax.jit(lambda d: jax.vmap(continuum((d,), ()).retardation)(omega * (1 + 1e-12j)))
    found = found(density)
    assert found.imag == approx(density(omega), rel=1e-6, abs=1e-7)
    # The midpoint rule gives the principal value, since the pole lies midway between two points.
    roots = (np.arange(2_000_000) + 0.5) * 4e-6
    for x, value in zip(omega, found.real, strict=True):
        y = x * roots**4
        weights = 4 * y / roots * 4e-6
        expected = 2 * x**2 / np.pi * np.sum(weights * density(y) / (y * (y**2 - x**2)))
        assert value == approx(expected, rel=2e-3, abs=1e-6)


def assert_lines_agree(model, operator, n_polarons=None, bosons=40):
    result = mp.susceptibility(model, [0.0, 0.05], operator, n_polarons)
    energies, weights = diagonalised(model, operator, bosons)
    assert result.converged
    strong, ours = weights > 0.01 * weights.max(), result.weights > 0.01 * weights.max()
    assert strong.sum() >= 2
    assert result.energies[ours][:3] == approx(energies[strong][:3], rel=1e-3)
    assert result.weights[ours][:3] == approx(weights[strong][:3], abs=1e-3)
    assert result.static == approx(2 * np.sum(weights / energies), rel=1e-3)


@pytest.mark.parametrize(("g", "operator"), [(0.5, SZ), (1.5, SX), (1.0, SZ)])
def test_the_lines_of_the_rabi_model(g, operator):
    assert_lines_agree(mp.SpinBoson(1.0, mp.Modes([1.0], [g])), operator)


def test_the_rabi_model_at_the_frequency_of_its_mode():
    for g in np.linspace(0.3, 2, 12):
        model = mp.SpinBoson(1.0, mp.Modes([1.0], [g]))
        # χ vanishes there, since the mode screens the drive.
        assert mp.susceptibility(model, [0.0, 1.0]).chi[1] == approx(0, abs=1e-4)


@slow
def test_two_polarons_miss_the_higher_lines_and_say_so():
    model, omega = mp.SpinBoson(1.0, mp.Modes([1.0], [2.0])), np.array([0.0, 3.1])
    few = mp.susceptibility(model, omega, n_polarons=2)
    off = np.abs(few.chi - susceptibility_of_lines(omega, *diagonalised(model, SZ, 40)))
    assert not few.converged
    assert 1e-3 < off[1] < few.error[1]


@slow
def test_derivatives_of_the_rabi_model_hold_although_its_polarons_are_redundant():
    omega = np.linspace(0.1, 3, 30)

    def rabi(p):
        return mp.SpinBoson(1.0, mp.Modes([1.0], p[1:]), epsilon=p[0])

    def exact(p):
        return susceptibility_of_lines(omega, *diagonalised(rabi(p), SZ, 30))

    def ours(p):
        result = mp.susceptibility(rabi(p), omega)
        return result.chi.real, result.converged

    n_converged = 0
    for g in np.linspace(0.3, 1.5, 100):
        point = np.array([0.3, g])
        found, converged = jax.jacfwd(ours, has_aux=True)(point)
        right = np.array([exact(point + x) - exact(point - x) for x in 1e-6 * np.eye(2)]).T / 2e-6
        off = np.linalg.norm(found - right, axis=1) / (1 + np.linalg.norm(right, axis=1))
        assert off.max() < 0.05 if converged else np.isnan(off).all()
        n_converged += int(converged)
    assert n_converged > 80


@slow
def test_a_line_that_meets_a_redundant_direction_keeps_its_derivative():
    """Here the two lie 7e-6 apart, though round-off in the search may part them elsewhere."""
    omega, point = np.linspace(0.1, 3, 30), np.array([0.3, np.linspace(0.3, 0.7, 398)[159]])

    def rabi(p):
        return mp.SpinBoson(1.0, mp.Modes([1.0], p[1:]), epsilon=p[0])

    def ours(p, key):
        result = mp.susceptibility(rabi(p), omega, key=key)
        return result.chi.real, (result.chi.real, result.converged)

    def exact(p):
        return susceptibility_of_lines(omega, *diagonalised(rabi(p), SZ, 30))

    found, (_, converged) = jax.jit(jax.jacfwd(ours, has_aux=True))(point, jax.random.key(0))
    right = np.array([exact(point + x) - exact(point - x) for x in 1e-6 * np.eye(2)]).T / 2e-6
    assert converged
    assert found == approx(right, rel=1e-3, abs=1e-3)


@slow
@pytest.mark.parametrize("operator", [POSITION, HOP, TWISTED])
@pytest.mark.parametrize("system", [LADDER, TWISTED])
def test_the_lines_of_three_levels(system, operator):
    assert_lines_agree(mp.SystemBath(system, [(POSITION, mp.Modes([0.9], [0.7]))]), operator)


@slow
def test_the_lines_of_couplings_that_do_not_commute():
    model = mp.systems.two_baths(mp.Modes([1.0], [0.6]), mp.Modes([0.7], [0.5]), delta=0.9)
    assert_lines_agree(model, SY, bosons=12)


@slow
@pytest.mark.parametrize(("delta", "epsilon"), [(0.06, 0.08), (0.03, 0.095)])
def test_a_biased_line_is_as_narrow_as_the_golden_rule(delta, epsilon):
    model, gap = ohmic(0.005, delta, epsilon), np.hypot(delta, epsilon)
    width = float(model.bath(gap)) / 2 * (delta / gap) ** 2
    omega = gap + width * np.linspace(-4, 4, 200)
    result = mp.susceptibility(model, omega)
    assert peak_and_width(omega, result.chi.imag)[1] == approx(width, rel=0.05)
    if epsilon > 3 * delta and "continuation" in result.advice:
        pytest.xfail("The error is sized for thresholds, and flags so narrow a line.")
    assert result.converged


@slow
@pytest.mark.parametrize(
    "bath", [mp.PowerLaw(0.3), mp.PowerLaw(0.03, s=0.5), mp.PowerLaw(0.5, s=2)]
)
def test_the_static_response_is_the_ground_states_derivative(bath):
    slope = jax.grad(lambda x: mp.ground_state(mp.SpinBoson(0.1, bath, x), 16).sigma_z)(0.02)
    result = mp.susceptibility(mp.SpinBoson(0.1, bath, 0.02), WIDE)
    assert result.static == approx(-2 * slope, rel=2e-3)


RESONATOR = mp.Brownian(0.09, omega_0=1.0, gamma=0.1)
IN_REAL_TIME = {
    "a resonator": (mp.SpinBoson(1.0, RESONATOR), SZ),
    "a sideband": (mp.SpinBoson(0.5, RESONATOR + mp.PowerLaw(0.05), 0.5), SZ),
    "a hard edge": (mp.SpinBoson(0.9, mp.PowerLaw(0.15)), SZ),
    "another operator": (mp.SpinBoson(0.5, mp.PowerLaw(0.2, omega_c=2.0), 0.2), SX),
    "three levels": (mp.SystemBath(LADDER, [(POSITION, mp.PowerLaw(0.1, omega_c=2.0))]), HOP),
    "complex": (mp.SystemBath(TWISTED, [(POSITION, mp.PowerLaw(0.1, omega_c=2.0))]), HOP),
}


@slow
@pytest.mark.parametrize("name", IN_REAL_TIME)
def test_the_spectrum_is_the_transform_of_the_correlation_function(name):
    model, operator = IN_REAL_TIME[name]
    omega, times = np.linspace(0, 6, 6001), np.linspace(0, 30, 31)
    result, ground = mp.susceptibility(model, omega, operator, 8), mp.ground_state(model)
    exact = mp.correlation(model, operator, operator, times, ground=ground)
    exact -= ground.expect(operator) ** 2
    found = np.exp(-1j * times[:, None] * omega) @ result.chi.imag * omega[1] / np.pi
    assert result.converged
    assert np.abs(found - exact).max() < 0.02 * exact[0].real


@slow
def test_a_band_edge_binds_a_state_that_does_not_decay():
    omega = np.linspace(1.02, 1.6, 200)
    result = mp.susceptibility(mp.SpinBoson(1.2, mp.PowerLaw(0.02)), omega)
    # Second order: the spin's level is pushed up by the band under it.
    shift = quad(lambda x: 0.02 * x * 1.2 / (1.22**2 - x**2), 0, 1)[0]
    assert omega[np.argmax(result.chi.real < 0)] == approx(1.2 + shift, abs=5e-3)
    assert np.abs(result.chi.imag / result.chi.real).mean() < 1e-3


@slow
def test_derivatives_follow_the_closed_form_in_both_modes():
    def chi(delta):
        return mp.susceptibility(ohmic(0.5, delta), AROUND_KONDO).chi

    exact = (toulouse(AROUND_KONDO, 0.010001) - toulouse(AROUND_KONDO, 0.009999)) / 2e-6
    forward = jax.jvp(chi, (0.01,), (1.0,))[1]
    assert np.abs(forward - exact).max() < 0.05 * np.abs(exact).max()
    assert jax.grad(lambda x: chi(x)[70].imag)(0.01) == approx(forward[70].imag, rel=1e-5)


@slow
def test_derivatives_of_scattering_are_right_or_nan():
    def transmission(p):
        return mp.scattering(ohmic(p[0], p[1], p[2]), np.linspace(0, 0.2, 200), 8).transmission

    point, slope = jnp.array([0.05, 0.08, 0.05]), jax.jit(jax.jacfwd(transmission))
    # The steps are long, since the search may end in another minimum at either end. A short one
    # would magnify the small difference between two minima.
    steps = np.diag(np.array([1e-2, 3e-3, 1e-2]) * point)
    for step, found in zip(steps, slope(point).T, strict=True):
        exact = (transmission(point + step) - transmission(point - step)) / (2 * step.sum())
        assert np.abs(found - exact).max() < 0.02 * np.abs(exact).max()
    assert np.isnan(slope(jnp.array([0.7, 0.01, 0.0]))[1:]).all()
    free = slope(jnp.array([0.0, 0.08, 0.05]))
    assert np.isnan(free[1:, 0]).all()
    assert np.abs(free[:, 1:]).max() < 1e-9


@slow
def test_converged_scattering_has_a_gradient_wherever_its_search_ends():
    def mean(alpha):
        model = mp.SpinBoson(8.947576381620143, mp.PowerLaw(alpha, 1, 50.0, "exponential"))
        return jnp.mean(abs(mp.scattering(model, np.linspace(1, 12, 40), 8).transmission) ** 2)

    alphas = 0.2941803259514218 + 0.005 * np.arange(-4, 5)
    values, slopes = np.transpose([jax.value_and_grad(mean)(alpha) for alpha in alphas])
    assert slopes[2:-2] == approx((values[4:] - values[:-4]) / 0.02, rel=0.01)


@slow
def test_a_complex_model_has_derivatives_by_a_whole_matrix():
    def model(system):
        return mp.SystemBath(system, [(POSITION, mp.Modes([0.9], [0.7]))])

    def exact(step):
        return susceptibility_of_lines(0.2, *diagonalised(model(TWISTED + step * change), HOP, 30))

    change = HOP + 1j * (np.tri(3) - np.tri(3).T)
    slope = jax.grad(
        lambda x: mp.susceptibility(model(TWISTED + x * change), [0.2], HOP, 4).chi[0].real
    )
    assert slope(0.0) == approx((exact(1e-5) - exact(-1e-5)) / 2e-5, rel=1e-3)


@slow
def test_lines_have_derivatives_also_where_they_are_degenerate():
    def ring(energy):
        model = mp.systems.ring(3, 0.5, mp.Modes([1.3], [0.4]), energies=jnp.eye(3)[0] * energy)
        return model, np.diag([1.0, 0.3, -1.0])

    def exact(energy):
        energies, weights = diagonalised(*ring(energy), 6)
        return np.sum(2 * energies * weights / (energies**2 - 0.8**2))

    def chi(energy):
        model, operator = ring(energy)
        return mp.susceptibility(model, [0.8], operator, 4).chi[0].real

    assert jax.grad(chi)(0.0) == approx((exact(1e-4) - exact(-1e-4)) / 2e-4, rel=0.02)


@slow
def test_a_batch_flags_its_bad_element():
    batch = jax.jit(jax.vmap(lambda alpha: mp.scattering(ohmic(alpha), WIDE)))
    results = batch(jnp.array([0.4, -1.0]))
    assert results.status.tolist() == [0, mp.Status.INVALID_INPUT]
    assert results[0].reflection == approx(wide(0.4).reflection, abs=5e-3)
    assert np.isnan(results[1].inelastic).all()
    assert "1 of 2" in results.summary()


THREE = mp.SystemBath(LADDER, [(POSITION, mp.PowerLaw(0.1))])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mp.susceptibility(THREE, [1.0]), "give operator"),
        (lambda: mp.susceptibility(THREE, [1.0], SZ), "must be 3 × 3"),
        (lambda: mp.susceptibility(ohmic(0.1), [1.0], [[0, 1], [0, 0]]), "must be symmetric"),
        (lambda: mp.susceptibility(ohmic(0.1), [np.nan]), "must be finite"),
        (lambda: mp.susceptibility(ohmic(0.1), []), "number of frequencies is 0"),
        (lambda: mp.susceptibility(ohmic(0.1), [1.0], n_polarons=200), "at most 132 polarons"),
        (lambda: mp.scattering(ohmic(0.1), [-1.0]), "0 or greater"),
        (lambda: mp.scattering(ohmic(0.1), [1.0], geometry="ring"), "'line', 'end'"),
        (lambda: mp.scattering(mp.SpinBoson(1.0, mp.Modes([1.0], [1.0])), [1.0]), "no photon"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("call", [mp.susceptibility, mp.scattering])
def test_a_temperature_is_sent_to_an_open_system(call):
    with pytest.raises(TypeError, match=r"mp.OpenSystem\(model, temperature\)"):
        call(ohmic(0.1), [1.0], temperature=0.1)
