"""The refinement: blocks of L-BFGS steps in whitened variables, and when to stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._support.trees import blank, select
from .lbfgs import Evaluate, Progress, Slope, run_lbfgs
from .saddles import step_off
from .whitening import Whitening

# Steps between two whitenings, each of which starts a new history. A final refinement hardly
# moves, so its blocks grow to the second number, or to its patience.
BLOCK, _LONGEST_BLOCK = 10, 70

# The fewest steps without progress after which a final refinement gives up.
PATIENCE = 200

# Bounds on the squared whitened gradient, which is about twice the energy left to gain, relative to
# the energy scale. Refinement aims at the first. With more polarons than a model needs, the energy
# has valleys so flat that it stalls, and the second is accepted.
AIM = 1e-22
ACCEPTED = 1e-10


class Limits(NamedTuple):
    """Stop at the `aim`, after `steps`, or after `patience` steps without progress.

    Progress is a fall in energy by `share` of the fall from `origin` so far, and by `least`. In a
    `final` refinement a halving of the gradient counts too, and a saddle is no place to stop.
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
    at_minimum: Bool[Array, ""]  # of use only after a final refinement
    steps: Int[Array, ""]


class _Mark(NamedTuple):
    """The last progress."""

    energy: Float[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


class _Descent(NamedTuple):
    progress: Progress
    whitening: Whitening
    mark: _Mark
    stationary: Bool[Array, ""]
    going: Bool[Array, ""]


def descend(
    evaluate: Evaluate,
    whiten: Callable[[Any], Whitening],
    start: Any,
    limits: Limits,
    largest_scale: Float[Array, ""],
) -> Outcome:
    """The lowest point reached from `start.position`, where the energy is still to be evaluated.

    `largest_scale` caps the energy scale of the tolerances, so that displacements keep their
    relative accuracy at any weak coupling.
    """

    def late(steps: Array) -> Array:
        return 4 * steps > 3 * limits.steps

    def run_block(descent: _Descent) -> _Descent:
        steps = descent.progress.steps
        # A long history races along a valley, and a short one settles on its floor.
        racing = limits.final & ~late(steps)
        size = jnp.clip(racing * steps, BLOCK, jnp.minimum(limits.patience, _LONGEST_BLOCK))
        # The first block is one step of zero length, so that the energy is compiled only once.
        end = jnp.where(steps == 0, 1, jnp.minimum(steps + size, limits.steps))
        progress = run_lbfgs(evaluate, descent.whitening, descent.progress, end)
        whitening = whiten(progress.slope.point)
        gradient = whitening.gradient(progress.slope.gradient)
        scale = jnp.minimum(jnp.abs(progress.slope.point.energy), largest_scale)
        mark, stationary, going = review(progress, gradient @ gradient, scale, descent.mark)

        stopping = limits.final & stationary & ~going
        scale = jnp.where(scale > 0, scale, largest_scale)
        slope, escaped = step_off(evaluate, whitening, progress.slope, scale, stopping)
        progress = Progress(slope, jnp.where(escaped, 1.0, progress.length), end)
        going |= escaped & (end < limits.steps)
        return _Descent(
            progress, whitening, select(escaped, unmarked, mark), stationary & ~escaped, going
        )

    def review(
        progress: Progress, residual: Array, scale: Array, mark: _Mark
    ) -> tuple[_Mark, Array, Array]:
        """The last progress, whether the gradient is small enough, and whether to go on."""
        (point, _), length, steps = progress
        sound = jnp.isfinite(point.energy)
        stationary = sound & (residual <= ACCEPTED * scale + 1e-28 * largest_scale)
        needed = jnp.maximum(limits.least, limits.share * jnp.abs(limits.origin - point.energy))
        advanced = mark.energy - point.energy > needed
        advanced |= jnp.where(limits.final, residual < mark.residual / 4, length < 0.05)
        mark = select(advanced, _Mark(point.energy, residual, steps), mark)
        stalled = (steps - mark.steps >= limits.patience) & (stationary | ~limits.final)
        # In a flat valley the gradient comes and goes, so the last step alone must not decide.
        stalled |= stationary & late(steps)
        going = (residual > limits.aim * scale) & sound & (length > 1e-20)
        return mark, stationary, going & ~stalled & (steps < limits.steps)

    limits = Limits(*map(jnp.asarray, limits))
    steps, infinity, true = jnp.asarray(0), jnp.asarray(jnp.inf), jnp.asarray(True)
    unmarked = _Mark(infinity, infinity, steps)
    slope = Slope(start._replace(energy=infinity), jnp.zeros_like(start.position))
    first = _Descent(
        Progress(slope, jnp.ones(()), steps), blank(whiten, start), unmarked, ~true, true
    )
    last = jax.lax.while_loop(lambda descent: descent.going, run_block, first)
    return Outcome(last.progress.slope.point, last.stationary, last.progress.steps)
