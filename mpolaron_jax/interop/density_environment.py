"""QuTiP environments for our densities. Only this module needs QuTiP to be imported."""

from typing import Any

import numpy as np

from .._support.checks import require_extra
from ..baths.lorentzian import Brownian
from ..baths.parts import densities_of

qutip: Any = require_extra("qutip", "qutip")

# The least relative distance of an overdamped peak's two rates from their mean. At critical damping
# they coincide and C(t) is no sum of exponentials; this splitting changes J by its square.
_LEAST_SPLITTING = 1e-3


class _OurCorrelation:
    """QuTiP transforms 500 even samples of J, which step over narrow peaks and leave out tails."""

    density: Any
    T: float | None

    def correlation_function(self, t: Any, **ignored: Any) -> Any:
        if self.T is None:
            raise ValueError("The correlation function needs a temperature: give T.")
        values = np.array(self.density.correlation(t, self.T))
        if np.isinf(values).any():  # C(0) of a Drude tail. QuTiP's fits need a finite number
            fastest = max(part.frequency_range()[1] for part in densities_of(self.density))
            values[np.isinf(values)] = self.density.correlation(1 / fastest, self.T).real
        return values.item() if values.ndim == 0 else values


class DensityEnvironment(_OurCorrelation, qutip.BosonicEnvironment):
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


class BrownianEnvironment(_OurCorrelation, qutip.UnderDampedEnvironment):
    """QuTiP's class, made to hold for narrow and for overdamped peaks."""

    @property
    def density(self) -> Brownian:
        return Brownian((self.lam / self.w0) ** 2 / 2, self.w0, self.gamma)

    def _matsubara_params(self, Nk: int) -> tuple:
        """An overdamped peak is the difference of two Drude-Lorentz densities."""
        squared_splitting = 1 - (2 * self.w0 / self.gamma) ** 2
        if squared_splitting < -(_LEAST_SPLITTING**2):
            return super()._matsubara_params(Nk)
        if not self.T:
            raise ValueError(
                "A Matsubara series needs T > 0: fit the correlation function instead."
            )
        splitting = max(squared_splitting, _LEAST_SPLITTING**2) ** 0.5
        slow, fast = self.gamma / 2 * (1 - splitting), self.gamma / 2 * (1 + splitting)
        height = self.lam**2 * self.gamma / (2 * (fast**2 - slow**2))
        first, second = (
            qutip.DrudeLorentzEnvironment(self.T, sign * height / rate, rate)._matsubara_params(Nk)
            for sign, rate in ((1, slow), (-1, fast))
        )
        return tuple(a + b for a, b in zip(first, second, strict=True))
