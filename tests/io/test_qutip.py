"""Conversions, against QuTiP itself."""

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
    assert (type(density).__name__, type(back), back.T) == (kind, type(environment), 0.5)
    for found in (density(OMEGA), back.spectral_density(OMEGA)):
        np.testing.assert_allclose(found, environment.spectral_density(OMEGA), rtol=1e-7)


def test_qutip_gives_the_couplings_the_same_size():
    """Its correlation function at T = 0 is Σ g² exp(−iωt), so no π is lost between the codes."""
    density = mp.PowerLaw(0.2, 1, 2, "exponential")
    modes = mp.linear(density, 4000, omega_max=60)
    ours = complex(np.sum(modes.couplings**2 * np.exp(-0.7j * modes.frequencies)))
    for converted in (density, mp.Sum([density])):
        tolerance = 1e-4 if converted is density else 5e-3  # QuTiP's own Fourier transform
        theirs = mp.to_qutip(converted).correlation_function(np.array([0.0, 0.7]))[1]
        assert theirs == pytest.approx(ours, rel=tolerance)


def test_what_has_no_counterpart_is_refused():
    with pytest.raises(TypeError, match="mp.Brownian"):
        mp.to_qutip(mp.Modes([1], [1]))
    with pytest.raises(TypeError, match="BosonicEnvironment"):
        mp.from_qutip(qutip.sigmax())
