"""Dormand and Prince's adaptive steps of order 5, for dx/dt = G(t) x, in NumPy or in JAX."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._support.arrays import held
from ..._support.compiling import filter_jit
from ..._support.progress import progress_bar
from ...memory.generator import Action, Generator, State
from ..tables import Table

_BASE = 64  # reverse mode recomputes the steps in three levels of this many
MAX_STEPS = _BASE**3

_A = np.zeros((7, 7))
_A[np.tril_indices(7, -1)] = [
    *(1 / 5, 3 / 40, 9 / 40, 44 / 45, -56 / 15, 32 / 9),
    *(19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    *(9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    *(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
]
# Just inside the step, so that a jump of the drive at either end does not count.
_C = np.clip(_A.sum(1), 1e-9, 1 - 1e-9)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Shampine's interpolation of order 4, as in Hairer, Nørsett and Wanner's DOPRI5.
_BETWEEN = np.array(
    [-12715105075, 0, 87487479700, -10690763975, 701980252875, -1453857185, 69997945]
) / np.array([11282082432, 1, 32700410799, 1880347072, 199316789632, 822651844, 29380423])

_SHORTEST = 1e-5  # a step may err as much as one of this share of the duration
_OVERFLOW = 1e6  # a state that has grown by this factor has a false pole
_WINDOW = 16  # the most times of the output that a compiled step passes
_QUIET = 3.0  # seconds before progress is shown


class Varying(NamedTuple):
    """Terms of the system's Liouvillian, each times a channel of a table."""

    maps: Float[Array, "channels entries entries"]
    table: Table


class Path(NamedTuple):
    """What a run gives. After a failure the values are NaN."""

    observed: Inexact[Array, "times 1+baths entries"]
    state: State
    out_of_steps: Any


def _step(xp: Any, action: Action, varying: tuple[Varying, ...], t: Any, h: Any, x: State) -> tuple:
    """The slopes of the seven stages, the new state, and the norm of its error."""
    terms = [(part.table(t + h * _C), part.maps.reshape(len(part.maps), -1)) for part in varying]
    extra = sum(values @ maps for values, maps in terms)
    extra = xp.reshape(extra, (7, x.shape[1], x.shape[1])) if varying else np.zeros((7, 0))

    def slope(slopes: Any, weights: Any, system: Any) -> Any:
        at = x + (h * weights @ slopes).reshape(x.shape)
        return (action(at) + at @ system.T if varying else action(at)).ravel()

    slopes = xp.zeros((7, x.size), x.dtype)
    if xp is np:
        for i in range(7):
            slopes[i] = slope(slopes[:i], _A[i, :i], extra[i])
    else:
        rows = np.arange(7), _A, extra
        slopes = jax.lax.scan(lambda k, r: (k.at[r[0]].set(slope(k, *r[1:])), None), slopes, rows)[
            0
        ]
    change, error = h * (np.stack([_A[6], _ERROR]) @ slopes)
    error = error if xp is np else held(error)
    return slopes.reshape(7, *x.shape), x + change.reshape(x.shape), xp.linalg.norm(error)


def _between(xp: Any, action: Action, x: State, slopes: Any, h: Any, along: Any) -> Any:
    """What is observed at these shares of a step."""
    first, last, s = np.eye(7)[0], np.eye(7)[6], along[:, None]
    bend = first - _A[6] + s * (2 * _A[6] - first - last + (1 - s) * _BETWEEN)
    weights = h * s * (_A[6] + (1 - s) * bend)
    return action.observe(x) + xp.tensordot(weights, action.observe(slopes), 1)


def _judge(xp: Any, error: Any, h: Any, duration: Any, tolerance: Any) -> tuple[Any, Any]:
    """Whether a step is accepted, and the next one's length. The errors add up to `tolerance`."""
    ratio = error / (tolerance * xp.maximum(h / duration, _SHORTEST))
    return ratio <= 1, h * xp.minimum(xp.maximum(0.85 * (ratio + 1e-10) ** -0.2, 0.2), 5.0)


