"""Conversions, against QuTiP itself."""

import pickle

import numpy as np
import pytest

import mpolaron_jax as mp

qutip = pytest.importorskip("qutip")

OMEGA = np.array([-1.0, 0.0, 1e-3, 0.4, 1.9, 7.0])
GRID = np.linspace(0, 8, 81)
ENVIRONMENTS = {
    "PowerLaw": lambda: qutip.OhmicEnvironment(T=0, alpha=0.3, wc=2, s=0.7),
    "DrudeLorentz": lambda: qutip.DrudeLorentzEnvironment(T=1, lam=0.3, gamma=2),
    "Brownian": lambda: qutip.UnderDampedEnvironment(T=1, lam=0.3, gamma=0.1, w0=2),
    "FromFunction": lambda: qutip.BosonicEnvironment.from_spectral_density(
        GRID * np.exp(-GRID), GRID
    ),
}


@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_there_and_back(kind):
    environment = ENVIRONMENTS[kind]()
    density = mp.from_qutip(environment)
    back = mp.to_qutip(density, T=0.5)
    assert (type(density).__name__, back.T) == (kind, 0.5)
    assert isinstance(back, qutip.BosonicEnvironment)
    assert type(back) is type(environment) or kind == "FromFunction"
    for found in (density(OMEGA), back.spectral_density(OMEGA)):
        np.testing.assert_allclose(found, environment.spectral_density(OMEGA), rtol=1e-7)


def test_qutip_gives_the_couplings_the_same_size():
    """Its correlation function at T = 0 is Σ g² exp(−iωt), so no π is lost between the codes."""
    density = mp.PowerLaw(0.2, 1, 2, "exponential")
    modes = mp.linear(density, 4000, omega_max=60)
    ours = complex(np.sum(modes.couplings**2 * np.exp(-0.7j * modes.frequencies)))
    for converted in (density, mp.Sum([density])):
        theirs = mp.to_qutip(converted).correlation_function(np.array([0.0, 0.7]))[1]
        assert theirs == pytest.approx(ours, rel=1e-4)


def test_a_model_takes_an_environment_unless_its_temperature_would_be_lost():
    model = mp.SystemBath(qutip.sigmay(), [(qutip.sigmaz(), ENVIRONMENTS["PowerLaw"]())])
    assert model.baths[0].alpha == pytest.approx(0.3 / (2 * np.pi))
    with pytest.raises(TypeError, match="from_qutip.*temperature"):
        mp.SpinBoson(1.0, ENVIRONMENTS["DrudeLorentz"]())


def test_what_has_no_counterpart_is_refused():
    with pytest.raises(TypeError, match="mp.Brownian"):
        mp.to_qutip(mp.Modes([1], [1]))
    with pytest.raises(TypeError, match="BosonicEnvironment"):
        mp.from_qutip(qutip.sigmax())


General = qutip.BosonicEnvironment
W, TIMES = np.linspace(0, 30, 301), np.linspace(0, 40, 2001)
BOTH = np.linspace(-30, 30, 600)  # no row at 0
PEAK = qutip.UnderDampedEnvironment(T=1, lam=2, gamma=0.4, w0=2)


def ohmic_spectrum(T):
    return qutip.OhmicEnvironment(T, alpha=1, wc=2, s=1).power_spectrum


