"""Panels in u = ln ω on which a Gauss rule integrates an unknown function.

Bisection finds only what its nodes touch, so dense scans first look for narrow peaks and put an
edge on each. The same steps run on NumPy, where they may take more panels, and under a JAX trace.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .panels import ORDER, gauss

MAX_PANELS = 8192

_CHUNK = 16384  # points in one call of the function
_SURVEY_REACH = 65.0  # ω from 1e-28 to 1e28, which covers any unit
_SURVEY_CHUNKS = 9  # a step of 9e-4
_FINE_CHUNKS = 140  # a step of 9e-6
_FINE_SPAN = (-4 * np.log(10), 5 * np.log(10))  # around the median of the weight
_BLOCK = 16  # scan points that share one candidate peak
_OVERFLOW = 1e290  # larger values count as 0: a formula may overflow far beyond its weight
_LEAST_SPIKE = 1e-11  # of the local J. A smaller fourth difference is a smooth maximum, or noise
_LEAST_PEAK = 1e-13  # of the largest J

# The median of the weight, the end of its bulk, and its last trace; and ln ω there if J is 0.
_QUANTILES, _QUANTILES_OF_ZERO = np.array([0.5, 0.99, 1 - 1e-7]), np.array([0.0, 3.0, 8.0])
_UNDER_BULK, _UNDER_MEDIAN = 50, 25  # e-folds: lower than any tunnelling rate makes relevant
_MARGIN = 2  # e-folds beyond the outermost peak
_EVEN_PANELS = 48
_PANELS_FOR_A_PEAK, _PANELS_FOR_A_TRACED_PEAK = 4, 8  # a trace cannot add panels later
_GROWTH = 4  # of the number of panels, so that few sizes are ever compiled
_TARGET = 1e-9  # the relative error at which no more panels are added
_ROUND_OFF = 1e-14  # of a panel's integral
_TIE_BREAK = 1e-300  # among panels where J is 0, the widest is halved first
_NARROWEST = 1e-13  # in ln ω. A panel this narrow is not halved again


class _Scan(NamedTuple):
    """For each block of points: its mean |J|, and the place and depth of its sharpest peak."""

    height: Any
    place: Any
    sharpness: Any


class Search:
    """The search for one function of u, whose calls take 1-d arrays."""

    def __init__(self, function: Callable[[Any], Any], traced: bool):
        self.function = function
        self.traced = traced
        self.xp: Any = jnp if traced else np

    def starting_edges(self, bounds: Any, hints: Any, n_panels: int) -> tuple[Any, Any]:
        """Edges that span the weight and touch each peak; and whether all peaks found a place."""
        xp = self.xp
        survey = self._scan(xp.clip(bounds, -_SURVEY_REACH, _SURVEY_REACH), _SURVEY_CHUNKS)
        share = xp.cumsum(survey.height)
        levels = share[-1] * _QUANTILES
        quantiles = survey.place[xp.searchsorted(share, levels)]
        quantiles = xp.where(share[-1] > 0, quantiles, _QUANTILES_OF_ZERO)
        median, bulk, last = xp.clip(quantiles, *bounds)
        fine = self._scan(xp.clip(median + np.array(_FINE_SPAN), *bounds), _FINE_CHUNKS)

        height, place, sharpness = map(xp.concatenate, zip(survey, fine, strict=True))
        sharpness = xp.where(sharpness > _LEAST_PEAK * height.max(), sharpness, 0.0)
        if self.traced:
            most = n_panels // _PANELS_FOR_A_TRACED_PEAK
            best: Any = jax.lax.top_k((sharpness > 0).astype(jnp.float32), most)[1]
        else:
            most = min(int(np.count_nonzero(sharpness)), MAX_PANELS // _PANELS_FOR_A_PEAK)
            best = np.argsort(-sharpness)[:most]
        peaks = xp.concatenate([xp.where(sharpness[best] > 0, place[best], median), hints])
        complete = xp.count_nonzero(sharpness) <= len(best)

        low = xp.append(
            peaks - _MARGIN, xp.minimum(bulk - _UNDER_BULK, median - _UNDER_MEDIAN)
        ).min()
        high = xp.minimum(xp.append(peaks, last).max() + _MARGIN, _SURVEY_REACH)
        low = xp.maximum(low, bounds[0])
        high = xp.minimum(high, bounds[1])
        even = xp.linspace(low, high, _EVEN_PANELS + 1)
        return xp.sort(xp.concatenate([even, xp.clip(peaks, low, high)])), complete

    def refine(self, edges: Any, n_panels: int) -> tuple[Any, Any]:
        """Halve the worst panel until there are `n_panels`. Gives their edges and the error."""
        xp = self.xp
        panels, used = self._measure(edges[:-1], edges[1:]), len(edges) - 1
        while n_panels < 2 * used and not self.traced:
            n_panels = min(_GROWTH * n_panels, max(MAX_PANELS, 2 * used))
        while True:
            panels = xp.pad(panels, ((0, n_panels - used), (0, 0)))
            if self.traced:
                panels = jax.lax.fori_loop(used, n_panels, self._bisect, panels)
                break
            for free in range(used, n_panels):
                panels = self._bisect(free, panels)
            left, right, integral, error = panels.T
            curable = error[right - left > _NARROWEST].sum()
            if n_panels >= MAX_PANELS or curable <= _TARGET * integral.sum():
                break
            used, n_panels = n_panels, min(_GROWTH * n_panels, MAX_PANELS)
        return xp.append(xp.sort(panels[:, 0]), edges[-1]), panels[:, 3].sum()

    def _scan(self, span: Any, n_chunks: int) -> _Scan:
        xp, step = self.xp, (span[1] - span[0]) / (n_chunks * (_CHUNK - _BLOCK))

        def chunk(index: Any) -> _Scan:
            # Chunks overlap by one block, since a difference needs its neighbours.
            u = span[0] + step * (index * (_CHUNK - _BLOCK) + np.arange(_CHUNK) - _BLOCK // 2)
            values = xp.abs(self.function(u))
            values = xp.where(values < _OVERFLOW, values, 0.0)
            # A peak is where the curvature −J″ has a maximum that stands out from round-off.
            bend = 2 * values - xp.roll(values, 1) - xp.roll(values, -1)
            lead = bend - xp.maximum(xp.roll(bend, 1), xp.roll(bend, -1))
            spike = 2 * bend - xp.roll(bend, 1) - xp.roll(bend, -1)
            bend = xp.where((lead >= 0) & (spike > _LEAST_SPIKE * values), bend, 0.0)
            u, values, bend = (
                x[_BLOCK // 2 : -_BLOCK // 2].reshape(-1, _BLOCK) for x in (u, values, bend)
            )
            return _Scan(values.mean(1), u[:, 0] + step * bend.argmax(1), bend.max(1))

        if self.traced:
            return _Scan(*(x.ravel() for x in jax.lax.map(chunk, jnp.arange(n_chunks))))
        return _Scan(*map(np.concatenate, zip(*map(chunk, range(n_chunks)), strict=True)))

    def _measure(self, left: Any, right: Any) -> Any:
        """Rows of left edge, right edge, integral and error.

        The error is the distance to Lobatto's rule of the same degree. That one has nodes on the
        edges, so it sees a jump or a peak that lies outside the outermost Gauss node.
        """
        xp, half = self.xp, (right - left)[:, None] / 2
        nodes, weights = gauss(left, right)
        nodes = xp.concatenate([nodes, left[:, None] + half * (_LOBATTO_NODES + 1)], axis=1)
        values = self.function(nodes.ravel()).reshape(nodes.shape)
        integral = xp.sum(weights * values[:, :ORDER], axis=1)
        other = xp.sum(half * _LOBATTO_WEIGHTS * values[:, ORDER:], axis=1)
        return xp.stack([left, right, xp.abs(integral), xp.abs(integral - other)], axis=1)

    def _urgency(self, panels: Any) -> Any:
        """Which panel to halve next: by its error, or by its weight once that is round-off."""
        width = panels[:, 1] - panels[:, 0]
        urgency = self.xp.maximum(panels[:, 3], _ROUND_OFF * panels[:, 2]) + _TIE_BREAK * width
        return self.xp.where(width > _NARROWEST, urgency, 0.0)

    def _bisect(self, free: Any, panels: Any) -> Any:
        worst = self._urgency(panels).argmax()
        left, right = panels[worst, :2]
        cuts = self.xp.stack([left, (left + right) / 2, right])
        halves, slots = self._measure(cuts[:2], cuts[1:]), self.xp.stack([worst, free])
        if self.traced:
            return panels.at[slots].set(halves)
        panels[slots] = halves
        return panels


_LEGENDRE = np.polynomial.Legendre.basis(ORDER)
_LOBATTO_NODES = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
_LOBATTO_WEIGHTS = 2 / (ORDER * (ORDER + 1) * _LEGENDRE(_LOBATTO_NODES) ** 2)
