"""Functions of time, as tables of polynomials.

A solver never sees the user's functions. So a new pulse compiles nothing anew, and the table tells
the solver where it must not step over one. The panels are found by splitting, in NumPy where the
functions' values are known, and otherwise in JAX on a fixed number of panels.
"""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from .._support.arrays import namespace
from .._support.checks import is_traced
from .._support.compiling import tuned_jit
from .pulse import NumpyFunction, Pulse, Spline, knots_of

MAX_PANELS = 2**17
TRACED_PANELS = 2**13
_MOST_ROUNDS = 128  # of splitting: to find a hidden pulse, and then its edges to the last digit
_PHASE_ERROR = 1e-7  # radians by which the polynomial of a panel may be off
_CHANGE_ERROR = 1e-5  # the same for a function's derivative by its parameters, over its area
_SMALLEST_JUMP = 1e-5  # radians over a panel; the polynomials meet far better than that
_BLOCK = 2**14  # times at which a function is sampled at once, so that JAX sees a single shape

# Where the table is compared with the functions, as shares of the duration. They are under 1e-5
# apart, and avoid round numbers, at which a function such as sin(t − 1)/(t − 1) is undefined.
_SCAN = (np.arange(2**17) + np.sqrt(0.2)) / 2**17

ORDER = 10
# Chebyshev's extrema, just inside, so that a jump on an edge belongs to neither side.
NODES = -np.cos(np.linspace(0, np.pi, ORDER)) * (1 - 1e-9)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(NODES, ORDER - 1))
_TO_POWERS = np.linalg.inv(np.vander(NODES))

Sampler = Callable[[Any], Any]  # from a flat array of times, to a row for each


class Table(eqx.Module):
    """Real functions of the time since the start of a run. On an edge, the earlier panel counts.

    Each of a user's functions has a channel. If it is complex, the next has its imaginary part.

    Attributes:
        edges: of the panels on which each channel is a polynomial. The last one repeats.
        powers: the coefficients of those, the highest first, in a variable from −1 to 1.
        stops: the times on which a step must end, and then infinities.
        valid: whether the functions are finite and resolved. Known ones are refused otherwise.
    """

    edges: Float[Array, " edges"]
    powers: Float[Array, "panels order channels"]
    stops: Float[Array, " stops"]
    valid: Bool[Array, ""]
    is_complex: tuple[bool, ...] = eqx.field(static=True)

    def __call__(self, time: Float[Array, "*times"]) -> Float[Array, "*times channels"]:
        return _evaluate(namespace(self, time), self.edges, self.powers, time)[1]

    def at_nodes(self) -> Float[Array, "panels order channels"]:
        """The values at the times `nodes_of(edges)`."""
        return namespace(self).matmul(np.vander(NODES), self.powers)


