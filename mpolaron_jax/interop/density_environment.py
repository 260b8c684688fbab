"""QuTiP environments for our densities. Only this module needs QuTiP to be imported."""

import functools
from typing import Any

import numpy as np

from .._support.checks import require_extra
from ..baths.lorentzian import Brownian
from ..baths.parts import densities_of

qutip: Any = require_extra("qutip", "qutip")

# The least relative distance of an overdamped peak's two rates from their mean. At critical damping
# they coincide and C(t) is no sum of exponentials; this splitting changes J by its square.
_LEAST_SPLITTING = 1e-3


def _correlation(density: Any, T: float | None, t: Any) -> Any:
    """In place of QuTiP's, whose 500 even samples step over narrow peaks and leave out tails."""
    if T is None:
        raise ValueError("The correlation function needs a temperature: give T.")
    values = np.array(density.correlation(t, T))
    if np.isinf(values).any():  # C(0) of a Drude tail. QuTiP's fits need a finite number
        fastest = max(part.frequency_range()[1] for part in densities_of(density))
        values[np.isinf(values)] = density.correlation(1 / fastest, T).real
    return values.item() if values.ndim == 0 else values


class DensityEnvironment(qutip.BosonicEnvironment):
    """J(ω) of any density."""

    def __init__(self, density: Any, T: float | None):
        super().__init__(T)
        self.density = density
        self.wMax = max(float(part.grid_top()) for part in densities_of(density))

    def spectral_density(self, w: Any) -> Any:
        omega = np.asarray(w, dtype=float)
        # QuTiP's masks give arrays of every length, and each new length would be compiled.
        padded = np.zeros(1 << max(omega.size - 1, 0).bit_length())
        padded[: omega.size] = np.maximum(omega.ravel(), 0)
        values = sum(np.array(part(padded)) for part in densities_of(self.density))
        values = np.asarray(values)[: omega.size].reshape(omega.shape)
        return values.item() if omega.ndim == 0 else values

    def power_spectrum(self, w: Any, *, eps: float = 1e-10) -> Any:
        general = qutip.BosonicEnvironment.from_spectral_density(self.spectral_density, T=self.T)
        return general.power_spectrum(w, eps=eps)

    def correlation_function(self, t: Any, **ignored: Any) -> Any:
        return _correlation(self.density, self.T, t)


def brownian_of(peak: Any) -> Brownian:
    return Brownian((peak.lam / peak.w0) ** 2 / 2, peak.w0, peak.gamma)


def peak_environment(density: Brownian, T: float | None) -> Any:
    """QuTiP's own class, with two methods replaced to hold for narrow and overdamped peaks."""
    centre = float(density.omega_0)
    lam = centre * (2 * float(density.reorganisation_energy)) ** 0.5
    peak = qutip.UnderDampedEnvironment(T, lam, float(density.gamma), centre)
    peak.correlation_function = functools.partial(_peak_correlation, peak)
    peak._matsubara_params = functools.partial(_peak_series, peak)
    return peak


def _peak_correlation(peak: Any, t: Any, **ignored: Any) -> Any:
    return _correlation(brownian_of(peak), peak.T, t)


def _peak_series(peak: Any, Nk: int) -> tuple:
    """The Matsubara series. An overdamped peak is the difference of two Drude-Lorentz densities."""
    squared_splitting = 1 - (2 * peak.w0 / peak.gamma) ** 2
    if squared_splitting < -(_LEAST_SPLITTING**2):
        return type(peak)._matsubara_params(peak, Nk)
    if not peak.T:
        raise ValueError("A Matsubara series needs T > 0: fit the correlation function instead.")
    splitting = max(squared_splitting, _LEAST_SPLITTING**2) ** 0.5
    slow, fast = peak.gamma / 2 * (1 - splitting), peak.gamma / 2 * (1 + splitting)
    height = peak.lam**2 * peak.gamma / (2 * (fast**2 - slow**2))
    first, second = (
        qutip.DrudeLorentzEnvironment(peak.T, sign * height / rate, rate)._matsubara_params(Nk)
        for sign, rate in ((1, slow), (-1, fast))
    )
    return tuple(a + b for a, b in zip(first, second, strict=True))
