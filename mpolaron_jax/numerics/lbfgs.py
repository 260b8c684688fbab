"""Steps of `jaxopt.LBFGS` on the energy in whitened variables. Only this module imports jaxopt.

jaxopt keeps the history, chooses the direction, takes the step and evaluates the energy there. A
guard then keeps or refuses the step, and sets the length of the next. jaxopt's line searches are
not used: they compile the energy several times, and cannot tell a step downhill once the energy
changes by less than its round-off.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from .._support.trees import select
from .whitening import Whitening

HISTORY = 5

Vector = Float[Array, " variables"]

# From a position, a point near it and the fall in energy expected from there, to a named tuple
# with `position`, `energy` (infinite where a step is to be refused) and `noise`.
Evaluate = Callable[[Array, Any, Array], Any]


class Slope(NamedTuple):
    """A point, and the energy's gradient there."""

    point: Any
    gradient: Inexact[Array, "rows columns"]


class Progress(NamedTuple):
    slope: Slope
    length: Float[Array, ""]  # of the next step, as a share of the full one
    steps: Int[Array, ""]


def slope_at(evaluate: Evaluate, position: Array, near: Any, fall: Array) -> Slope:
    def energy(position: Array) -> tuple[Array, Any]:
        point = evaluate(position, near, fall)
        return point.energy, point

    gradient, point = jax.grad(energy, has_aux=True)(position)
    return Slope(point, gradient)


def run_lbfgs(
    evaluate: Evaluate, whitening: Whitening, start: Progress, end: Int[Array, ""]
) -> Progress:
    """Step from `start`, with a new history, until the count of steps reaches `end`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
        import jaxopt

    def objective(whitened: Vector, last: Any = None, known: Slope | None = None) -> tuple:
        """Where the slope is `known`, it is not computed again, and so compiles only once."""
        if known is None:
            fall = (last.params - whitened) @ last.state.grad
            position = start.slope.point.position + whitening.step(whitened)
            known = slope_at(evaluate, position, last.state.aux.point, fall)
        return (known.point.energy, known), whitening.gradient(known.gradient)

    def solver(length: Array) -> Any:
        return jaxopt.LBFGS(
            objective,
            value_and_grad=True,
            has_aux=True,
            stepsize=lambda _: length,
            history_size=HISTORY,
            implicit_diff=False,
            jit=False,
        )

    def step(carry: tuple) -> tuple:
        last, length, steps = carry
        lbfgs = solver(length)
        new = lbfgs.update(last.params, last.state, last=last)
        accepted, curved, length = _guard(last, new, length)

        def keep_history() -> Any:
            """A pair without positive curvature would make the next direction point uphill."""
            ends = ((each.params, each.state.aux) for each in (new, last))
            place, slope = select(accepted | (steps == 0), *ends)
            state = lbfgs.init_state(jaxopt.OptStep(place, last.state), known=slope)
            return jaxopt.OptStep(place, state)

        return jax.lax.cond(curved, lambda: new, keep_history), length, steps + 1

    origin = jnp.zeros(whitening.shape).ravel()
    first = jaxopt.OptStep(origin, solver(start.length).init_state(origin, known=start.slope))
    last, length, steps = jax.lax.while_loop(lambda c: c[2] < end, step, (first, *start[1:]))
    return Progress(last.state.aux, length, steps)


def _guard(
    last: Any, new: Any, length: Float[Array, ""]
) -> tuple[Bool[Array, ""], Bool[Array, ""], Float[Array, ""]]:
    """Whether a step went downhill, whether it also curved upwards, and the next one's length."""
    step, rise = new.params - last.params, new.state.value - last.state.value
    change = jnp.where(jnp.isfinite(rise), new.state.grad - last.state.grad, 0.0)
    slope, curvature = step @ last.state.grad, step @ change
    rise = jnp.where(jnp.abs(rise) <= last.state.aux.point.noise, slope + curvature / 2, rise)
    accepted = rise <= 1e-4 * slope
    curved = accepted & (curvature > -1e-3 * slope)
    longer = jnp.where(curved | (slope == 0), jnp.minimum(1.0, 4 * length), 2 * length)
    parabola = jnp.where(jnp.isfinite(rise), jnp.clip(slope / (2 * (slope - rise)), 0.1, 0.5), 0.1)
    return accepted, curved, jnp.where(accepted, longer, parabola * length)
