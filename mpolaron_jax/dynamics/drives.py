"""Drives, as tables of polynomials.

The solver never sees the user's functions. So a new pulse compiles nothing anew, and the table's
edges tell the solver where it must not step over one.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from .._support.checks import is_traced
from .._support.compiling import tuned_jit
from ..models.matrices import square_matrix
from .pulse import as_function

MAX_PANELS = 8192
_SCAN_DEPTH = 15  # the scan halves the duration this often
_MORE_HALVINGS = 48
_PHASE_ERROR = 1e-7  # radians that the last two coefficients of a panel may be worth

_ORDER = 10
# Chebyshev's extrema, just inside, so that a jump on an edge belongs to neither side.
_NODES = -np.cos(np.linspace(0, np.pi, _ORDER)) * (1 - 1e-9)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _ORDER - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES))

Sampler = Callable[[Float[Array, " points"]], Float[Array, "points channels"]]


class Drive(eqx.Module):
    """Σ_c u_c(t) operators[c], with t counted from the start of the run.

    Attributes:
        edges: of the panels on which each u_c is a polynomial. The last one repeats.
        powers: the coefficients of those, in a variable that runs from −1 to 1.
        stops: the times on which a step must end, and then infinities.
        strength: the root mean square of the drive's norm.
        valid: whether it is finite, Hermitian and resolved.
    """

    operators: Complex[Array, "channels levels levels"]
    edges: Float[Array, " edges"]
    powers: Float[Array, "panels order channels"]
    stops: Float[Array, " stops"]
    strength: Float[Array, ""]
    valid: Bool[Array, ""]

    def __call__(self, time: Float[Array, ""]) -> Complex[Array, "levels levels"]:
        values = _evaluate(self.edges, self.powers, time)[1]
        return jnp.sum(values[:, None, None] * self.operators, axis=0)


def checked_pairs(drive: Any, n_levels: int) -> list[tuple[Array, Callable[[Any], Any]]]:
    pairs = [] if drive is None else drive
    if not isinstance(pairs, Sequence) or not all(
        isinstance(p, tuple | list) and len(p) == 2 and callable(p[1]) for p in pairs
    ):
        raise TypeError("drive must be a list of pairs: [(operator, function of time)].")
    return [
        (
            square_matrix(f"drive[{i}][0]", operator, n_levels),
            as_function(f"drive[{i}][1]", function),
        )
        for i, (operator, function) in enumerate(pairs)
    ]


def tabulate(
    drive: Any, n_levels: int, start: Float[Array, ""], elapsed: Float[Array, " times"]
) -> Drive | None:
    """The table of a user's drive, from the time `start` until `start + elapsed[-1]`."""
    pairs = checked_pairs(drive, n_levels)
    if not pairs:
        return None
    functions = [
        (f, jax.eval_shape(lambda t, f=f: f(t), np.zeros(())).dtype.kind == "c") for _, f in pairs
    ]
    # u A = Re u × A + Im u × iA
    channels = [
        unit * matrix
        for (matrix, _), (_, is_complex) in zip(pairs, functions, strict=True)
        for unit in (1 + 0j, 1j)[: 1 + is_complex]
    ]
    matrices = jnp.stack(channels)

    def values(time: Array) -> Array:
        each = ((function(start + time), is_complex) for function, is_complex in functions)
        parts = [part for u, both in each for part in (u.real, u.imag)[: 1 + both]]
        return jnp.stack(parts).astype(float)

    elapsed = stop_gradient(elapsed)
    sizes = stop_gradient(jnp.linalg.norm(matrices, axis=(1, 2)))
    edges, resolved = _find_edges(_watcher(values, sizes), elapsed)
    samples = jax.vmap(values)(_nodes(edges))
    table, faults = _assemble(matrices, edges, samples, resolved)
    if not is_traced(faults):
        _refuse(np.asarray(faults), resolved, start, edges)
    return table


