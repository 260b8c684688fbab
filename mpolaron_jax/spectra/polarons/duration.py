"""How long, and how finely, the dipoles' correlation function must be followed."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._support.compiling import tuned_jit
from ...baths.parts import densities_of
from ...baths.quadrature.continuum import Continuum, continuum
from ...baths.quadrature.real_time import bose, cuts
from ...dynamics.polarons.modes import discrete_parts, needs_of
from ...models.base import Model

# The correlation function is followed until this share of the area under it is left.
_DECAYED = 2e-3

# The share of the spectrum that may lie outside the band.
_OUTSIDE = 1e-3

# Margins of the band. A Gaussian line has fallen to 4e-5 at so many standard deviations, hot bands
# to 2% at so many k_B T, and a Lorentzian to under 1% at so many half widths.
_DEVIATIONS, _THERMAL, _HALF_WIDTHS = 4.5, 4.0, 12.0

# The least half width, as a share of the band's position. A single sharp line has no other.
_NARROWEST = 1e-6

# The times at which the decay is estimated, over the half width of the band.
_PROBE_TIMES = np.geomspace(1, 1e4, 240)


class Scales(NamedTuple):
    """Estimates, from the second cumulant of each exciton.

    Attributes:
        centre, half_width: of the band that holds the spectrum.
        decay: the time after which the correlation function stays small, up to 10⁴ periods.
        cut: the highest frequency that the modes of a density must reach, or 0.
    """

    centre: Float[Array, ""]
    half_width: Float[Array, ""]
    decay: Float[Array, ""]
    cut: Float[Array, ""]


@functools.partial(tuned_jit, differentiated=True)
def scales_of(
    model: Model,
    dipoles: Inexact[Array, "levels directions"],
    temperature: Float[Array, ""],
    broadening: Float[Array, ""],
    tolerance: Float[Array, ""],
) -> Scales:
    energies, states = jnp.linalg.eigh(model.hamiltonian)
    strengths = jnp.abs(states.conj().T @ model.operators @ states) ** 2
    brightness = jnp.sum(jnp.abs(states.conj().T @ dipoles) ** 2, axis=1) + 1e-300
    norms = jnp.abs(jnp.linalg.eigvalsh(model.operators)).max(axis=1) ** 2
    parts = [
        (index, part)
        for index, bath in enumerate(model.baths)
        for part in _parts(densities_of(bath), discrete_parts(model, index))
    ]
    # A site feels its own baths, and an exciton those of several sites.
    reaches = jnp.stack([_reach(part, norms[index], temperature) for index, part in parts])
    felt = jnp.stack([jnp.diagonal(model.operators[index]).real != 0 for index, _ in parts])
    shift, variance, fastest = jnp.maximum(reaches.max(axis=0), (felt.T @ reaches).max(axis=0))
    margin = _DEVIATIONS * jnp.sqrt(variance)
    low = energies[0] - shift - margin - jnp.minimum(fastest, _THERMAL * temperature)
    high = energies[-1] + margin + fastest
    half_width = (high - low) / 2 + _HALF_WIDTHS * broadening
    half_width += _NARROWEST * jnp.abs(high + low) + 1e-100

    def size(t: Array) -> Array:
        decays = (_exponent(part, strengths[i], energies, temperature, t) for i, part in parts)
        return brightness @ jnp.exp(-sum(decays) - broadening * t) / brightness.sum()

    times = _PROBE_TIMES / half_width
    later = jax.lax.cummax(jax.lax.map(size, times), reverse=True)
    left = jnp.cumsum((later * jnp.diff(times, prepend=0.0))[::-1])[::-1] + 1e-300
    decay = jnp.interp(-np.log(_DECAYED), jnp.log(left[0] / left), times)

    demands = needs_of(model, None, decay, temperature, tolerance).demands
    reached = [
        cuts(densities_of(bath), demand._replace(spread=jnp.sqrt(norm)), tolerance[None], None)
        for bath, demand, norm in zip(model.baths, demands, norms, strict=True)
        if densities_of(bath)
    ]
    cut = jnp.concatenate([jnp.zeros(1), *reached]).max()
    return Scales((high + low) / 2, half_width, decay, cut)


def _parts(densities: tuple, discrete: list) -> list[Continuum]:
    return [continuum((x,), ()) for x in densities] + [continuum((), (x,)) for x in discrete]


def _reach(part: Continuum, norm: Array, temperature: Array) -> Float[Array, "3"]:
    """The shift, the variance, and the highest frequency of the bosons that come with a line.

    `norm` is the largest eigenvalue of the squared coupling operator.
    """
    omega, shares = part.frequencies, norm * part.shares
    order = jnp.argsort(-omega)
    bosons = shares / omega * (1 + 2 * bose(omega, temperature))
    matter = jnp.cumsum(bosons[order]) > _OUTSIDE
    fastest = jnp.max(jnp.where(matter, omega[order], 0.0))
    return jnp.stack([shares.sum(), jnp.sum(bosons * omega**2 * (omega <= fastest)), fastest])


def _exponent(
    part: Continuum,
    strengths: Float[Array, "levels levels"],
    energies: Float[Array, " levels"],
    temperature: Array,
    t: Array,
) -> Float[Array, " levels"]:
    """−ln |C(t)| of each exciton. Fast modes are taken in phase, so that no revival is missed."""
    omega = part.frequencies
    bosons = part.shares / omega * (1 + 2 * bose(omega, temperature))
    slow = omega * t < np.pi
    dephasing = 2 * (bosons * slow) @ jnp.sin(omega * t / 2) ** 2 + jnp.sum(bosons * ~slow)
    dephasing -= jnp.abs((bosons * ~slow) @ jnp.exp(1j * omega * t))

    # The golden rule, on the lesser J among the frequencies that this time cannot tell apart.
    gaps = energies[:, None] - energies
    released = jnp.abs(gaps) + 1 / t
    rates = jnp.minimum(part.density(released), part.density(jnp.abs(gaps)))
    rates *= (gaps > 0) + bose(released, temperature)
    return jnp.diagonal(strengths) * dephasing + t * jnp.sum(strengths * rates, axis=1)
