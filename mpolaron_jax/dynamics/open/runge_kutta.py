"""Dormand and Prince's adaptive steps of order 5, for dx/dt = G(t) x, in NumPy or in JAX."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from ..._support.arrays import Array, held
from ..._support.compiling import filter_jit
from ..._support.progress import bar_if_long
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
_BEND = np.eye(7)[0] - _A[6], 2 * _A[6] - np.eye(7)[0] - np.eye(7)[6]
_FROM_START, _STAGES = np.eye(1, 8), np.pad(_A, [(0, 0), (1, 0)])

_SHORTEST = 1e-5  # a step may err as much as one of this share of the duration
_OVERFLOW = 1e4  # a state that has grown by this factor has a false pole
_WINDOW = 16  # the most times of the output that a compiled step passes


class Varying(NamedTuple):
    """Terms of the system's Liouvillian, each times a channel of a table."""

    maps: Float[Array, "channels entries entries"]
    table: Table


class Path(NamedTuple):
    """What a run gives. After a failure the values are NaN."""

    observed: Inexact[Array, "times 1+baths entries"]
    state: State
    out_of_steps: Any
    work: float = 0.0  # multiplications, if they were counted


def _step(
    xp: Any, action: Action, varying: tuple[Varying, ...], t: Any, h: Any, x: State, first: Any
) -> tuple:
    """The state and the slopes of the seven stages; the new state; and the norm of its error.

    On the host, the `first` slope may be given: it is the last one of the step before.
    """
    terms = (part.table(t + h * _C) @ part.maps.reshape(len(part.maps), -1) for part in varying)
    extra = xp.reshape(sum(terms), (7, x.shape[1], x.shape[1])) if varying else np.zeros((7, 0))
    weights = _FROM_START + h * _STAGES

    def slope(at: Any, system: Any) -> Any:
        at = at.reshape(x.shape)
        return (action(at) + at @ system.T if varying else action(at)).ravel()

    def add_slope(rows: Any, stage: tuple) -> tuple:
        return rows.at[stage[0]].set(slope(stage[1] @ rows, stage[2])), None

    if xp is np:
        rows: Any = np.empty((8, x.size), x.dtype)
        rows[0], rows[1] = x.ravel(), slope(x, extra[0]) if first is None else first.ravel()
        for i in range(1, 7):
            new = weights[i, : i + 1] @ rows[: i + 1]
            rows[i + 1] = slope(new, extra[i])
        error = h * np.linalg.norm(_ERROR @ rows[1:])
    else:
        rows = jnp.zeros((8, x.size), x.dtype).at[0].set(x.ravel())
        rows = jax.lax.scan(add_slope, rows, (np.arange(1, 8), weights, extra))[0]
        new, error = weights[6] @ rows, jnp.linalg.norm(held(h * _ERROR @ rows[1:]))
    return rows.reshape(8, *x.shape), new.reshape(x.shape), error


def _between(action: Action, rows: Any, h: Any, along: Any) -> Any:
    """What is observed at these shares of a step."""
    s, observed = along[:, None], action.observe(rows)
    weights = h * s * (_A[6] + (1 - s) * (_BEND[0] + s * (_BEND[1] + (1 - s) * _BETWEEN)))
    return observed[0] + (weights @ observed[1:].reshape(7, -1)).reshape(-1, *observed.shape[1:])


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
    stops = np.unique(np.concatenate([[end], *(part.table.stops for part in varying)]))
    stops = stops[stops <= end]
    observed = np.full((len(times), *action.observe(x).shape), np.nan, x.dtype)
    first = None
    with bar_if_long("{l_bar}{bar}| {elapsed}<{remaining}", total=end - t) as bar:
        for count in range(1, MAX_STEPS + 1):  # noqa: B007
            stop = stops[min(int(stops.searchsorted(t, "right")), len(stops) - 1)]
            length = min(h, stop - t)
            rows, new, error = _step(np, action, varying, t, length, x, first)
            accepted, better = _judge(np, error, length, duration, tolerance)
            if accepted:
                later = stop if length == stop - t else t + length
                passed = int(np.searchsorted(times, later, "right"))
                if passed > done:
                    along = (times[done:passed] - t) / (length + 1e-300)
                    observed[done:passed] = _between(action, rows, length, along)
                bar.update(min(later - t, end - span[0] - bar.n))
                first = rows[7] if later < stop else None
                t, x, done, better = later, new, passed, max(better, h * (length < h))
            h = better
            if t >= end or not (h > 0 and np.abs(x).max() <= largest):
                break
    work = 6.0 * count * action.operations
    return Path(observed, x if t >= end else x * np.nan, t < end and count == MAX_STEPS, work)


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
        rows, new, error = _step(jnp, action, varying, t, length, x, None)
        accepted, better = _judge(jnp, error, held(length), held(end), tolerance)
        later = jnp.where(short, stop, t + length)
        along = jnp.where(window <= later, (window - t) / jnp.where(length > 0, length, 1.0), 0.0)
        found = _between(action, rows, length, along)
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