def _watcher(values: Callable[[Array], Array], sizes: Float[Array, " channels"]) -> Sampler:
    """What the table must resolve: the drive, and its derivative by whatever is traced in it.

    A pulse of amplitude zero is flat, but the derivative by that amplitude is not.
    """
    converted, parameters = jax.closure_convert(values, np.zeros(()))
    parameters = stop_gradient(parameters)
    rng = np.random.default_rng(0)
    shifts = [
        rng.uniform(0.5, 1.5, p.shape).astype(p.dtype)
        if jnp.issubdtype(p.dtype, jnp.inexact)
        else np.zeros(p.shape, jax.dtypes.float0)
        for p in parameters
    ]

    def watched(time: Array) -> Array:
        if not parameters:
            return sizes * converted(time)
        value, change = jax.jvp(lambda *p: converted(time, *p), list(parameters), shifts)
        change = jnp.where(jnp.isfinite(change), change, 0.0)
        return jnp.concatenate([sizes * value, change])

    def sampler(times: Array) -> Array:
        return stop_gradient(jax.vmap(watched)(times)).reshape(len(times), -1, len(sizes))

    return sampler


def _find_edges(sampler: Sampler, elapsed: Array) -> tuple[Array, Bool[Array, ""]]:
    """Halve panels until the drive is a polynomial on each."""
    duration = elapsed[-1]
    edges, scales, fits = _scan(sampler(_scan_nodes(duration)), duration)
    known = sampler(elapsed)

    def unfinished(state: tuple[Array, ...]) -> Array:
        return state[1] & state[2] & (state[3] < _MORE_HALVINGS)

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        edges, _, _, rounds = state
        return *_split(edges, sampler(_nodes(edges)), scales, elapsed, known), rounds + 1

    state: tuple[Array, ...] = (edges, jnp.array(True), fits, jnp.array(0))
    if is_traced((state, known)):
        state = jax.lax.while_loop(unfinished, halve, state)
    else:  # where a compiled loop would be compiled again for each function
        while unfinished(state):
            state = halve(state)
    return state[0], state[2]


