"""The time scales on which a bath's memory is sampled.

They are rounded to powers of 2, so that a sweep or an optimisation of H_S reuses its memories.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.arrays import held, namespace, numpy_or_compiled
from .._support.checks import is_traced
from ..baths.lineshape import joined, modes_as_panels, panels_of
from .couplings import Coupling

_SHARES = np.array([0.1, 0.9])  # of λ, which lie under a bath's slow and its fast frequency
_PERIODS = 16  # the cells reach this far, in the slowest time of the bath or the system
_WIDEST = 2.0**22  # the most that the cells span, in the fastest time; beyond it sampling fails
_FIRST_CELL = 0.1  # in the fastest time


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

    def grid(self, refinement: int, count: int) -> Float[Array, " edges"]:
        """The edges of geometric cells."""
        first = _FIRST_CELL / self.fast / refinement
        return (
            first
            * (self.span / first) ** np.append(0, np.linspace(0, 1, count))
            * (np.arange(count + 1) > 0)
        )


def scales_of(coupling: Coupling, rate: Any, duration: Any, reach: float) -> Scales:
    """The scales for a system of this `rate`. With a larger `reach`, a long run remembers more.

    A known bath keeps known scales when the system is traced, so that its memory is a constant.
    """
    groups = [panels_of(density, 0.0) for density in coupling.parts.densities]
    groups += [modes_as_panels(x.frequencies, x.couplings**2) for x in coupling.parts.discrete]
    panels = joined(groups)
    slow, fast = _bath_frequencies(panels.frequencies.ravel(), panels.strengths.ravel())
    if not is_traced(fast):
        duration = np.inf if is_traced(duration) else duration
        rate = np.sqrt(fast * max(slow, 1 / duration)) / 2 if is_traced(rate) else rate
    return _rounded(slow, fast, rate, duration, reach)


@numpy_or_compiled
def _bath_frequencies(xp: Any, omega: Any, strengths: Any) -> Float[Array, "2"]:
    order = xp.argsort(omega)
    shares = xp.cumsum((strengths / omega)[order])
    return omega[order][xp.searchsorted(shares, _SHARES * shares[-1])]


@numpy_or_compiled
def _rounded(xp: Any, slow: Any, fast: Any, rate: Any, duration: Any, reach: float) -> Scales:
    def rounded(x: Any) -> Any:
        return 2.0 ** xp.round(xp.log2(x))

    fast = xp.clip(rate, fast, 4 * fast)
    slowest = xp.where(rate > 0, xp.minimum(rate, slow), slow)
    whole, forgotten = 2**0.5 * duration, _PERIODS / slowest
    # A run that is hardly longer than that is remembered whole, at every size.
    span = xp.where(whole < 4 * forgotten, whole, xp.minimum(whole, reach * forgotten))
    span = xp.clip(span, 8 / fast, _WIDEST / fast)
    return Scales(rounded(fast), rounded(xp.clip(rate, 4 / span, fast)), rounded(span))


def rate_of(operators: Inexact[Array, "channels levels levels"], motion: Motion) -> Any:
    """For a spin on σz it is √(Δ Ω), where Ω is the level splitting."""
    return _rate_of(held(operators)[0], motion)


@numpy_or_compiled
def _rate_of(xp: Any, operator: Any, motion: Motion) -> Float[Array, ""]:
    turned = operator = operator - xp.trace(operator) * np.eye(len(operator)) / len(operator)
    for _ in range(2):
        turned = motion.hamiltonians @ turned - turned @ motion.hamiltonians
    squares = xp.linalg.norm(turned, axis=(1, 2)) / (xp.linalg.norm(operator) + 1e-300)
    return xp.maximum(xp.sqrt(squares.max()), motion.decay)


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
