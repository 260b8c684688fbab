"""One step of L-BFGS. The only module that imports jaxopt.

jaxopt proposes each step. Whether to accept it is judged here: jaxopt's line searches trace the
energy several times, and cannot tell a step downhill once the energy changes by less than its
round-off.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._support.compiling import one_kernel

HISTORY = 8

Vector = Float[Array, " variables"]


class Memory(NamedTuple):
    """What L-BFGS knows of the curvature: the latest steps, and how they changed the gradient."""

    steps: Float[Array, "history variables"]
    changes: Float[Array, "history variables"]
    rho: Float[Array, " history"]  # 1/(step · change), or 0 for a pair to ignore
    gamma: Float[Array, ""]  # the inverse curvature in all other directions
    slot: Int[Array, ""]  # of the oldest pair
    length: Float[Array, ""]  # of the next step, as a share of the full one


def no_memory(size: int) -> Memory:
    pairs, one = jnp.zeros((HISTORY, size)), jnp.ones(())
    return Memory(pairs, pairs, jnp.zeros(HISTORY), one, jnp.zeros((), int), one)


def propose(memory: Memory, gradient: Vector) -> Vector:
    return one_kernel(_two_loops, gradient.size)(memory, gradient)


def _two_loops(memory: Memory, gradient: Vector) -> Vector:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
        import jaxopt

    # The caller evaluates the step, so the objective here is a placeholder that nothing reads.
    solver = jaxopt.LBFGS(
        lambda step: (0.0, step),
        value_and_grad=True,
        stepsize=lambda _: memory.length,
        history_size=HISTORY,
        use_gamma=False,
        implicit_diff=False,
        jit=False,
    )
    here = jnp.zeros_like(gradient)
    state = solver.init_state(here)._replace(
        grad=gradient,
        s_history=memory.steps,
        y_history=memory.changes,
        rho_history=memory.rho,
        gamma=memory.gamma,
        iter_num=memory.slot,
    )
    return solver.update(here, state).params


def judge(
    memory: Memory, step: Vector, before: Vector, after: Vector, rise: Array, noise: Array
) -> tuple[Memory, Bool[Array, ""]]:
    """Learn from a step and the gradients at its ends, and say whether it went downhill."""
    change = jnp.where(jnp.isfinite(rise), after - before, 0.0)
    slope, curvature = step @ before, step @ change
    rise = jnp.where(jnp.abs(rise) <= noise, slope + curvature / 2, rise)
    accepted = rise <= 1e-4 * slope

    # A pair without positive curvature would make the next direction point uphill.
    curved = accepted & (curvature > -1e-3 * slope)
    longer = jnp.where(
        curved | (slope == 0), jnp.minimum(1.0, 4 * memory.length), 2 * memory.length
    )
    parabola = jnp.where(jnp.isfinite(rise), jnp.clip(slope / (2 * (slope - rise)), 0.1, 0.5), 0.1)

    def remember(rows: Array, row: Vector) -> Array:
        return jax.lax.dynamic_update_index_in_dim(
            rows, row, memory.slot, 0, allow_negative_indices=False
        )

    return Memory(
        remember(memory.steps, step),
        remember(memory.changes, change),
        jnp.where(
            np.arange(HISTORY) == memory.slot, jnp.where(curved, 1 / curvature, 0.0), memory.rho
        ),
        jnp.where(curved, jnp.clip(curvature / (change @ change), 1e-3, 1e3), memory.gamma),
        jax.lax.rem(memory.slot + curved, HISTORY),
        jnp.where(accepted, longer, parabola * memory.length),
    ), accepted
