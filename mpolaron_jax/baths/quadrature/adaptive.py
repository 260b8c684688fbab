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

_CHUNK = 16384
_SURVEY_REACH = 65.0  # ω from 1e-28 to 1e28, which covers any unit
_SURVEY_CHUNKS = 9  # a step of 9e-4
_FINE_CHUNKS = 140  # a step of 9e-6
_FINE_SPAN = (-4 * np.log(10), 5 * np.log(10))  # around the median of the weight
_BLOCK = 16  # scan points that share one candidate peak
_EVEN_PANELS = 48
_TARGET = 1e-9
_NARROWEST = 1e-13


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
        levels = share[-1] * np.array([0.5, 0.99, 1 - 1e-7])
        quantiles = survey.place[xp.searchsorted(share, levels)]
        quantiles = xp.where(share[-1] > 0, quantiles, np.array([0.0, 3.0, 8.0]))
        median, bulk, last = xp.clip(quantiles, *bounds)
        fine = self._scan(xp.clip(median + np.array(_FINE_SPAN), *bounds), _FINE_CHUNKS)

        height, place, sharpness = map(xp.concatenate, zip(survey, fine, strict=True))
        sharpness = xp.where(sharpness > 1e-13 * height.max(), sharpness, 0.0)
        if self.traced:
            best: Any = jax.lax.top_k((sharpness > 0).astype(jnp.float32), n_panels // 8)[1]
        else:
            best = np.argsort(-sharpness)[: min(np.count_nonzero(sharpness), MAX_PANELS // 4)]
        peaks = xp.concatenate([xp.where(sharpness[best] > 0, place[best], median), hints])
        complete = xp.count_nonzero(sharpness) <= len(best)

        # Fifty e-folds under the bulk is lower than any tunnelling rate makes relevant.
        low = xp.append(peaks - 2, xp.minimum(bulk - 50, median - 25)).min()
        high = xp.minimum(xp.append(peaks, last).max() + 2, _SURVEY_REACH)
        low = xp.maximum(low, bounds[0])
        high = xp.minimum(high, bounds[1])
        even = xp.linspace(low, high, _EVEN_PANELS + 1)
        return xp.sort(xp.concatenate([even, xp.clip(peaks, low, high)])), complete

    def refine(self, edges: Any, n_panels: int) -> tuple[Any, Any]:
        """Halve the worst panel until there are `n_panels`. Gives their edges and the error."""
        xp = self.xp
        panels, used = self._measure(edges[:-1], edges[1:]), len(edges) - 1
        while n_panels < 2 * used and not self.traced:
            n_panels = min(4 * n_panels, max(MAX_PANELS, 2 * used))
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
            used, n_panels = n_panels, min(4 * n_panels, MAX_PANELS)
        return xp.append(xp.sort(panels[:, 0]), edges[-1]), panels[:, 3].sum()

    def _scan(self, span: Any, n_chunks: int) -> _Scan:
        xp, step = self.xp, (span[1] - span[0]) / (n_chunks * (_CHUNK - _BLOCK))

        def chunk(index: Any) -> _Scan:
            # Chunks overlap by one block, since a difference needs its neighbours.
            u = span[0] + step * (index * (_CHUNK - _BLOCK) + np.arange(_CHUNK) - _BLOCK // 2)
            values = xp.abs(self.function(u))
            values = xp.where(values < 1e290, values, 0.0)  # an overflow may lie beyond the weight
            bend = 2 * values - xp.roll(values, 1) - xp.roll(values, -1)
            lead = bend - xp.maximum(xp.roll(bend, 1), xp.roll(bend, -1))
            spike = 2 * bend - xp.roll(bend, 1) - xp.roll(bend, -1)
            bend = xp.where((lead >= 0) & (spike > 1e-11 * values), bend, 0.0)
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
        """The error. Where that is round-off, the heaviest, or else the widest, panel is next."""
        width = panels[:, 1] - panels[:, 0]
        urgency = self.xp.maximum(panels[:, 3], 1e-14 * panels[:, 2]) + 1e-300 * width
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
