"""Random histories of the system, and the overlaps of the polarons that they leave in a bath.

A history is a pair (l_a, l_b) of eigenvalues of the coupling operator at each time, one for each
side of the density matrix. It is constant on each cell of a geometric grid. With x = l_a − l_b and
y = l_a + l_b, a past (x, y) multiplies the weight of a future, whose x is called u, by the
Feynman-Vernon influence functional

    K = exp(−u·Re η·x − i u·Im η·y).

Here η is C(τ + τ′), integrated over a future cell and a past one. A rotating-wave coupling has two
operators, or channels, and a path then has a set of cells for each.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .._support.arrays import Array
from .integrals import CellIntegrals

# The constants below come from a search for the least error over a dozen spin-boson runs.
_SAMPLES = 10  # paths for each state of the memory; fewer bring false growing poles
_SEGMENTS = 6  # the most stretches between jumps in a path
_RISE, _FALL = 0.13, 0.56  # a stretch of length τ has the odds τ^rise, times τ^−fall if it is long


class _Weighting(NamedTuple):
    """A path's weight is exp(−reach x·|Re η|·x) × (its own decoherence)^decay × τ₁^dwell."""

    reach: float
    decay: float
    dwell: float


_PAST, _FUTURE = _Weighting(0.3, 0.21, 0.42), _Weighting(0.35, 0.24, 0.46)


class Paths(NamedTuple):
    """Futures u and pasts (x, y), with the logarithms of their weights."""

    u: Float[Array, "paths future"]
    x: Float[Array, "paths past"]
    y: Float[Array, "paths past"]
    future_weights: Float[Array, " paths"]
    past_weights: Float[Array, " paths"]


def sample_paths(
    xp: Any,
    rng: np.random.Generator,
    size: int,
    integrals: CellIntegrals,
    edges: Float[Array, " edges"],
    levels: Float[Array, " levels"],
    rate: Float[Array, ""],
) -> Paths:
    """Enough paths for a memory of this size.

    Args:
        levels: the rising eigenvalues of the coupling operator. Equal ones must be exactly equal.
        rate: how fast the system changes what the bath sees.
    """
    n, channels = _SAMPLES * size, len(integrals.to_future)
    left, values, right = xp.linalg.svd(integrals.eta.real)
    decoherence = xp.kron(np.eye(channels), integrals.decoherence)

    def weights(x: Any, first_jump: Any, modes: Any, weighting: _Weighting) -> Any:
        reach = (x @ modes) ** 2 @ values
        decay = xp.maximum((x @ decoherence * x).sum(1), 0.0)
        dwell = xp.log(first_jump * rate)
        logs = weighting.dwell * dwell - weighting.reach * reach - weighting.decay * decay
        return logs - logs.max()

    x, y, past_jump = _histories(xp, rng, n, edges, levels, rate)
    u, _, future_jump = _histories(xp, rng, 2 * n, edges, levels, rate)
    # A future without any coherence does not feel the past.
    chosen = xp.argsort(~(u != 0).any(1), stable=True)[:n]
    u, future_jump = u[chosen], future_jump[chosen]
    if channels == 2:
        (x, y), (u,) = _turned(xp, rng, edges, rate, x, y), _turned(xp, rng, edges, rate, u)
    future, past = weights(u, future_jump, left, _FUTURE), weights(x, past_jump, right.T, _PAST)
    return Paths(u, x, y, future, past)


def _histories(
    xp: Any, rng: np.random.Generator, n: int, edges: Any, levels: Any, rate: Any
) -> tuple[Any, Any, Any]:
    """x and y on each cell, and the time of the first jump. One side jumps at a time."""
    lengths = edges[1:]
    odds = xp.cumsum(lengths**_RISE / (1 + (rate * lengths) ** 2) ** (_FALL / 2))
    ends = xp.cumsum(lengths[xp.searchsorted(odds / odds[-1], rng.random((n, _SEGMENTS)))], axis=1)

    is_new = xp.concatenate([xp.ones(1, bool), xp.diff(levels) > 0])
    distinct, n_distinct = levels[xp.argsort(~is_new, stable=True)], is_new.sum()
    first = xp.floor(rng.random((2, n, 1)) * n_distinct)
    side = rng.integers(2, size=(n, _SEGMENTS)) == np.arange(2)[:, None, None]
    jumps = side * (1 + xp.floor(rng.random((n, _SEGMENTS)) * (n_distinct - 1)))
    places = xp.cumsum(xp.concatenate([first, jumps], axis=2), axis=2).astype(int)
    a, b = distinct[places % n_distinct]

    segment = (ends[:, None, :] < (edges[:-1] + edges[1:])[:, None] / 2).sum(2)
    lasts = segment < rng.integers(1, _SEGMENTS + 1, (n, 1))
    x, y = (xp.take_along_axis(values, segment, axis=1) * lasts for values in (a - b, a + b))
    return x, y, ends[:, 0]


def _turned(xp: Any, rng: np.random.Generator, edges: Any, rate: Any, *paths: Any) -> tuple:
    """Paths along an axis that precesses between the two channels, at about the system's rate."""
    n = len(paths[0])
    speeds = rate * rng.normal(1.0, 1.0, (n, 1)) * rng.choice([-1, 1], (n, 1))
    angles = rng.uniform(0, 2 * np.pi, (n, 1)) + speeds * edges[1:]
    return tuple(xp.hstack([path * xp.cos(angles), path * xp.sin(angles)]) for path in paths)


class Overlaps(NamedTuple):
    """Products of cosh or sinh of u·Re η·x with cos or sin of u·Im η·y, times the paths' weights.

    These four real functions hold K for a past, for its adjoint, and for ±u.
    """

    cosh_cos: Float[Array, "paths paths"]
    sinh_sin: Float[Array, "paths paths"]
    cosh_sin: Float[Array, "paths paths"]
    sinh_cos: Float[Array, "paths paths"]
    change: Float[Array, "paths paths"]  # cosh cos − 1: what differs from an empty past

    def kernel(self, xp: Any) -> Float[Array, "real_parts real_parts"]:
        """K − 1 as a real matrix. Its upper rows are even under L → −L, and its lower ones odd."""
        return xp.block([[self.change, self.sinh_sin], [-self.cosh_sin, self.sinh_cos]])


def overlaps(xp: Any, paths: Paths, eta: Complex[Array, "future past"]) -> Overlaps:
    """Half angles keep all digits at weak coupling, where K − 1 is tiny."""
    exponent, phase = paths.u @ eta.real @ paths.x.T, paths.u @ eta.imag @ paths.y.T
    signs = xp.where(exponent < 0, -1.0, 1.0)
    logs = paths.future_weights[:, None] + paths.past_weights
    # The weights bound this, so that it cannot overflow.
    larger = xp.exp(logs + signs * exponent) / 2
    shrink = xp.expm1(-signs * exponent)
    cosh_less_one, sinh = larger * shrink**2, -signs * larger * shrink * (2 + shrink)
    cosh = 2 * larger * (1 + shrink) + cosh_less_one
    tangent = xp.tan(phase / 2)
    sin = 2 * tangent / (1 + tangent**2)
    versine = sin * tangent
    cos = 1 - versine
    return Overlaps(cosh * cos, sinh * sin, cosh * sin, sinh * cos, cosh_less_one - cosh * versine)