@jax.jit
def _nodes(edges: Array) -> Array:
    return (edges[:-1, None] + jnp.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()


def _scan_nodes(duration: Array) -> Array:
    """The nodes of the whole duration, of its halves, of their halves, and so on."""
    depths = range(_SCAN_DEPTH + 1)
    depth = np.repeat(depths, [2**depth for depth in depths])[:, None]
    place = np.arange(1, len(depth) + 1)[:, None] - 2**depth
    return (duration * (place + jnp.asarray(_NODES + 1) / 2) * 0.5**depth).ravel()


def _roughness(samples: Array, scales: Array) -> Float[Array, " panels"]:
    panels = (samples * scales).reshape(-1, _ORDER, scales.size)
    return jnp.abs(jnp.einsum("kj,pjc->pkc", _TO_SERIES[-2:], panels)).sum(axis=(1, 2))


@functools.partial(tuned_jit, differentiated=True)
def _scan(samples: Array, duration: Array) -> tuple[Array, Array, Array]:
    """Split every panel of the scan that is rough, or that holds a rough one."""
    # The drive counts in radians. Its derivative has no scale but its own area.
    areas = duration * jnp.abs(samples).mean(axis=0)
    scales = (1e-2 / jnp.where(areas > 0, areas, 1.0)).at[0].set(1.0)
    roughness = _roughness(samples, scales)
    n = 2**_SCAN_DEPTH
    is_edge, split = jnp.zeros(n + 1, bool).at[::n].set(True), jnp.zeros(2 * n, bool)
    for depth in range(_SCAN_DEPTH, -1, -1):
        rough = roughness[2**depth - 1 : 2 ** (depth + 1) - 1] * duration > _PHASE_ERROR * 2**depth
        split = rough | split.reshape(-1, 2).any(axis=1)
        if depth < _SCAN_DEPTH:
            is_edge = is_edge.at[n >> (depth + 1) :: n >> depth].set(split)
    places = jnp.nonzero(is_edge, size=MAX_PANELS + 1, fill_value=n)[0]
    return duration * (places / n), scales, is_edge.sum() <= MAX_PANELS


@functools.partial(tuned_jit, differentiated=True)
def _split(
    edges: Array, samples: Array, scales: Array, times: Array, known: Array
) -> tuple[Array, Array, Array]:
    """Halve the panels that are rough, or that miss the drive at one of the run's own times."""
    widths = jnp.diff(edges)
    powers = _powers((samples * scales).reshape(len(samples), -1))
    panel, found = jax.vmap(_evaluate, (None, None, 0))(edges, powers, times)
    misses = jnp.abs(found - (known * scales).reshape(found.shape)).sum(axis=1)
    inside = (times > edges[panel]) & (times < edges[panel + 1])
    roughness = _roughness(samples, scales).at[panel].max(jnp.where(inside, misses, 0.0))
    rough = roughness * widths > _PHASE_ERROR
    merged = jnp.sort(jnp.append(edges, jnp.where(rough, edges[:-1] + widths / 2, edges[-1])))
    return merged[: len(edges)], rough.any(), merged[MAX_PANELS] == edges[-1]


def _powers(samples: Array) -> Array:
    return jnp.einsum("kj,pjc->pkc", _TO_POWERS, samples.reshape(MAX_PANELS, _ORDER, -1))


def _evaluate(edges: Array, powers: Array, time: Array) -> tuple[Array, Array]:
    """The panel of a time, and the polynomials' values there."""
    panel = jnp.clip(jnp.searchsorted(edges, jnp.minimum(time, edges[-1])) - 1, 0, MAX_PANELS - 1)
    width = edges[panel + 1] - edges[panel]
    x = 2 * (time - edges[panel]) / jnp.where(width > 0, width, 1.0) - 1
    return panel, jnp.polyval(powers[panel], x)


@functools.partial(tuned_jit, differentiated=True)
def _assemble(
    matrices: Array, edges: Array, samples: Array, resolved: Array
) -> tuple[Drive, Array]:
    """The table, and for each node whether the drive there is not finite, or not Hermitian."""
    operators = (matrices + matrices.mT.conj()) / 2
    held = stop_gradient(samples)

    def squared_norms(parts: Array) -> Array:
        flat = stop_gradient(parts).reshape(len(parts), -1)
        return jnp.sum(held @ (flat.conj() @ flat.T).real * held, axis=1)

    sizes = squared_norms(operators)
    not_finite = ~jnp.isfinite(sizes)
    faults = jnp.stack([not_finite, squared_norms(matrices - operators) > 1e-13 * sizes.max()])
    widths = jnp.diff(edges)
    strength = jnp.sqrt(jnp.abs(widths @ sizes.reshape(-1, _ORDER).mean(axis=1)) / edges[-1])

    # Panels shrink towards a jump or a pulse, and the steps need only meet the smallest.
    padded = jnp.pad(jnp.where(widths > 0, widths, jnp.inf), 1, constant_values=jnp.inf)
    smallest = (widths > 0) & (widths < 1.5 * jnp.minimum(padded[:-2], padded[2:]))
    is_stop = jnp.pad(smallest, (0, 1)) | jnp.pad(smallest, (1, 0))
    stops = jnp.sort(jnp.append(jnp.where(is_stop, edges, jnp.inf), jnp.inf))
    return Drive(
        operators, edges, _powers(samples), stops, strength, resolved & ~faults.any()
    ), faults


def _refuse(faults: np.ndarray, resolved: Array, start: Array, edges: Array) -> None:
    messages = (
        "drive is not finite at t = {:.6g}: correct its function there.",
        "drive is not Hermitian at t = {:.6g}: use Hermitian operators with real functions, "
        "or add the adjoint of each term.",
    )
    for fault, message in zip(faults, messages, strict=True):
        if fault.any():
            time = stop_gradient(start) + _nodes(edges)[np.argmax(fault)]
            raise ValueError(message.format(float(time)))
    if not resolved:
        raise ValueError(
            f"drive has too many oscillations or jumps for {MAX_PANELS:,} polynomial pieces: "
            "shorten the run and continue from it, or go to a rotating frame."
        )
