"""Discrete modes from a spectral density, one for each bin of a grid."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._support.checks import count, is_traced, positive, real, require
from ..._support.compiling import jit
from ..base import MAX_MODES, Bath, Modes, SpectralDensity
from ..parts import with_sampled_densities

# Under this ratio to the top of a grid, ∫ ω J dω of an Ohmic bin leaves the range of float64.
_DEEPEST = 1e-80
_EMPTY = 1e-290  # a bin whose integrals are this close to underflow gets an uncoupled mode


def logarithmic(
    density: Bath,
    n_modes: int,
    Lambda: Any = 2.0,
    *,
    corrected: bool = False,
    omega_max: Any = None,
) -> Modes:
    """The Wilson grid: mode n stands for the bin from ω_max Λ^(−n−1) to ω_max Λ^−n.

    Over its bin, g² = ∫ J dω/π and ω = ∫ ω J dω / ∫ J dω. What lies outside the bins is left out.

    Args:
        density: any spectral density.
        n_modes: the number of bins, from the highest frequency down.
        Lambda: the Wilson parameter Λ > 1.
        corrected: an Ohmic bath on this grid acts as a continuum with α smaller by the factor
            9 (1 − Λ⁻²)³ / [8 ln Λ (1 − Λ⁻³)²], which is 0.894 at Λ = 2. If true, each g² is divided
            by that factor, so that the grid acts as `density` itself.
        omega_max: the top of the grid. By default ωc for a hard cutoff, 10 ωc for an exponential
            one, 3 ωc for a Gaussian one, and otherwise a frequency above nearly all the weight.

    Returns:
        `mp.Modes`, by falling frequency.

    >>> print(mp.logarithmic(mp.PowerLaw(alpha=0.5), n_modes=3).frequencies)
    [0.77777778 0.38888889 0.19444444]
    """
    density, n_modes, omega_max = _checked(density, n_modes, omega_max)
    ratio = real("Lambda", Lambda)
    require("Lambda", Lambda, lambda x: x > 1, "greater than 1")
    if not is_traced(Lambda) and float(Lambda) ** -n_modes < _DEEPEST:
        raise ValueError(
            f"n_modes = {n_modes} at Lambda = {float(Lambda):g} reaches under {_DEEPEST:g} of the "
            "top frequency: use fewer modes, or a Lambda closer to 1."
        )
    return _logarithmic(density, ratio, omega_max, n_modes, bool(corrected))


def linear(density: Bath, n_modes: int, *, omega_max: Any = None) -> Modes:
    """Equal bins from 0 to `omega_max`, rising. Each becomes a mode as in `logarithmic`.

    Args:
        density: any spectral density.
        n_modes: the number of bins.
        omega_max: the top of the grid, with the default of `mp.logarithmic`.

    Returns:
        `mp.Modes`, by rising frequency.

    >>> print(mp.linear(mp.PowerLaw(alpha=0.5), n_modes=2).couplings ** 2)
    [0.125 0.375]
    """
    density, n_modes, omega_max = _checked(density, n_modes, omega_max)
    return _linear(density, omega_max, n_modes)


def _checked(density: Any, n_modes: Any, omega_max: Any) -> tuple[Any, int, Array | None]:
    density = with_sampled_densities(density)
    if not isinstance(density, SpectralDensity):
        raise TypeError(
            "density must be a spectral density, such as mp.PowerLaw(alpha) or "
            f"mp.FromFunction(function), but got {type(density).__name__}."
        )
    top = None if omega_max is None else positive("omega_max", omega_max)
    return density, count("n_modes", n_modes, most=MAX_MODES), top


@functools.partial(jit, static_argnums=(3, 4))
def _logarithmic(
    density: SpectralDensity, ratio: Array, top: Array | None, n_modes: int, corrected: bool
) -> Modes:
    top = density.grid_top() if top is None else top
    frequencies, couplings = _bin(density, top * ratio ** jnp.arange(-n_modes, 1.0))
    if corrected:
        step = jnp.log(ratio)
        couplings /= jnp.sqrt(
            -9 * jnp.expm1(-2 * step) ** 3 / (8 * step * jnp.expm1(-3 * step) ** 2)
        )
    return Modes(frequencies[::-1], couplings[::-1])


@functools.partial(jit, static_argnums=2)
def _linear(density: SpectralDensity, top: Array | None, n_modes: int) -> Modes:
    top = density.grid_top() if top is None else top
    return Modes(*_bin(density, top * (jnp.arange(n_modes + 1.0) / n_modes)))


def _bin(
    density: SpectralDensity, bins: Float[Array, " edges"]
) -> tuple[Float[Array, " modes"], Float[Array, " modes"]]:
    weight, moment = density._bin_moments(bins)
    filled = (weight > _EMPTY) & (moment > _EMPTY)
    weight, moment = jnp.where(filled, weight, 1.0), jnp.where(filled, moment, 1.0)
    # The derivative of a quotient squares its divisor, which would underflow in a deep bin.
    scale = jax.lax.stop_gradient(1 / weight)
    frequencies = jnp.where(filled, moment * scale / (weight * scale), (bins[:-1] + bins[1:]) / 2)
    couplings = jnp.where(filled, jnp.sqrt(weight), 0.0)
    # Traced parameters could not be checked, and the modes must not pass for those of a real bath.
    valid = density.is_valid() & (bins[1] > bins[0]) & (bins[0] >= 0)
    return frequencies, jnp.where(valid, couplings, jnp.nan)
