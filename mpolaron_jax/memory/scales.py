"""The time scales on which a bath's memory is sampled.

They are rounded to powers of 2, so that a sweep or an optimisation of H_S reuses its memories.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from .._support.arrays import Array, held, namespace, numpy_or_compiled
from .._support.checks import is_traced
from ..baths.lineshape import joined, modes_as_panels, panels_of
from .couplings import Coupling

_SHARES = np.array([0.1, 0.9])  # of λ, which lie under a bath's slow and its fast frequency
_PERIODS = 16  # the cells reach this far, in the slowest time of the bath or the system
_WIDEST = 2.0**22  # the most that the cells span, in the fastest time; beyond it sampling fails
_SELF_CONSISTENT = 12  # iterations, which settle the splitting to a factor of 2 up to α = 0.8
# Within the span, growing poles are part of the fit, and reflecting them would bias every size
# alike. So a run that ends there lets them grow by up to so many factors of e.
_GROWTH = 10.0
_FIRST_CELL = 0.1  # in the fastest time
_DENSITY, _CELLS = 6.0, (24, 160)  # cells for each factor of e in time, and their fewest and most
_USUAL_WIDTH = 8.0  # the factors of e that are assumed if the scales are traced


class Motion(NamedTuple):
    """What the system does, as far as it is known.

    Attributes:
        hamiltonians: H_S and each drive at its strongest, of every stage of a run.
        decay: the largest rate of the Lindblad terms.
        duration: the time since the baths were in their Gibbs states. It may be infinite.
    """

    hamiltonians: Inexact[Array, "terms levels levels"]
    decay: Float[Array, ""]
    duration: Float[Array, ""]


class Scales(NamedTuple):
    fast: Float[Array, ""]  # the highest frequency of the bath that matters
    rate: Float[Array, ""]  # how fast the system changes what the bath sees
    span: Float[Array, ""]  # how far back the bath must remember
    enough: Bool[Array, ""]  # whether the span reaches the slowest time that matters
    growth: Float[Array, ""]  # the rate up to which a pole of the memory may grow

    def cells(self, fineness: float) -> Float[Array, " edges"]:
        """The edges of geometric cells. They get finer with the memory, since they limit it."""
        first = _FIRST_CELL / self.fast / fineness**2
        width = _USUAL_WIDTH if is_traced(self) else np.log(self.span / first)
        count = int(np.clip(_DENSITY * fineness * width, *_CELLS))
        steps = np.append(0, np.linspace(0, 1, count))
        return first * (self.span / first) ** steps * (np.arange(count + 1) > 0)


def scales_of(coupling: Coupling, rate: Any, duration: Any, reach: float) -> Scales:
    """The scales for a system of this `rate`. With a larger `reach`, a long run remembers more.

    A known bath keeps known scales when the system is traced, so that its memory is a constant.
    """
    slow, fast = _bath_frequencies(*_modes_of(coupling))
    if not is_traced(fast):
        duration = np.inf if is_traced(duration) else duration
        rate = np.sqrt(fast * max(slow, 1 / duration)) / 2 if is_traced(rate) else rate
    return _rounded(slow, fast, rate, coupling.temperature, duration, reach)


@numpy_or_compiled
def _bath_frequencies(xp: Any, omega: Any, strengths: Any) -> Float[Array, "2"]:
    order = xp.argsort(omega)
    shares = xp.cumsum((strengths / omega)[order])
    return omega[order][xp.searchsorted(shares, _SHARES * shares[-1])]


@numpy_or_compiled
def _rounded(
    xp: Any, slow: Any, fast: Any, rate: Any, temperature: Any, duration: Any, reach: float
) -> Scales:
    def rounded(x: Any) -> Any:
        return 2.0 ** xp.round(xp.log2(x))

    fast = xp.clip(rate, fast, 4 * fast)
    slowest = xp.where(rate > 0, xp.minimum(xp.maximum(rate, temperature), slow), slow)
    whole, forgotten = 2**0.5 * duration, _PERIODS / slowest
    # A run that is hardly longer than that is remembered whole, at every size.
    span = xp.where(whole < 4 * forgotten, whole, xp.minimum(whole, reach * forgotten))
    enough = xp.minimum(duration, forgotten) <= _WIDEST / fast
    span = rounded(xp.clip(span, 8 / fast, _WIDEST / fast))
    growth = xp.where(duration <= span, _GROWTH / span, 0.0)
    return Scales(rounded(fast), rounded(xp.clip(rate, 4 / span, fast)), span, enough, growth)


def rate_of(coupling: Coupling, motion: Motion) -> Any:
    """For a spin on σz it is √(Δ Ω), where Ω is the level splitting, unless the bath slows it."""
    return _rate_of(coupling.operators, *_modes_of(coupling), coupling.temperature, motion)


@numpy_or_compiled
def _rate_of(
    xp: Any, operators: Any, omega: Any, strengths: Any, temperature: Any, motion: Motion
) -> Float[Array, ""]:
    n = operators.shape[-1]
    turned, norms = operators[0] - xp.trace(operators[0]) * np.eye(n) / n, []
    size = xp.linalg.norm(turned) + 1e-100
    for _ in range(2):
        turned = motion.hamiltonians @ turned - turned @ motion.hamiltonians
        norms.append(xp.linalg.norm(turned, axis=(1, 2)).max() / size)
    tunnelling, bare = norms[0], xp.maximum(xp.sqrt(norms[1]), motion.decay)
    if len(operators) > 1:
        return bare

    # Silbey and Harris's self-consistent splitting, which is the Kondo scale of an Ohmic bath.
    bias = xp.sqrt(xp.maximum((norms[1] / (tunnelling + 1e-100)) ** 2 - tunnelling**2, 0.0))
    least = xp.stack([bias, motion.decay, np.pi * temperature, _PERIODS / motion.duration]).max()
    splitting = xp.maximum(tunnelling, least)
    for _ in range(_SELF_CONSISTENT):
        overlap = xp.exp(-(size**2) * xp.sum(strengths / (omega + splitting) ** 2) * 2 / n)
        splitting = xp.maximum(tunnelling * overlap, least)
    return xp.minimum(bare, splitting + 1e-100)


def _modes_of(coupling: Coupling) -> tuple[Any, Any]:
    """The frequencies and the g² of a fine quadrature."""
    groups = [panels_of(density, 0.0) for density in coupling.parts.densities]
    groups += [modes_as_panels(x.frequencies, x.couplings**2) for x in coupling.parts.discrete]
    panels = joined(groups)
    return panels.frequencies.ravel(), panels.strengths.ravel()


def levels_of(operators: Inexact[Array, "channels levels levels"]) -> tuple[Any, bool]:
    """The rising eigenvalues of a coupling, and whether they are known to be symmetric about 0."""
    operator = held(operators)[0]
    xp = namespace(operator)
    values = xp.linalg.eigvalsh(xp.nan_to_num(operator))
    unit = 2.0 ** xp.round(xp.log2(xp.abs(values).max() + 1e-100) - 30)
    values = xp.round(values / unit) * unit + 0.0
    if xp is not np:
        return values, False
    values = np.unique(values)
    return values, bool(np.all(values == -values[::-1]))
