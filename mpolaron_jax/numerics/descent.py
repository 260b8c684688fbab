"""The refinement: blocks of L-BFGS steps in whitened variables, and when to stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._support.trees import blank, select
from .lbfgs import Memory, Vector, judge, no_memory, propose
from .whitening import Whitening

# Steps between two whitenings. A final refinement hardly moves, so its blocks grow to the second.
BLOCK, _LONGEST_BLOCK = 10, 40

# The fewest steps without progress after which a final refinement gives up.
PATIENCE = 200

# For this many steps, rewriting the history in new variables costs more than it saves.
_SHORT = 3 * BLOCK

# Bounds on the squared whitened gradient, which is about twice the energy left to gain, relative to
# the energy scale. Refinement aims at the first. With more polarons than a model needs, the energy
# has valleys so flat that it stalls, and the second is accepted.
AIM = 1e-22
ACCEPTED = 1e-10


class Limits(NamedTuple):
    """Stop at the `aim`, after `steps`, or after `patience` steps without progress.

    Progress is a fall in energy by `share` of the fall from `origin` so far, and by `least`. In a
    `final` refinement, a halving of the gradient counts too.
    """

    steps: Int[Array, ""] | int
    patience: Int[Array, ""] | int
    share: Float[Array, ""] | float
    origin: Float[Array, ""] | float
    least: Float[Array, ""] | float
    aim: Float[Array, ""] | float
    final: Bool[Array, ""] | bool


def final_limits(steps: Int[Array, ""]) -> Limits:
    patience = jnp.maximum(PATIENCE, steps // 20)
    return Limits(steps, patience, share=1e-9, origin=0.0, least=0.0, aim=AIM, final=True)


class Outcome(NamedTuple):
    point: Any
    stationary: Bool[Array, ""]
    steps: Int[Array, ""]


class _Descent(NamedTuple):
    point: Any
    raw_gradient: Array
    gradient: Vector
    memory: Memory
    steps: Int[Array, ""]


class _Mark(NamedTuple):
    """The last progress."""

    energy: Float[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def minimise(
    evaluate: Callable[[Array, Any, Array], Any],
    whiten: Callable[[Any], Whitening],
    start: Any,
    limits: Limits,
    bath_scale: Float[Array, ""],
) -> Outcome:
    """The lowest point reached from `start.position`.

    `evaluate` maps a position, the point before it and the fall in energy expected from there to a
    named tuple like `start`, with `position`, `energy` (infinite in `start`, and where a step is to
    be refused) and `noise`. `bath_scale` caps the energy scale of the tolerances, so that
    displacements keep their relative accuracy at any weak coupling.
    """

    def take_step(whitening: Whitening, descent: _Descent) -> _Descent:
        old, step = descent.point, propose(descent.memory, descent.gradient)

        def energy(position: Array) -> tuple[Array, Any]:
            point = evaluate(position, old, -step @ descent.gradient)
            return point.energy, point

        raw, new = jax.grad(energy, has_aux=True)(old.position + whitening.step(step))
        gradient = whitening.gradient(raw)
        memory, accepted = judge(
            descent.memory, step, descent.gradient, gradient, new.energy - old.energy, old.noise
        )
        reached = select(accepted | (descent.steps == 0), (new, raw, gradient), descent[:3])
        return _Descent(*reached, memory, descent.steps + 1)

    def run_block(carry: tuple) -> tuple:
        descent, whitening, mark, _, _ = carry
        # The first block is one step of zero length, so that the energy is compiled only once.
        size = jnp.clip(limits.final * descent.steps // 4, BLOCK, _LONGEST_BLOCK)
        end = jnp.where(descent.steps == 0, 1, jnp.minimum(descent.steps + size, limits.steps))
        descent = jax.lax.while_loop(
            lambda d: d.steps < end, lambda d: take_step(whitening, d), descent
        )
        point = descent.point
        rebuilt = whiten(point)
        descent = _change_variables(
            descent, whitening, rebuilt, limits.final | (descent.steps > _SHORT)
        )

        residual, length = descent.gradient @ descent.gradient, descent.memory.length
        scale = jnp.minimum(jnp.abs(point.energy), bath_scale)
        stationary = jnp.isfinite(point.energy) & (
            residual <= ACCEPTED * scale + 1e-28 * bath_scale
        )
        needed = jnp.maximum(limits.least, limits.share * jnp.abs(limits.origin - point.energy))
        progress = mark.energy - point.energy > needed
        progress |= jnp.where(limits.final, residual < mark.residual / 4, length < 0.05)
        mark = select(progress, _Mark(point.energy, residual, descent.steps), mark)
        stalled = (descent.steps - mark.steps >= limits.patience) & (stationary | ~limits.final)
        # In a flat valley the gradient comes and goes, so the last step alone must not decide.
        stalled |= stationary & (4 * descent.steps > 3 * limits.steps)
        going = (residual > limits.aim * scale) & jnp.isfinite(point.energy) & (length > 1e-20)
        return descent, rebuilt, mark, stationary, going & ~stalled & (descent.steps < limits.steps)

    limits = Limits(*map(jnp.asarray, limits))
    zeros, steps, infinity = jnp.zeros_like(start.position), jnp.asarray(0), jnp.asarray(jnp.inf)
    descent = _Descent(start, zeros, zeros.ravel(), no_memory(zeros.size), steps)
    carry = descent, blank(whiten, start), _Mark(infinity, infinity, steps), False, True
    descent, _, _, stationary, _ = jax.lax.while_loop(lambda c: c[-1], run_block, carry)
    return Outcome(descent.point, jnp.asarray(stationary), descent.steps)


def _change_variables(
    descent: _Descent, old: Whitening, new: Whitening, remember: Array
) -> _Descent:
    """The history comes along if `remember` is set, unless it has been misleading."""
    memory = descent.memory
    sound = memory.length > 1e-2
    pairs = memory.steps, memory.changes
    steps, changes = jax.lax.cond(
        remember, lambda *a: new.carry_over(old, *a), lambda *a: a, *pairs
    )
    memory = memory._replace(
        steps=steps,
        changes=changes,
        rho=jnp.where(sound & remember, memory.rho, 0.0),
        gamma=jnp.where(sound, memory.gamma, 1.0),
    )
    return descent._replace(gradient=new.gradient(descent.raw_gradient), memory=memory)
