"""The refinement: blocks of L-BFGS steps in whitened variables, and when to stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._support.trees import blank, select
from .lbfgs import Evaluate, Progress, Slope, Vector, run_lbfgs
from .saddles import way_down
from .whitening import Whitening

# Steps between two whitenings, each of which starts a new history. A final refinement hardly
# moves, so its blocks grow to the second number, or to its patience.
BLOCK, _LONGEST_BLOCK = 10, 70

# The fewest steps without progress after which a final refinement gives up. Where more steps are
# allowed, it waits for one in so many of them.
PATIENCE, _STEPS_PER_PATIENCE = 400, 20

# Bounds on the squared whitened gradient, which is about twice the energy left to gain, relative to
# the energy scale. Refinement aims at the first. With more polarons than a model needs, the energy
# has valleys so flat that it stalls, and the second is accepted.
AIM = 1e-22
ACCEPTED = 1e-10

# Round-off in that squared gradient, relative to the largest scale. It matters at zero energy.
_ROUND_OFF = 1e-28

# In a final refinement, a fall in energy by this share is progress.
_FINAL_SHARE = 1e-9

# Shares of the full step. Steps under the first are held back by refusals, so their small gain
# does not show that a minimum is near. At the second, no step goes downhill at all.
_SHORT_STEP, _NO_STEP = 0.05, 1e-20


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
    accepted: Float[Array, ""] | float = ACCEPTED


def final_limits(steps: Int[Array, ""]) -> Limits:
    patience = jnp.maximum(PATIENCE, steps // _STEPS_PER_PATIENCE)
    return Limits(steps, patience, _FINAL_SHARE, origin=0.0, least=0.0, aim=AIM, final=True)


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
    gradient: Vector  # whitened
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

    A point that is still to be evaluated has an infinite energy and no gradient. It gets a block of
    one step, of zero length, so that the energy need not be compiled a second time.
    """

    def in_last_quarter(steps: Array) -> Array:
        return 4 * steps > 3 * limits.steps

    def run_block(descent: _Descent) -> _Descent:
        steps = descent.progress.steps
        # Long blocks move fast along a valley, and short ones settle on its floor.
        long = limits.final & ~in_last_quarter(steps)
        size = jnp.clip(long * steps, BLOCK, jnp.minimum(limits.patience, _LONGEST_BLOCK))
        size = jnp.where(jnp.isfinite(descent.progress.slope.point.energy), size, 1)
        end = jnp.minimum(steps + size, limits.steps)
        progress = run_lbfgs(evaluate, descent.whitening, descent.gradient, descent.progress, end)
        (point, raw_gradient), length, _ = progress
        whitening = whiten(point)
        gradient = whitening.gradient(raw_gradient)
        scale = jnp.minimum(jnp.abs(point.energy), largest_scale)
        mark, stationary, going = review(progress, gradient @ gradient, scale, descent.mark)

        stopping = limits.final & stationary & ~going
        scale = jnp.where(scale > 0, scale, largest_scale)
        change, saddle = way_down(evaluate, whitening, progress.slope, scale, stopping)
        leaving = saddle & (end < limits.steps)
        point = point._replace(
            position=jnp.where(leaving, point.position + change, point.position),
            energy=jnp.where(leaving, jnp.inf, point.energy),
        )
        return _Descent(
            Progress(Slope(point, raw_gradient), jnp.where(leaving, 1.0, length), end),
            whitening,
            jnp.where(leaving, 0.0, gradient),
            mark._replace(energy=jnp.where(leaving, jnp.inf, mark.energy)),
            stationary & ~saddle,
            going | leaving,
        )

    def review(
        progress: Progress, residual: Array, scale: Array, mark: _Mark
    ) -> tuple[_Mark, Array, Array]:
        """The last progress, whether the gradient is small enough, and whether to go on."""
        (point, _), length, steps = progress
        sound = jnp.isfinite(point.energy)
        stationary = sound & (residual <= limits.accepted * scale + _ROUND_OFF * largest_scale)
        needed = jnp.maximum(limits.least, limits.share * jnp.abs(limits.origin - point.energy))
        advanced = mark.energy - point.energy > needed
        advanced |= jnp.where(limits.final, residual < mark.residual / 4, length < _SHORT_STEP)
        mark = select(advanced, _Mark(point.energy, residual, steps), mark)
        stalled = (steps - mark.steps >= limits.patience) & (stationary | ~limits.final)
        # In a flat valley the gradient comes and goes, so the last step alone must not decide.
        stalled |= stationary & in_last_quarter(steps)
        going = (residual > limits.aim * scale) & sound & (length > _NO_STEP)
        return mark, stationary, going & ~stalled & (steps < limits.steps)

    limits = Limits(*map(jnp.asarray, limits))
    steps, infinity, true = jnp.asarray(0), jnp.asarray(jnp.inf, float), jnp.asarray(True)
    slope = Slope(start._replace(energy=infinity), jnp.zeros_like(start.position))
    # One trace serves both for the shapes and in the loop.
    whiten = jax.jit(whiten)
    whitening = blank(whiten, slope.point)
    first = _Descent(
        Progress(slope, jnp.ones(()), steps),
        whitening,
        jnp.zeros(whitening.shape).ravel(),
        _Mark(infinity, infinity, steps),
        ~true,
        true,
    )
    last = jax.lax.while_loop(lambda descent: descent.going, run_block, first)
    return Outcome(last.progress.slope.point, last.stationary, last.progress.steps)
