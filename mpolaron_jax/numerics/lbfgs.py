"""Steps of `jaxopt.LBFGS` on the energy in whitened variables. Only this module imports jaxopt.

jaxopt keeps the history, chooses the direction and takes the step. A guard then keeps or refuses
the step, and sets the length of the next. jaxopt's line searches are not used: they compile the
energy several times, and cannot tell a step downhill once the energy changes by less than its
round-off.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from .._support.trees import select
from .whitening import Whitening

# Pairs of a step and its change of gradient. From 3 to 10, the time of a solve hardly changes.
HISTORY = 5

# Armijo's condition: a step must gain this share of what its initial slope promises.
_SUFFICIENT_FALL = 1e-4

# A step enters the history if the slope along it has flattened by this share.
_SUFFICIENT_CURVATURE = 1e-3

# Factors on the next step's length: after a step that entered the history, after another step
# downhill, and the range after a refused one.
_AFTER_CURVED, _AFTER_STRAIGHT, _AFTER_REFUSED = 4, 2, (0.1, 0.5)

Vector = Float[Array, " variables"]

# From a position, a point near it and the fall in energy expected from there, to a named tuple
# with `position`, `energy` (infinite where a step is to be refused) and `noise`.
Evaluate = Callable[[Array, Any, Array | float], Any]


class Slope(NamedTuple):
    """A point, and the energy's gradient there."""

    point: Any
    gradient: Inexact[Array, "rows columns"]


class Progress(NamedTuple):
    slope: Slope
    length: Float[Array, ""]  # of the next step, as a share of the full one
    steps: Int[Array, ""]


class _Iterate(NamedTuple):
    """The last point that was accepted. The first two fields are in whitened variables."""

    place: Vector
    gradient: Vector
    slope: Slope


def slope_at(evaluate: Evaluate, position: Array, near: Any, fall: Array | float) -> Slope:
    def energy(position: Array) -> tuple[Array, Any]:
        point = evaluate(position, near, fall)
        return point.energy, point

    gradient, point = jax.grad(energy, has_aux=True)(position)
    return Slope(point, gradient)


def run_lbfgs(
    evaluate: Evaluate, whitening: Whitening, gradient: Vector, start: Progress, end: Int[Array, ""]
) -> Progress:
    """Step from `start`, with a new history, until the count of steps reaches `end`.

    `gradient` is that of the start, whitened. From an infinite energy, any step is kept.
    """

    def step(carry: tuple) -> tuple:
        last, history, length, steps = carry

        def objective(place: Vector) -> tuple:
            change = place - last.place
            slope = change @ last.gradient
            position = start.slope.point.position + whitening.step(place)
            there = slope_at(evaluate, position, last.slope.point, -slope)
            new = _Iterate(place, whitening.gradient(there.gradient), there)
            curvature = change @ (new.gradient - last.gradient)
            accepted, curved, next_length = _guard(
                last.slope.point, there.point, slope, curvature, length
            )
            kept = select(accepted | ~jnp.isfinite(last.slope.point.energy), new, last)
            # A pair without positive curvature would make the next direction point uphill. jaxopt
            # gives no weight to a pair whose gradient has not changed.
            gradient = jnp.where(curved, new.gradient, last.gradient)
            return (there.point.energy, (kept, curved, next_length)), gradient

        lbfgs = _solver(length)
        resumed = _jaxopt().OptStep(last.place, history)
        new = lbfgs.update(last.place, _state_at(lbfgs, resumed, last), objective).state
        kept, curved, length = new.aux
        # The next pair takes the place of one without weight, and the scale stays as it was.
        count, scale = select(curved, (new.iter_num, new.gamma), (history.iter_num, history.gamma))
        return kept, new._replace(iter_num=count, gamma=scale, aux=None), length, steps + 1

    first = _Iterate(jnp.zeros_like(gradient), gradient, start.slope)
    carry = first, _state_at(_solver(start.length), first.place, first), start.length, start.steps
    last, _, length, steps = jax.lax.while_loop(lambda carry: carry[-1] < end, step, carry)
    return Progress(last.slope, length, steps)


@functools.cache
def _jaxopt() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
        import jaxopt
    return jaxopt


def _solver(length: Float[Array, ""]) -> Any:
    """Its objective is an argument of each call."""
    return _jaxopt().LBFGS(
        lambda place, objective: objective(place),
        value_and_grad=True,
        has_aux=True,
        stepsize=lambda _: length,
        history_size=HISTORY,
        implicit_diff=False,
        jit=False,
    )


def _state_at(lbfgs: Any, start: Any, known: _Iterate) -> Any:
    """jaxopt's state at a point that is evaluated already, so that the energy compiles once."""
    return lbfgs.init_state(start, lambda _: ((known.slope.point.energy, None), known.gradient))


def _guard(
    last: Any,
    new: Any,
    slope: Float[Array, ""],
    curvature: Float[Array, ""],
    length: Float[Array, ""],
) -> tuple[Bool[Array, ""], Bool[Array, ""], Float[Array, ""]]:
    """Whether a step went downhill, whether it also curved upwards, and the next one's length.

    `slope` and `curvature` are the energy's first and second derivatives along the step.
    """
    rise = new.energy - last.energy
    finite = jnp.isfinite(rise)
    # Where round-off hides the change of the energy, the gradients still give it.
    rise = jnp.where(finite & (jnp.abs(rise) <= last.noise), slope + curvature / 2, rise)
    accepted = rise <= _SUFFICIENT_FALL * slope
    curved = accepted & finite & (curvature > -_SUFFICIENT_CURVATURE * slope)
    full = jnp.minimum(1.0, _AFTER_CURVED * length)
    longer = jnp.where(curved | (slope == 0), full, _AFTER_STRAIGHT * length)
    lowest_of_parabola = jnp.where(finite, slope / (2 * (slope - rise)), 0.0)
    shorter = jnp.clip(lowest_of_parabola, *_AFTER_REFUSED) * length
    return accepted, curved, jnp.where(accepted, longer, shorter)