def table_of(
    functions: Mapping[str, Callable[[Any], Any]],
    start: Any,
    elapsed: Float[Array, " times"],
    sizes: Any = None,
    least_panels: int = 1,
) -> Table:
    """The table of these functions from the time `start` until `start + elapsed[-1]`.

    It has derivatives by the functions' parameters and by `start`. If nothing is traced, it holds
    NumPy arrays. Inside `jax.jit`, call it under `jax.ensure_compile_time_eval`.

    Args:
        functions: from `pulse.as_function`, by their names for messages.
        elapsed: the run's own times, at which the functions are looked at as well.
        sizes: the norm of the operator that each function multiplies; by default 1.
        least_panels: their number is padded to a power of two, and at least to this.
    """
    origin, elapsed, sizes = stop_gradient((start, elapsed, sizes))
    sizes = np.ones(len(functions)) if sizes is None else sizes
    own = stop_gradient([x for x in map(knots_of, functions.values()) if x is not None])
    watchers = [_Watcher(function) for function in functions.values()]
    traced = is_traced((origin, elapsed, sizes, own)) or any(map(_gives_tracers, watchers))
    xp: Any = jnp if traced else np
    origin, elapsed, sizes = map(xp.asarray, (origin, elapsed, sizes))
    knots = xp.concatenate([np.zeros(1), *(xp.asarray(x) - origin for x in own)])
    knots = xp.sort(knots) if len(own) else knots
    points = xp.concatenate([elapsed[-1] * _SCAN, elapsed, (knots[1:] + knots[:-1]) / 2])
    points = xp.clip(points, 0.0, elapsed[-1])

    def sample(times: Any) -> list[Any]:
        return [watch(origin + times, traced) for watch in watchers]

    scanned = sample(points)
    is_complex = tuple(bool(xp.iscomplexobj(x)) for x in scanned)
    scales = [_scales(xp, *pair, elapsed[-1]) for pair in zip(scanned, sizes, strict=True)]

    def weighed(columns: list[Any]) -> Any:
        return _channels(xp, [x * y for x, y in zip(columns, scales, strict=True)], is_complex)

    search = _Search(xp, lambda t: weighed(sample(t)), points, weighed(scanned), knots)
    edges: Any
    resolved: Any
    if traced:
        edges, resolved = search.traced(elapsed[-1])
    else:
        _require_finite(functions, origin + points[: len(_SCAN)], scanned)
        edges, resolved = search.known(elapsed[-1], ", ".join(functions)), True
        size = max(least_panels, 1 << (len(edges) - 2).bit_length())
        edges = np.pad(edges, (0, size + 1 - len(edges)), "edge")
    nodes = nodes_of(edges).ravel()
    if traced or is_traced(start) or any(watch.has_parameters for watch in watchers):
        times = (start if is_traced(start) else origin) + nodes
        columns = [jax.vmap(lambda t, f=f: f(t))(times) for f in functions.values()]
        return _compiled_assemble(edges, columns, sizes, knots, resolved, is_complex=is_complex)
    columns = sample(nodes)
    _require_finite(functions, origin + nodes, columns)
    return _assemble(np, edges, columns, sizes, knots, resolved, is_complex)


def nodes_of(edges: Float[Array, " edges"]) -> Float[Array, "panels order"]:
    """The times at which each panel is sampled. Panels without width take those of the first."""
    widths = edges[1:, None] - edges[:-1, None]
    nodes = edges[:-1, None] + widths * (NODES + 1) / 2
    return (jnp if is_traced(edges) else np).where(widths > 0, nodes, nodes[0])


class _Watcher:
    """Samples of what the table must resolve: a function, and its derivative by what is traced.

    A pulse of amplitude zero is flat, but the derivative by that amplitude is not.
    """

    def __init__(self, function: Callable[[Any], Any]):
        self.function, self.parameters = function, []
        self.takes_numpy = isinstance(function, NumpyFunction | Pulse | Spline)
        self.takes_numpy &= not is_traced(function)
        if not self.takes_numpy:
            on_block = jax.vmap(lambda t: function(t))
            self.function, parameters = jax.closure_convert(on_block, np.zeros(_BLOCK))
            # Under a plain jax.grad, a parameter may be a Python number.
            self.parameters = [jnp.asarray(x) for x in stop_gradient(list(parameters))]
        self.has_parameters = bool(self.parameters)
        rng = np.random.default_rng(0)
        self.shifts = [
            rng.uniform(0.5, 1.5, p.shape).astype(p.dtype)
            if jnp.issubdtype(p.dtype, jnp.inexact)
            else np.zeros(p.shape, jax.dtypes.float0)
            for p in self.parameters
        ]

    def __call__(self, times: Any, traced: bool) -> Any:
        if self.takes_numpy:
            return self.function(times)[:, None]
        padded = (
            (jnp if traced else np)
            .pad(times, (0, -len(times) % _BLOCK), "edge")
            .reshape(-1, _BLOCK)
        )
        if traced:
            return jnp.stack([x.ravel() for x in jax.vmap(self.columns)(padded)], 1)[: len(times)]
        blocks = [np.stack(self.columns(block), axis=1) for block in padded]
        return np.concatenate(blocks)[: len(times)]

    def columns(self, times: Any) -> tuple[Array, ...]:
        def values(*parameters: Array) -> Array:
            return self.function(times, *parameters)

        if not self.parameters:
            return (stop_gradient(values()),)
        return stop_gradient(jax.jvp(values, self.parameters, self.shifts))


