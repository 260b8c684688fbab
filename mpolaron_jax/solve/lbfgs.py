"""Whitened L-BFGS. The only module that imports jaxopt.

jaxopt takes the steps and keeps the history. Whether to accept a step, and when to stop, is judged
here: its line searches trace the energy several times, stop on an absolute gradient norm, and
cannot tell a step downhill once the energy changes by less than its round-off.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .tracing import blank, select
from .whitening import Whitening

HISTORY = 10
BLOCK = 8  # steps between two whitenings

# Bounds on the squared whitened gradient, which is about twice the energy left to gain, relative to
# the energy scale. Refinement aims at the first. With more polarons than a model needs, the energy
# has valleys so flat that it stalls, and the second is accepted.
AIM = 1e-22
ACCEPTED = 1e-10


class Limits(NamedTuple):
    """Stop after `steps`, or after `patience` steps without progress.

    Progress is a fall in energy by `share` of the fall from `origin` so far. In a `final`
    refinement, a halving of the gradient counts too.
    """

    steps: Int[Array, ""] | int
    patience: Int[Array, ""] | int
    share: Float[Array, ""] | float
    origin: Float[Array, ""] | float
    final: Bool[Array, ""] | bool


def final_limits(steps: Int[Array, ""]) -> Limits:
    return Limits(steps, patience=jnp.maximum(200, steps // 20), share=1e-9, origin=0.0, final=True)


class _Descent(NamedTuple):
    whitened: Array
    solver: Any  # jaxopt's state, whose `aux` is the current point and its raw gradient
    size: Float[Array, ""]
    steps: Int[Array, ""]


class _Mark(NamedTuple):
    """The last progress."""

    energy: Float[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def minimise(
    evaluate: Callable[[Array], Any],
    whiten: Callable[[Any], Whitening],
    start: Any,
    limits: Limits,
    bath_scale: Float[Array, ""],
) -> tuple[Any, Bool[Array, ""]]:
    """The lowest point reached from `start.position`, and whether it is stationary.

    `evaluate` maps a position to a named tuple like `start`, with `position`, `energy` (infinite
    where a step is to be refused) and `noise`. `bath_scale` caps the energy scale of the
    tolerances, so that displacements keep their relative accuracy at any weak coupling.
    """

    def energy(position: Array) -> tuple[Array, Any]:
        point = evaluate(position)
        return point.energy, point

    def run_block(carry: tuple) -> tuple:
        descent, whitening, mark, _, _ = carry
        centre = descent.solver.aux[0].position

        def objective(whitened: Array) -> tuple:
            position = centre + whitening.step(whitened)
            (value, point), raw = jax.value_and_grad(energy, has_aux=True)(position)
            return (value, (point, raw)), whitening.gradient(raw)

        # The first block is one step of zero length, so that the energy is compiled only once.
        end = jnp.where(descent.steps == 0, 1, jnp.minimum(descent.steps + BLOCK, limits.steps))
        descent = jax.lax.while_loop(
            lambda d: d.steps < end, lambda d: _step(objective, d), descent
        )
        point = descent.solver.aux[0]
        rebuilt = whiten(point)
        descent = _change_variables(descent, whitening, rebuilt)

        residual = jnp.sum(descent.solver.grad**2)
        scale = jnp.minimum(jnp.abs(point.energy), bath_scale)
        stationary = jnp.isfinite(point.energy) & (
            residual <= ACCEPTED * scale + 1e-28 * bath_scale
        )
        progress = mark.energy - point.energy > limits.share * jnp.abs(limits.origin - point.energy)
        progress |= jnp.where(limits.final, residual < mark.residual / 4, descent.size < 0.05)
        mark = select(progress, _Mark(point.energy, residual, descent.steps), mark)
        stalled = (descent.steps - mark.steps >= limits.patience) & (stationary | ~limits.final)
        going = (residual > AIM * scale) & jnp.isfinite(point.energy) & (descent.size > 1e-20)
        return descent, rebuilt, mark, stationary, going & ~stalled & (descent.steps < limits.steps)

    limits = Limits(*map(jnp.asarray, limits))
    zeros, steps, infinity = jnp.zeros_like(start.position), jnp.asarray(0), jnp.asarray(jnp.inf)
    resting = _solver(lambda y: ((infinity, (start, y)), y), 1.0).init_state(zeros)
    descent = _Descent(zeros, resting, jnp.asarray(1.0), steps)
    carry = descent, blank(whiten, start), _Mark(infinity, infinity, steps), False, True
    descent, _, _, stationary, _ = jax.lax.while_loop(lambda c: c[-1], run_block, carry)
    return descent.solver.aux[0], jnp.asarray(stationary)


def _solver(objective: Callable[[Array], tuple], size: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
        import jaxopt

    return jaxopt.LBFGS(
        objective,
        value_and_grad=True,
        has_aux=True,
        stepsize=lambda _: size,
        history_size=HISTORY,
        use_gamma=False,
        implicit_diff=False,
        jit=False,
    )


def _step(objective: Callable[[Array], tuple], descent: _Descent) -> _Descent:
    """Try one step. Keep it if it goes downhill; if not, shorten the next."""
    old, first = descent.solver, descent.steps == 0
    whitened, new = _solver(objective, descent.size).update(descent.whitened, old)
    step = whitened - descent.whitened
    slope, end_slope = jnp.sum(step * old.grad), jnp.sum(step * new.grad)
    rise = new.value - old.value
    rise = jnp.where(jnp.abs(rise) <= old.aux[0].noise, (slope + end_slope) / 2, rise)
    accepted = first | (rise <= 1e-4 * slope)

    # A pair without positive curvature would make the next direction point uphill.
    curved = end_slope > 0.999 * slope
    newest = jnp.arange(HISTORY) == old.iter_num % HISTORY
    gamma = jnp.clip((end_slope - slope) / jnp.sum((new.grad - old.grad) ** 2), 1e-3, 1e3)
    new = new._replace(
        rho_history=jnp.where(newest & ~curved, 0.0, new.rho_history),
        gamma=jnp.where(curved, gamma, old.gamma),
    )
    longer = jnp.where(curved | first, jnp.minimum(1.0, 4 * descent.size), 2 * descent.size)
    parabola = jnp.where(jnp.isfinite(rise), jnp.clip(slope / (2 * (slope - rise)), 0.1, 0.5), 0.1)
    whitened, new = select(accepted, (whitened, new), (descent.whitened, old))
    size = jnp.where(accepted, longer, parabola * descent.size)
    return _Descent(whitened, new, size, descent.steps + 1)


def _change_variables(descent: _Descent, old: Whitening, new: Whitening) -> _Descent:
    """Centre on the current point. The history comes along, unless it has been misleading."""
    solver, trusted = descent.solver, descent.size > 1e-2
    steps, gradients = new.carry_over(old, solver.s_history, solver.y_history)
    solver = solver._replace(
        grad=new.gradient(solver.aux[1]),
        s_history=steps,
        y_history=gradients,
        rho_history=jnp.where(trusted, solver.rho_history, 0.0),
        gamma=jnp.where(trusted, solver.gamma, 1.0),
    )
    return descent._replace(whitened=jnp.zeros_like(descent.whitened), solver=solver)
