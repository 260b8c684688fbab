"""The sharp peaks and the resolved discrete modes of a bath.

They ring for longer than sampled paths can follow, so they become explicit oscillators. A peak is a
pole p = Ω − iγ/2 of J(ω), with a weight w that is g² for a mode. It adds w (n(p) + 1) e^(−ipt) to
C₋(t), and the conjugate of w n(p) e^(−ipt) to C₊(t). Whatever the poles leave of C(t) is sampled,
so a peak that is fitted poorly costs states and no accuracy.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .._support.arrays import Array, namespace
from .._support.checks import is_traced
from ..baths.base import FLOOR, Modes
from ..baths.lineshape import Panels, joined, modes_as_panels, occupation, panels_of
from ..baths.lorentzian import Brownian
from ..baths.parts import Parts

_SHARP = 0.4  # the largest ratio of a peak's full width to its frequency
_SHARP_FIT = 0.15  # the same for a table or a function, whose peaks are no exact Lorentzians
_FEW_MODES = 6  # up to this many, all discrete modes are explicit
_MOST_PEAKS = 16  # of one part of a bath; the weaker ones are sampled
_FAINT = 1e-3  # a fitted peak with a smaller Huang-Rhys factor and share of λ is sampled


class Peaks(NamedTuple):
    poles: Complex[Array, " peaks"]
    weights: Complex[Array, " peaks"]

    def amplitudes(self, xp: Any, temperature: Any) -> Complex[Array, "2 peaks"]:
        """Of C₋ and C₊, at t = 0."""
        bosons = occupation(xp, self.poles, temperature)
        return xp.stack([self.weights * (bosons + 1), (self.weights * bosons).conj()])

    def integrals(self, xp: Any, temperature: Any, times: Any) -> Complex[Array, "2 2 times"]:
        """The first and the second integral of their C₋ and C₊."""
        rates = xp.stack([1j * self.poles, (1j * self.poles).conj()])[..., None]
        first = -xp.expm1(-rates * times) / rates
        both = xp.stack([first, (times - first) / rates], axis=1)
        return (self.amplitudes(xp, temperature)[:, None, :, None] * both).sum(2)


class Division(NamedTuple):
    """A bath as `modes` + `peaks` + the smooth rest, which is `panels` − `peaks`."""

    modes: Peaks
    peaks: Peaks
    panels: Panels | None


def divide(parts: Parts, guide: Parts, span: Any, duration: Any) -> Division:
    """Take the oscillators out of a bath. They are those that matter for the bath `guide`."""
    modes, peaks, panels = [], [], []
    for density, known in zip(parts.densities, guide.densities, strict=True):
        panels.append(panels_of(density, 2 * span))
        if isinstance(density, Brownian) and isinstance(known, Brownian):
            peaks.append(_brownian_pole(density, known))
        elif not is_traced(known):
            peaks.append(_fitted_poles(panels_of(known, 0.0)))
    if parts.discrete:
        omega, squares = _pooled(parts.discrete)
        explicit = _resolved_modes(*_pooled(guide.discrete), duration)
        modes.append(Peaks(omega[explicit] + 0j, squares[explicit] + 0j))
        if not explicit.all():
            panels.append(modes_as_panels(omega[~explicit], squares[~explicit]))
    return Division(_together(modes), _together(peaks), joined(panels) if panels else None)


def _together(groups: list[Peaks]) -> Peaks:
    columns = zip(_no_peaks(), *groups, strict=True)
    return Peaks(*(namespace(groups).concatenate(column) for column in columns))


def _no_peaks() -> Peaks:
    return Peaks(np.zeros(0, complex), np.zeros(0, complex))


def _pooled(discrete: tuple[Modes, ...]) -> tuple[Any, Any]:
    omega, couplings = [x.frequencies for x in discrete], [x.couplings for x in discrete]
    return namespace(omega).concatenate(omega), namespace(couplings).concatenate(couplings) ** 2


def _resolved_modes(omega: Any, squares: Any, duration: Any) -> np.ndarray:
    """Those that a run tells from their neighbours. The others act as a continuum."""
    if len(omega) <= _FEW_MODES or is_traced((omega, squares, duration)):
        return np.full(len(omega), len(omega) <= _FEW_MODES)
    distinct = np.unique(omega)
    gaps = np.diff(distinct, prepend=0.0, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(distinct, omega)]
    importance = np.where(nearest * duration > np.pi, squares / omega, 0.0)
    return (importance > 0) & (np.argsort(np.argsort(-importance)) < _MOST_PEAKS)


def _brownian_pole(density: Brownian, guide: Brownian) -> Peaks:
    """If it is not known whether the peak is sharp, a broad one gets a pole without weight."""
    sharp = guide.gamma < _SHARP * guide.omega_0
    if not is_traced(sharp) and not sharp:
        return _no_peaks()
    xp, centre = namespace(density), density.omega_0
    gamma = xp.where(density.gamma < centre, density.gamma, centre)
    frequency = xp.sqrt(centre**2 - gamma**2 / 4)
    strength = xp.where(sharp, density.reorganisation_energy + FLOOR * gamma, 0.0)
    return Peaks((frequency - 0.5j * gamma)[None], (strength * centre**2 / frequency + 0j)[None])


def _fitted_poles(panels: Panels) -> Peaks:
    """A Lorentzian on a straight background, for each narrow maximum of J."""
    nodes = np.polynomial.legendre.leggauss(panels.frequencies.shape[1])[1]
    widths = (panels.half_widths[1:, None] * nodes).ravel()
    omega, strengths = panels.frequencies[1:].ravel(), panels.strengths[1:].ravel()
    density = strengths / widths
    rising = np.diff(density) > 1e-12 * density.max()
    if not np.any(rising[:-1] & ~rising[1:] & _is_narrow(omega, density)[1:-1]):
        return _no_peaks()

    from scipy.signal import find_peaks, peak_widths

    tops, found = find_peaks(density, prominence=1e-9 * density.max())
    left, right = (
        np.interp(x, np.arange(len(omega)), omega) for x in peak_widths(density, tops)[2:]
    )
    centres, gammas = omega[tops], right - left
    shares = found["prominences"] * gammas * np.pi / 2 / centres
    importance = shares / np.minimum(centres, strengths @ (1 / omega))
    stands_out = found["prominences"] > density[tops] / 2
    importance = np.where(stands_out & (gammas < _SHARP_FIT * centres), importance, 0.0)
    chosen = [i for i in np.argsort(-importance)[:_MOST_PEAKS] if importance[i] > _FAINT]
    fits = [_fit(omega, density, widths, centres[i], gammas[i]) for i in chosen]
    return _together([Peaks(np.array([pole]), np.array([weight])) for pole, weight in fits])


def _is_narrow(omega: Float[np.ndarray, " points"], density: Any) -> np.ndarray:
    """Where J is well above its values on both sides."""
    sides = (np.interp(omega * (1 + step), omega, density, right=0) for step in (-0.15, 0.15))
    return np.maximum(*sides) < 0.9 * density


def _fit(omega: Any, density: Any, widths: Any, centre: float, gamma: float) -> tuple[Any, Any]:
    """Variable projection: the pole is sought, and its weight follows by linear least squares."""
    from scipy.optimize import least_squares

    near = abs(omega - centre) < 2 * gamma
    x, roots = (omega[near] - centre) / gamma, np.sqrt(widths[near])
    target = roots * density[near]

    def fitted(pole: Any) -> tuple[Any, Any]:
        shape = 1j / np.pi / (x - pole[0] + 1j * pole[1])
        design = roots[:, None] * np.column_stack([shape.real, -shape.imag, np.ones_like(x), x])
        factors = np.linalg.lstsq(design, target)[0]
        return (design @ factors - target) / np.linalg.norm(target), complex(*factors[:2])

    pole = least_squares(lambda p: fitted(p)[0], [0, 0.5], bounds=([-0.5, 0.1], [0.5, 1.5])).x
    return centre + gamma * (pole[0] - 1j * pole[1]), gamma * fitted(pole)[1]