def _gives_tracers(watch: _Watcher) -> bool:
    if watch.takes_numpy:
        return False
    return is_traced(watch.parameters) or is_traced(watch.columns(np.zeros(_BLOCK)))


def _scales(xp: Any, scanned: Any, size: Any, duration: Any) -> Any:
    """A function counts in radians. Its derivative has no scale but its own area."""
    if scanned.shape[1] == 1:
        return size
    change = scanned[: len(_SCAN), 1]
    area = duration * xp.where(xp.isfinite(change), xp.abs(change), 0.0).mean()
    return xp.stack([size, _PHASE_ERROR / _CHANGE_ERROR / xp.where(area > 0, area, 1.0)])


def _channels(xp: Any, columns: list[Any], is_complex: tuple[bool, ...]) -> Any:
    pairs = zip(columns, is_complex, strict=True)
    parts = [part for u, both in pairs for part in (u.real, u.imag)[: 1 + both]]
    return xp.concatenate([part.reshape(len(part), -1) for part in parts], axis=1).astype(float)


class _Search:
    """Split panels until the samples are a polynomial on each, which also meets `values`."""

    def __init__(self, xp: Any, sampler: Sampler, points: Any, values: Any, knots: Any):
        self.xp, self.sampler = xp, sampler
        self.points, self.values, self.knots = points, values, knots

    def known(self, duration: float, names: str) -> np.ndarray:
        edges = np.array([0.0, duration])
        for _ in range(_MOST_ROUNDS):
            samples, rough = self._rough(edges)
            if not rough.any():
                panels, misses = self._missed(edges, samples)
                rough[panels[misses]] = True
            edges, before = np.union1d(edges, self._middles(edges)[rough]), len(edges)
            if len(edges) > MAX_PANELS:
                raise ValueError(
                    f"{names}: too many oscillations or jumps for {MAX_PANELS:,} polynomial "
                    "pieces. Shorten the run and continue from it, or go to a rotating frame."
                )
            if len(edges) <= before:
                break
        return edges if len(edges) > 1 else np.zeros(2)

    def traced(self, duration: Array) -> tuple[Array, Bool[Array, ""]]:
        def missed(edges: Array, samples: Array) -> Array:
            panels, misses = self._missed(edges, samples)
            return jnp.zeros(TRACED_PANELS, bool).at[panels].max(misses)

        def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
            edges = state[0]
            samples, rough = self._rough(edges)
            rough = jax.lax.cond(rough.any(), lambda *_: rough, missed, edges, samples)
            merged = jnp.sort(jnp.append(edges, jnp.where(rough, self._middles(edges), duration)))
            return (
                merged[: len(edges)],
                rough.any(),
                merged[TRACED_PANELS] == duration,
                state[3] + 1,
            )

        edges = duration * np.minimum(np.arange(TRACED_PANELS + 1), 1)
        start: Any = (edges, np.True_, np.True_, np.int64(0))
        state = jax.lax.while_loop(lambda s: s[1] & s[2] & (s[3] < _MOST_ROUNDS), split, start)
        return state[0], state[2]

    def _rough(self, edges: Any) -> tuple[Any, Any]:
        """The samples, and for each panel whether its last two Chebyshev coefficients matter."""
        samples = self.sampler(nodes_of(edges).ravel()).reshape(len(edges) - 1, ORDER, -1)
        return samples, self._matters(_TO_SERIES[-2:] @ samples, self.xp.diff(edges)[:, None]).any(
            1
        )

    def _missed(self, edges: Any, samples: Any) -> tuple[Any, Any]:
        """The panel of each point, and whether its polynomial misses the value there."""
        panels, found = _evaluate(self.xp, edges, _TO_POWERS @ samples, self.points)
        left, right = edges[panels], edges[panels + 1]
        inside = (self.points > left) & (self.points < right)
        return panels, inside & self._matters(found - self.values, right - left)

    def _matters(self, errors: Any, widths: Any) -> Any:
        return (self.xp.abs(errors) * widths[..., None] > _PHASE_ERROR).any(axis=-1)

    def _middles(self, edges: Any) -> Any:
        """Where to split each panel: on a knot next to its middle, if it holds one."""
        left, right = edges[:-1], edges[1:]
        middles = (left + right) / 2
        if len(self.knots) > 1:
            above = self.xp.clip(self.xp.searchsorted(self.knots, middles), 1, len(self.knots) - 1)
            for knots in (self.knots[above - 1], self.knots[above]):
                middles = self.xp.where((knots > left) & (knots < right), knots, middles)
        return middles


