"""A QuTiP environment for any of our densities. Only this module needs QuTiP to be imported."""

import functools
from typing import Any

import numpy as np

from .._support.checks import require_extra
from ..baths.base import SpectralDensity
from .transforms import fourier, refined

qutip: Any = require_extra("qutip", "qutip")


class DensityEnvironment(qutip.BosonicEnvironment):
    """J(ω) of `density`, with its own correlation function.

    QuTiP's general one transforms 500 even samples unless the times are long. That steps over
    narrow peaks and leaves out every tail beyond `wMax`.
    """

    def __init__(self, density: SpectralDensity, T: float | None):
        super().__init__(T)
        self.density = density
        self.wMax = float(density.grid_top())

    def spectral_density(self, w: Any) -> Any:
        omega = np.asarray(w, dtype=float)
        # QuTiP's masks give arrays of every length, and each new length would be compiled.
        padded = np.zeros(1 << max(omega.size - 1, 0).bit_length())
        padded[: omega.size] = np.maximum(omega.ravel(), 0)
        values = np.array(self.density(padded))[: omega.size].reshape(omega.shape)
        return values.item() if omega.ndim == 0 else values

    def power_spectrum(self, w: Any, *, eps: float = 1e-10) -> Any:
        general = qutip.BosonicEnvironment.from_spectral_density(self.spectral_density, T=self.T)
        return general.power_spectrum(w, eps=eps)

    def correlation_function(self, t: Any, *, eps: float = 1e-10) -> Any:
        if self.T is None:
            raise ValueError("The correlation function needs a temperature: give T.")

        def thermal(omega: np.ndarray) -> np.ndarray:
            return self.spectral_density(omega) / (np.tanh(omega / (2 * self.T)) if self.T else 1)

        times = np.asarray(t, dtype=float)
        omega = refined(thermal, self._frequencies)
        real = fourier(omega, thermal(omega), times.ravel()).real
        imaginary = fourier(omega, self.spectral_density(omega), times.ravel()).imag
        values = (real + 1j * imaginary).reshape(times.shape) / np.pi
        return values.item() if times.ndim == 0 else values

    @functools.cached_property
    def _frequencies(self) -> np.ndarray:
        """The density's own nodes, which know its peaks, and a ladder over the ends."""
        nodes = np.asarray(self.density.quadrature().modes.frequencies)
        ladder = np.geomspace(1e-6 * nodes.min(), 2 * max(nodes.max(), self.wMax), 200)
        return refined(self.spectral_density, np.unique([*nodes, *ladder, self.wMax]))