# Each environment, its λ from the integral by hand, and the relative error that its rows allow.
SAMPLED = {
    "a spline under 0": (
        lambda: General.from_spectral_density(W**3 * np.exp(-W), W),
        2 / np.pi,
        1e-3,
    ),
    "an edge": (lambda: General.from_spectral_density(W * (W < 4.05), W), 4.05 / np.pi, 3e-3),
    "a late start": (
        lambda: General.from_spectral_density(W[1:] * np.exp(-W[1:] / 2), W[1:]),
        2 / np.pi,
        2e-3,
    ),
    "noise": (
        lambda: General.from_spectral_density(W * (1 + np.cos(np.pi * np.arange(301))), W),
        30 / np.pi,
        1e-2,
    ),
    "a spectrum": (
        lambda: General.from_power_spectrum(ohmic_spectrum(0.7), T=0.7),
        2 / np.pi,
        1e-8,
    ),
    **{
        f"a table of a spectrum at T = {T}": (
            lambda T=T: General.from_power_spectrum(ohmic_spectrum(T)(BOTH), BOTH, T=T),
            2 / np.pi,
            2e-3,
        )
        for T in (0, 0.7)
    },
    "a table of C": (
        lambda: General.from_correlation_function(4 / np.pi / (1 + 2j * TIMES) ** 2, TIMES, T=0),
        2 / np.pi,
        1e-3,
    ),
    "C without T": (
        lambda: General.from_correlation_function(lambda t: 1 / (1 + 1j * t) ** 2, tMax=50),
        1.0,
        1e-3,
    ),
    "C in seconds": (
        lambda: General.from_correlation_function(lambda t: 1 / (1e-12 + 1j * t) ** 2, tMax=5e-11),
        1e12,
        1e-3,
    ),
    "C with a jump": (
        lambda: General.from_correlation_function(lambda t: (5 - 6j) * np.exp(-2 * t), tMax=20),
        3.0,
        1e-3,
    ),
    "C of a warm peak": (
        lambda: General.from_correlation_function(
            PEAK.approximate("matsubara", Nk=2).correlation_function, tMax=80, T=1
        ),
        0.5,
        1e-3,
    ),
}


@pytest.mark.parametrize("kind", SAMPLED)
def test_tables_spectra_and_correlation_functions(kind):
    make, strength, tolerance = SAMPLED[kind]
    density = mp.from_qutip(make())
    assert density.reorganisation_energy == pytest.approx(strength, rel=tolerance)
    if kind == "C of a warm peak":
        np.testing.assert_allclose(density(OMEGA[3:5]), PEAK.spectral_density(OMEGA[3:5]), 1e-3)


def test_options_apply_to_a_correlation_function():
    band = mp.from_qutip(SAMPLED["C without T"][0](), omega_min=1.0, omega_max=2.0)
    assert band.reorganisation_energy == pytest.approx(np.exp(-1) - np.exp(-2), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: General.from_spectral_density(np.sin(W), W), "must be 0 or greater"),
        (lambda: General.from_spectral_density(np.exp(-W), W), "diverges"),
        (lambda: General.from_power_spectrum(W, W), "temperature"),
        (lambda: General.from_correlation_function(np.exp), "tMax"),
        (lambda: General.from_correlation_function(np.exp(-TIMES), TIMES), "is real"),
        (lambda: General.from_correlation_function((1 - 1j * TIMES) ** -2, TIMES), "negative"),
        (lambda: General.from_correlation_function(np.exp(-1j * TIMES), TIMES), "decayed"),
    ],
)
def test_what_is_no_bath_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        mp.from_qutip(make())


def test_a_slow_tail_that_is_cut_off_is_warned_of():
    with pytest.warns(UserWarning, match="has not decayed at t = 40"):
        mp.from_qutip(General.from_correlation_function((1 + 1j * TIMES) ** -1.5, TIMES))


@pytest.mark.slow
def test_a_sum_keeps_its_tails_and_its_narrow_peak():
    parts = [mp.DrudeLorentz(0.3, gamma=2.0), mp.Brownian(0.2, omega_0=5.0, gamma=0.01)]
    environment = pickle.loads(pickle.dumps(mp.to_qutip(sum(parts), T=1.5)))
    for options in ({}, {"n_panels": 512}):
        back = mp.from_qutip(environment, **options)
        assert back.reorganisation_energy == pytest.approx(0.5, rel=1e-6)
    times = np.array([-0.4, 0.3, 1.0, 30.0])
    series = [mp.to_qutip(part, T=1.5).approximate("matsubara", Nk=50) for part in parts]
    exact = sum(part.correlation_function(times) for part in series)
    np.testing.assert_allclose(environment.correlation_function(times), exact, atol=1e-4)
    assert np.isfinite(environment.correlation_function(0.0))


