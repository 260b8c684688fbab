"""Adaptive steps through the times of a run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from . import runge_kutta
from .equations import Accuracy, Equation, Terms, velocity

BLOCK = 32  # steps between the states that are kept for a derivative

# The usual controller of the step's length: the error of the pair grows as its fourth power.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 3.0
_STRETCH = 1.05  # of a step, to reach a stop at once
_FIRST_STEP, _LEAST_STEP = 1e-4, 1e-15  # shares of the duration

# The share of `Accuracy.step_error` that a step may have while the mean field holds the whole
# motion, so that the steps make the only error. It rises to 1 as ∫ ‖R‖ dt reaches `_ENTANGLED`.
_IN_MEAN_FIELD, _ENTANGLED = 1e-4, 0.1
# A step need not be better than a share of the residual so far, or of the residual that it adds.
_OF_RESIDUAL, _OF_ADDED_RESIDUAL, _MOST_FOR_RESIDUAL = 1e-4, 0.03, 3e-4

Packed = Complex[Array, "*batch terms columns"]


class Tape(NamedTuple):
    """The accepted steps, from which a run can be repeated block by block."""

    starts: Complex[Array, "blocks terms columns"]
    spans: Float[Array, "steps 2"]
    slots: Int[Array, " steps"]  # the index of the time on which a step ends, or none


class Path(NamedTuple):
    """The terms at each time, of which the first `reached` are valid."""

    terms: Terms
    reached: Int[Array, ""]
    n_steps: Int[Array, ""]
    tape: Tape | None


class _Loop(NamedTuple):
    time: Float[Array, ""]
    step: Float[Array, ""]
    point: Packed
    slope: Packed
    slope_is_known: Bool[Array, ""]
    attempts: Int[Array, ""]
    n_steps: Int[Array, ""]
    reached: Int[Array, ""]
    saved: Packed
    tape: Tape | None


def pack(terms: Terms) -> Packed:
    """The terms as one array, with a row for each."""
    norms = jax.lax.complex(terms.residual, terms.entangling)[..., None, None]
    norms = jnp.broadcast_to(norms, (*terms.vectors.shape[:-1], 1))
    return jnp.concatenate([terms.vectors, terms.displacements, norms], axis=-1)


def unpack(rows: Packed, n_levels: int) -> Terms:
    norms = rows[..., 0, -1]
    return Terms(rows[..., :n_levels], rows[..., n_levels:-1], norms.real, norms.imag)


def integrate(
    equation: Equation,
    accuracy: Accuracy,
    start: Terms,
    times: Float[Array, " times"],
    max_steps: int,
    taped: bool = False,
) -> Path:
    """From time 0 through the rising `times`, in at most `max_steps` attempted steps."""
    n_levels, blocks = len(equation.system), -(-max_steps // BLOCK)

    def rate(_: Array, time: Array, point: Packed, carry: None) -> tuple[Packed, None]:
        return pack(velocity(time, unpack(point, n_levels), equation, accuracy)[0]), None

    def unfinished(loop: _Loop) -> Array:
        moving = loop.step > _LEAST_STEP * times[-1]
        return (loop.reached < len(times)) & (loop.attempts < max_steps) & moving

    def attempt(loop: _Loop) -> _Loop:
        time, goal, edge = loop.time, times[loop.reached], jnp.asarray(jnp.inf)
        if equation.drive is not None:
            stops = equation.drive.table.stops
            edge = jnp.min(jnp.where(stops > time, stops, jnp.inf))
        stop = jnp.minimum(goal, edge)
        # Equal steps up to the stop, so that the last is not tiny.
        pieces = jnp.ceil((stop - time) / (_STRETCH * loop.step))
        end = jnp.where(pieces > 1, time + (stop - time) / pieces, stop)
        span = jnp.stack([time, end])
        point, error, slopes = runge_kutta.step_with_error(
            rate, loop.point, span, loop.slope, loop.slope_is_known
        )
        before, after, missed = (unpack(x, n_levels) for x in (loop.point, point, error))
        excess = _excess(before, after, missed, accuracy)
        accepted = excess <= 1
        step = (end - time) * jnp.clip(_SAFETY * excess**-0.25, _MOST_SHRINKING, _MOST_GROWTH)
        # A step that a stop cut short says little about the next.
        step = jnp.where(accepted & (pieces <= 1), jnp.maximum(step, loop.step), step)

        arrived, tape = accepted & (end == goal), loop.tape
        if tape is not None:
            block, place = jnp.divmod(loop.n_steps, BLOCK)
            tape = Tape(
                _store(tape.starts, jnp.where(place == 0, block, blocks), loop.point),
                _store(tape.spans, loop.n_steps, span),
                _store(tape.slots, loop.n_steps, jnp.where(arrived, loop.reached, len(times))),
            )
        return _Loop(
            time=jnp.where(accepted, end, time),
            step=step,
            point=jnp.where(accepted, point, loop.point),
            slope=jnp.where(accepted, slopes[-1], slopes[0]),
            slope_is_known=~(accepted & (end == edge)),  # the drive may jump there
            attempts=loop.attempts + 1,
            n_steps=loop.n_steps + accepted,
            reached=loop.reached + arrived,
            saved=_store(loop.saved, loop.reached, point),
            tape=tape,
        )

    point, tape, none = pack(start), None, jnp.zeros((), int)
    if taped:
        starts = jnp.zeros((blocks + 1, *point.shape), complex)  # the last takes what is not kept
        tape = Tape(starts, jnp.zeros((max_steps, 2)), jnp.zeros(max_steps, int))
    saved = jnp.broadcast_to(point, (len(times), *point.shape))
    step = _FIRST_STEP * times[-1] + 1e-300
    loop = _Loop(jnp.zeros(()), step, point, point, jnp.array(False), none, none, none, saved, tape)
    loop = jax.lax.while_loop(unfinished, attempt, loop)
    return Path(unpack(loop.saved, n_levels), loop.reached, loop.n_steps, loop.tape)


def _excess(before: Terms, terms: Terms, error: Terms, accuracy: Accuracy) -> Float[Array, ""]:
    """A step's error in Ψ, over the error that it may have."""
    weights = jnp.sum(jnp.abs(terms.vectors) ** 2, axis=1, keepdims=True) + accuracy.path_ridge
    squared = jnp.sum(jnp.abs(error.vectors) ** 2)
    squared += jnp.sum(weights * jnp.abs(error.displacements) ** 2)
    share = jnp.maximum(terms.entangling / _ENTANGLED, _IN_MEAN_FIELD)
    allowed = accuracy.step_error * jnp.minimum(share, accuracy.step_share)
    so_far = _OF_RESIDUAL * accuracy.step_share * jnp.minimum(terms.residual, 1.0)
    added = jnp.minimum(_OF_ADDED_RESIDUAL * (terms.residual - before.residual), _MOST_FOR_RESIDUAL)
    excess = jnp.sqrt(squared) / jnp.maximum(allowed, jnp.maximum(so_far, added))
    return jnp.where(jnp.isfinite(excess), excess, jnp.inf)


def _store(rows: Array, index: Int[Array, ""], row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0)