def integrate_on_host(
    action: Action,
    varying: tuple[Varying, ...],
    x: State,
    span: tuple[float, float],
    times: Float[np.ndarray, " times"],
    duration: float,
    tolerance: float,
    h: float,
) -> Path:
    """Over a `span` of a run of this `duration`, starting with the step `h`."""
    (t, end), done, largest = span, 0, _OVERFLOW * np.abs(x).max()
    stops = np.union1d(np.concatenate([[end], *(part.table.stops for part in varying)]), [])
    observed = np.full((len(times), *action.observe(x).shape), np.nan, x.dtype)
    form = "mpolaron_jax: {l_bar}{bar}| {elapsed}<{remaining}"
    bar = progress_bar(total=end - t, show=True, delay=_QUIET, leave=False, bar_format=form)
    with bar:
        for count in range(MAX_STEPS):
            stop = stops[min(np.searchsorted(stops, t, "right"), np.searchsorted(stops, end))]
            length = min(h, stop - t)
            slopes, new, error = _step(np, action, varying, t, length, x)
            accepted, better = _judge(np, error, length, duration, tolerance)
            if accepted:
                later = stop if length == stop - t else t + length
                passed = np.searchsorted(times, later, "right")
                if passed > done:
                    along = (times[done:passed] - t) / (length + 1e-300)
                    observed[done:passed] = _between(np, action, x, slopes, length, along)
                bar.update(min(later - t, end - span[0] - bar.n))
                t, x, done, better = later, new, passed, max(better, h * (length < h))
            h = better
            if t >= end:
                return Path(observed, x, False)
            if not h > 0 or (count % 16 == 0 and not np.abs(x).max() <= largest):
                return Path(observed, x * np.nan, False)
    return Path(observed, x * np.nan, True)


@filter_jit
def integrate(
    generator: Generator,
    varying: tuple[Varying, ...],
    x: State,
    times: Float[Array, " times"],
    tolerance: Float[Array, ""],
    differentiable: bool,
) -> Path:
    """From the time 0, in JAX. The lengths of the steps have no derivative."""
    action, end, largest = Action(jnp, generator), times[-1], _OVERFLOW * jnp.abs(held(x)).max()
    stops = jnp.sort(jnp.concatenate([np.full(1, np.inf), *(part.table.stops for part in varying)]))
    padded = jnp.pad(times, (0, _WINDOW), "edge")

    def unfinished(state: tuple) -> Array:
        _, h, x, done, _ = state
        return (done < len(times)) & (h > 0) & (jnp.abs(x).max() <= largest)

    def advance(state: tuple) -> tuple:
        t, h, x, done, observed = state
        window = jax.lax.dynamic_slice_in_dim(padded, done, _WINDOW)
        stop = stops[jnp.searchsorted(stops, t, "right")]
        stop = jnp.where(stop < window[-1], held(stop), window[-1])
        short = stop - t <= h
        length = jnp.where(short, stop - t, h)
        slopes, new, error = _step(jnp, action, varying, t, length, x)
        accepted, better = _judge(jnp, error, held(length), held(end), tolerance)
        later = jnp.where(short, stop, t + length)
        along = jnp.where(window <= later, (window - t) / jnp.where(length > 0, length, 1.0), 0.0)
        found = _between(jnp, action, x, slopes, length, along)
        observed = jax.lax.dynamic_update_slice_in_dim(observed, found, done, 0)
        moved = (
            later,
            jnp.maximum(better, h * short),
            new,
            done + jnp.sum(window <= later, dtype=int),
        )
        kept = (jnp.where(accepted, a, b) for a, b in zip(moved, (t, better, x, done), strict=True))
        return *kept, observed

    empty = jnp.zeros((len(padded), *action.observe(x).shape), x.dtype)
    start = jnp.zeros(()), 0.1 / held(generator).norm(jnp), x, jnp.zeros((), int), empty
    kind: Any = "bounded" if differentiable else "lax"
    last = eqx.internal.while_loop(
        unfinished, advance, start, max_steps=MAX_STEPS, kind=kind, base=_BASE
    )
    _, _, x, done, observed = last
    reached = np.arange(len(times))[:, None, None] < done
    missing = jnp.where(done < len(times), np.nan, 0.0)
    return Path(jnp.where(reached, observed[: len(times)], np.nan), x + missing, unfinished(last))
