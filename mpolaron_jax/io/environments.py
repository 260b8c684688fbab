"""To and from QuTiP's bosonic environments, whose J(ω) is ours."""

from typing import Any

import numpy as np

from .._support.checks import require_extra
from ..baths.base import SpectralDensity
from ..baths.function import FromFunction
from ..baths.lorentzian import Brownian, DrudeLorentz
from ..baths.power_law import PowerLaw


def from_qutip(environment: Any, **options: Any) -> SpectralDensity:
    """The spectral density of a QuTiP 5 environment. Its temperature plays no part.

    The Ohmic, Drude-Lorentz and underdamped environments become `PowerLaw`, `DrudeLorentz` and
    `Brownian`. Any other, or any with `options`, goes to `FromFunction` with those options, and
    ends at its `wMax` if it has one.

    >>> import qutip
    >>> float(mp.from_qutip(qutip.OhmicEnvironment(T=0, alpha=np.pi, wc=1, s=1)).alpha)
    0.5
    """
    qutip = require_extra("qutip", "qutip")
    if not isinstance(environment, qutip.BosonicEnvironment):
        raise TypeError(
            f"environment must be a qutip.BosonicEnvironment, but got {type(environment).__name__}."
        )
    # The exact type, since a subclass may have another J.
    kind = None if options else type(environment)
    if kind is qutip.OhmicEnvironment:
        alpha = environment.alpha / (2 * np.pi)
        return PowerLaw(alpha, environment.s, environment.wc, "exponential")
    if kind is qutip.DrudeLorentzEnvironment:
        return DrudeLorentz(environment.lam, environment.gamma)
    if kind is qutip.UnderDampedEnvironment:
        strength = (environment.lam / environment.w0) ** 2 / 2
        return Brownian(strength, environment.w0, environment.gamma)
    environment.spectral_density(1.0)  # QuTiP's own message, if it needs a temperature for this
    options.setdefault("omega_max", getattr(environment, "wMax", None))
    return FromFunction(environment.spectral_density, **options)


def to_qutip(density: SpectralDensity, *, T: float = 0.0) -> Any:
    """A QuTiP environment with this J(ω) at temperature `T`. Couple it to σz/2 for a spin.

    `DrudeLorentz`, `Brownian` and an exponential `PowerLaw` become QuTiP's own classes. Any other
    density becomes a general environment, whose `wMax` is where `mp.linear` would end.

    >>> mp.to_qutip(mp.DrudeLorentz(35.0, gamma=106.0), T=200.0).lam
    35.0
    """
    qutip = require_extra("qutip", "qutip")
    if not isinstance(density, SpectralDensity):
        raise TypeError(
            f"density must be a spectral density, but got {type(density).__name__}: a QuTiP "
            "environment is continuous, so give each discrete mode a width with mp.Brownian."
        )
    if isinstance(density, PowerLaw) and density.cutoff == "exponential":
        alpha = 2 * np.pi * float(density.alpha)
        return qutip.OhmicEnvironment(T, alpha, float(density.omega_c), float(density.s))
    strength = float(density.reorganisation_energy)
    if isinstance(density, DrudeLorentz):
        return qutip.DrudeLorentzEnvironment(T, strength, float(density.gamma))
    if isinstance(density, Brownian):
        centre = float(density.omega_0)
        lam = centre * (2 * strength) ** 0.5
        return qutip.UnderDampedEnvironment(T, lam, float(density.gamma), centre)
    return qutip.BosonicEnvironment.from_spectral_density(
        density, wMax=float(density.grid_top()), T=T
    )
