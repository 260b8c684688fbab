"""One step of Tsitouras' Runge-Kutta pair of orders 5 and 4, and its adjoint.

The stages are a loop, so that a program holds the equations of motion only once.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

STAGES = 6  # and one more at the end of the step, which gives its error and starts the next

# fmt: off
_TIMES = np.array([0.0, 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0])
_WEIGHTS = np.array([np.pad(row, (0, STAGES + 1 - len(row))) for row in (
    [0.0],
    [0.161],
    [-0.008480655492356989, 0.335480655492357],
    [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383],
    [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
     2.324710524099774],
)])
_ERROR = np.array([
    0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
    -0.5823571654525552, 0.45808210592918686, -0.015151515151515152,
])
# fmt: on

Point = Inexact[Array, "rows columns"]
Slopes = Inexact[Array, "stages rows columns"]
Span = Float[Array, "2"]
Carry = TypeVar("Carry")
# From the number of a stage, its time, a point and a carry, to a slope and the next carry.
Rate = Callable[[Array, Array, Point, Carry], tuple[Point, Carry]]


def step(rate: Rate, point: Point, span: Span, carry: Carry) -> tuple[Point, Carry]:
    """The point at the end of the span."""
    slopes, carry = _slopes(rate, point, span, jnp.zeros_like(point), carry, 0, STAGES)
    return point + _combine(_WEIGHTS[-1], slopes, span), carry


def step_with_error(
    rate: Rate, point: Point, span: Span, slope: Point, slope_is_known: Array
) -> tuple[Point, Point, Slopes]:
    """The point at the end, its error, and the slopes. The first is `slope`, if that is known."""
    slopes, _ = _slopes(rate, point, span, slope, None, slope_is_known.astype(int), STAGES + 1)
    return point + _combine(_WEIGHTS[-1], slopes, span), _combine(_ERROR, slopes, span), slopes


def adjoint_step(adjoint_rate: Rate, end: Point, span: Span, carry: Carry) -> tuple[Point, Carry]:
    """The transpose of `step` for a linear equation, given the transpose of its rate."""

    def spread(stage: Array | int, point: Point) -> Slopes:
        return ((span[1] - span[0]) * jnp.asarray(_WEIGHTS)[stage])[:, None, None] * point

    def stage(count: Array, state: tuple[Point, Slopes, Carry]) -> tuple[Point, Slopes, Carry]:
        (start, slopes, carry), i = state, STAGES - 1 - count
        point, carry = adjoint_rate(i, _time(span, i), slopes[i], carry)
        return start + point, slopes + spread(i, point), carry

    start, _, carry = jax.lax.fori_loop(0, STAGES, stage, (end, spread(STAGES, end), carry))
    return start, carry


def _slopes(
    rate: Rate, point: Point, span: Span, slope: Point, carry: Carry, first: Array | int, last: int
) -> tuple[Slopes, Carry]:
    def stage(i: Array, state: tuple[Slopes, Carry]) -> tuple[Slopes, Carry]:
        slopes, carry = state
        moved = point + _combine(jnp.asarray(_WEIGHTS)[i], slopes, span)
        slope, carry = rate(i, _time(span, i), moved, carry)
        return jax.lax.dynamic_update_index_in_dim(slopes, slope, i, 0), carry

    slopes = jnp.pad(slope[None], [(0, STAGES), (0, 0), (0, 0)])
    return jax.lax.fori_loop(first, last, stage, (slopes, carry))


def _combine(weights: Array | np.ndarray, slopes: Slopes, span: Span) -> Point:
    return jnp.tensordot((span[1] - span[0]) * weights, slopes, 1)


def _time(span: Span, stage: Array) -> Float[Array, ""]:
    """After the start and not after the end, so that a jump on either is seen from inside."""
    time = span[0] + jnp.asarray(_TIMES)[stage] * (span[1] - span[0])
    return jnp.clip(time, jnp.nextafter(span[0], jnp.inf), span[1])