def test_baths_of_heom_give_their_whole_density_with_few_terms():
    from qutip.solver import heom

    z, drude = qutip.sigmaz(), mp.DrudeLorentz(0.1, 0.5)
    peak = heom.UnderDampedBath(z, lam=2, gamma=0.4, w0=2, T=0.3, Nk=1)
    by_hand = heom.BosonicBath(z, [0.2], [0.5], [-0.05], [0.5], combine=False)
    both = qutip.ExponentialBosonicEnvironment(exponents=[*peak.exponents, *by_hand.exponents])
    for bath, density in [
        (heom.DrudeLorentzBath(z, lam=0.1, gamma=0.5, T=1, Nk=0), drude),
        (heom.DrudeLorentzPadeBath(z, lam=0.1, gamma=0.5, T=0.01, Nk=3), drude),
        (by_hand, drude),
        (peak, mp.Brownian(0.5, 2, 0.4)),
        (both, mp.Brownian(0.5, 2, 0.4) + drude),
    ]:
        found = mp.from_qutip(bath)
        assert type(found) is type(density)
        np.testing.assert_allclose(found(OMEGA), density(OMEGA), rtol=1e-12)


def test_a_fit_by_exponentials_gives_the_density_that_was_fitted():
    ohmic = qutip.OhmicEnvironment(T=0.5, alpha=0.3, wc=2, s=1)
    fit = ohmic.approximate("esprit", np.linspace(0, 20, 400), Nr=7)[0]
    found, times = mp.from_qutip(fit), np.linspace(0, 200, 100_001)
    strength = -np.trapezoid(fit.correlation_function(times).imag, times)
    assert found.reorganisation_energy == pytest.approx(strength, rel=3e-3)
    np.testing.assert_allclose(found(OMEGA), ohmic.spectral_density(OMEGA), atol=1e-3)
    for terms, message in [(([1], [1], [], []), "is real"), (([], [], [1], [1]), "negative")]:
        with pytest.raises(ValueError, match=message):
            mp.from_qutip(qutip.ExponentialBosonicEnvironment(*terms))


@pytest.mark.parametrize("width", [1e-4, 0.01, 2.0, 3.0, 30.0])
def test_narrow_and_overdamped_peaks_in_qutip(width):
    """Our quadrature against the Matsubara series: the two share nothing but J."""
    environment, times = mp.to_qutip(mp.Brownian(0.1, 1.0, width), T=0.5), np.array([0, 1, -5, 90])
    environment = pickle.loads(pickle.dumps(environment))
    series = environment.approximate("matsubara", Nk=400, combine=False)
    expected = series.correlation_function(times)
    np.testing.assert_allclose(environment.correlation_function(times), expected, atol=1e-6)
    back = mp.from_qutip(series)
    np.testing.assert_allclose(back(OMEGA), environment.spectral_density(OMEGA), rtol=1e-5)


def test_qutips_solvers_take_the_environment():
    from qutip.solver.heom import HEOMSolver

    density = mp.Sum([mp.Brownian(0.05, omega_0=1.5, gamma=1.0)])
    environment, times = mp.to_qutip(density, T=0.5), np.linspace(0, 4, 5)
    sx, sz, plus = qutip.sigmax(), qutip.sigmaz(), qutip.sigmax().eigenstates()[1][1].proj()

    # The golden rule: ⟨σx⟩ relaxes to −tanh(Δ/2T) at the rate J(Δ) coth(Δ/2T)/2.
    run = qutip.brmesolve(sx / 2, plus, times, [(sz / 2, environment)], e_ops=[sx])
    rate = float(density(1.0)) / np.tanh(1.0) / 2
    relaxed = -np.tanh(1.0) + (1 + np.tanh(1.0)) * np.exp(-rate * times)
    np.testing.assert_allclose(run.expect[0], relaxed, atol=1e-5)

    # Pure dephasing: ⟨σx⟩ = exp[−Σ (g/ω)² coth(ω/2T) (1 − cos ωt)].
    fitted, _ = environment.approximate("esprit", np.linspace(0, 20, 200), Nr=3)
    run = HEOMSolver(0 * sz, (fitted, sz / 2), 3, options={"progress_bar": ""}).run(
        plus, times, e_ops=[sx]
    )
    modes = density.quadrature().modes
    omega, g = np.asarray(modes.frequencies), np.asarray(modes.couplings)
    decay = 2 * np.sin(np.outer(times, omega) / 2) ** 2 @ ((g / omega) ** 2 / np.tanh(omega))
    np.testing.assert_allclose(run.expect[0], np.exp(-decay), atol=2e-3)