def _evaluate(xp: Any, edges: Any, powers: Any, times: Any) -> tuple[Any, Any]:
    """The panel of each time, and the polynomials' values there."""
    # For the single time of a solver's stage, forms without loops compile much faster.
    single, held = np.ndim(times) == 0, xp.minimum(times, edges[-1])
    panels = xp.maximum((xp.sum(edges < held) if single else xp.searchsorted(edges, held)) - 1, 0)
    left = edges[panels]
    width = edges[panels + 1] - left
    x, values = (2 * (times - left) / xp.where(width > 0, width, 1.0) - 1)[..., None], 0.0
    if single:
        return panels, xp.sum(x ** np.arange(ORDER)[::-1, None] * powers[panels], axis=0)
    for coefficients in xp.take(powers.swapaxes(0, 1), panels, axis=1):
        values = values * x + coefficients
    return panels, values


def _assemble(
    xp: Any, edges: Any, columns: list, sizes: Any, knots: Any, resolved: Any, is_complex: tuple
) -> Table:
    samples = _channels(xp, columns, is_complex).reshape(len(edges) - 1, ORDER, -1)
    held, widths = stop_gradient(samples), xp.diff(edges)

    # Panels shrink towards a pulse or a jump, and the steps need only meet the smallest.
    padded = xp.pad(xp.where(widths > 0, widths, np.inf), 1, constant_values=np.inf)
    smallest = (widths > 0) & (widths < 1.5 * xp.minimum(padded[:-2], padded[2:]))
    is_stop = xp.pad(smallest, (0, 1)) | xp.pad(smallest, (1, 0))
    # Nothing shrinks towards a knot, or a jump that lies on an edge.
    owners = np.repeat(np.arange(len(sizes)), np.add(is_complex, 1))
    jumps = xp.abs(held[1:, 0] - held[:-1, -1]) @ sizes[owners]
    is_stop |= xp.pad(jumps * xp.minimum(widths[1:], widths[:-1]) > _SMALLEST_JUMP, 1)
    if len(knots) > 1:
        is_stop |= knots[xp.minimum(xp.searchsorted(knots, edges), len(knots) - 1)] == edges
    stops = xp.sort(xp.append(xp.where(is_stop, edges, np.inf), np.inf))
    valid = xp.asarray(resolved & xp.isfinite(held).all())
    return Table(edges, _TO_POWERS @ samples, stops, valid, is_complex)


_compiled_assemble = tuned_jit(
    lambda *arrays, is_complex: _assemble(jnp, *arrays, is_complex=is_complex),  # type: ignore[misc]
    static=("is_complex",),
    differentiated=True,
)


def _require_finite(names: Mapping[str, Any], times: np.ndarray, columns: list[Any]) -> None:
    for name, values in zip(names, columns, strict=True):
        for time in times[~np.isfinite(values[: len(times), 0])][:1]:
            raise ValueError(f"{name} is not finite at t = {time:.4g}: correct the function there.")
