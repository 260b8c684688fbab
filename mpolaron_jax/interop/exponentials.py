"""The bath whose correlation function is a sum of exponentials, C(t) = Σ c exp(−νt), as in HEOM.

J(ω) = −2 ∫ Im C(t) sin ωt dt = −2ω Σ Im[c/(ν² + ω²)], at any temperature. Matsubara and Padé terms
are real and drop out, so a truncated series still gives the whole J.
"""

from typing import Any

import numpy as np

from ..baths.base import Bath, Modes
from ..baths.function import FromFunction
from ..baths.lorentzian import Brownian, DrudeLorentz
from .transforms import NO_IMAGINARY_PART, check_negative_share

_ROUND_OFF = 1e-9  # relative, in a rate or in a share of the reorganisation energy


def from_exponentials(c: np.ndarray, rates: np.ndarray, options: dict[str, Any]) -> Bath:
    """A sum of built-in baths if each term is one. Otherwise, or with `options`, a function."""
    if not np.all(np.isfinite(c) & np.isfinite(rates) & (rates != 0) & (rates.real >= 0)):
        raise ValueError(
            "The environment has an exponent that is not finite or does not decay. QuTiP's "
            "UnderDampedBath has such for gamma ≥ 2 w0: convert its environment instead."
        )
    # Im[c exp(−νt)] = Im[−c* exp(−ν*t)], so each conjugate pair is one term with Im ν ≥ 0.
    c, rates = np.where(rates.imag < 0, (-c.conj(), rates.conj()), (c, rates))
    c = np.where(rates.imag <= _ROUND_OFF * rates.real, 1j * c.imag, c)
    same = np.isclose(rates[:, None], rates, rtol=_ROUND_OFF, atol=0)
    first = ~np.tril(same, -1).any(axis=1)
    c, rates = (same @ c)[first], rates[first]
    strength = -np.sum(c / rates).imag
    kept = abs(c / rates) > _ROUND_OFF * abs(strength)
    if not strength:
        raise ValueError(NO_IMAGINARY_PART)
    parts = [_built_in(*term) for term in zip(c[kept], rates[kept], strict=True)]
    if not options and all(parts):
        return sum(parts)  # type: ignore[return-value, arg-type]

    def clipped(omega: np.ndarray) -> np.ndarray:
        terms = c[kept] / (rates[kept] ** 2 + omega[:, None] ** 2)
        return np.maximum(-2 * omega * terms.imag.sum(axis=1), 0)

    density = FromFunction(clipped, **{"peaks": abs(rates[kept]), **options})
    if not options.keys() & {"omega_min", "omega_max"}:
        positive = float(density.reorganisation_energy)
        check_negative_share(
            (positive - strength) / (2 * positive - strength), "fit it more closely"
        )
    return density


def _built_in(c: complex, rate: complex) -> Bath | None:
    """The bath with Im C(t) = Im[c exp(−νt)], if we have a class for it."""
    strength = -(c / rate).imag
    if strength > 0 and c.real == 0 and rate.imag <= _ROUND_OFF * rate.real:
        return DrudeLorentz(strength, rate.real)
    if strength > 0 and abs(c.imag) <= _ROUND_OFF * abs(c):
        if rate.real == 0:
            return Modes([rate.imag], [c.real**0.5])
        return Brownian(strength, abs(rate), 2 * rate.real)
    return None
