"""Adaptive Runge-Kutta steps.

The steps are diffrax's. The loop is ours, because `diffeqsolve` checks its arguments through host
callbacks, and because the error that a step may have depends on how entangled the state is.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._support.trees import select
from .equations import Accuracy, Equation, Terms, velocity

BLOCK = 32  # steps between the states that are kept for a derivative
GROUP = 16  # blocks that it skips together once the run is over


class Tape(NamedTuple):
    """The accepted steps, from which a run can be repeated block by block."""

    starts: Terms
    spans: Float[Array, "blocks block 2"]
    slots: Int[Array, "blocks block"]  # the index of the time on which a step ends, or none


class Path(NamedTuple):
    """The terms at each time, of which the first `reached` are valid."""

    terms: Terms
    reached: Int[Array, ""]
    n_steps: Int[Array, ""]
    tape: Tape | None


class _Loop(NamedTuple):
    time: Float[Array, ""]
    step: Float[Array, ""]
    terms: Terms
    memory: Any  # the solver's
    attempts: Int[Array, ""]
    path: Path


class _Stepper:
    """Tsitouras' fifth-order steps, on the terms as one real array."""

    def __init__(self, equation: Equation, accuracy: Accuracy, scan_kind: Any):
        self.n_levels, self.args = len(equation.system), (equation, accuracy)
        self.solver = diffrax.Tsit5(scan_kind=scan_kind)
        self.term: Any = diffrax.ODETerm(
            lambda time, y, args: self._pack(velocity(time, self._unpack(y), args))  # type: ignore[arg-type]
        )

    def start(self, time: Array, terms: Terms) -> Any:
        """What the solver carries from one step to the next."""
        return self.solver.init(self.term, time, time, self._pack(terms), self.args)

    def step(self, time: Array, end: Array, terms: Terms, memory: Any) -> tuple[Terms, Terms, Any]:
        """The new terms, their error, and the solver's memory."""
        y, error, _, memory, _ = self.solver.step(
            self.term, time, end, self._pack(terms), self.args, memory, False
        )
        return self._unpack(y), self._unpack(error), memory

    def _pack(self, terms: Terms) -> Array:
        norms = jax.lax.complex(terms.residual, terms.entangling)
        residual = jnp.broadcast_to(norms, (len(terms.vectors), 1))
        rows = jnp.hstack([terms.vectors, terms.displacements, residual])
        return jnp.stack([rows.real, rows.imag])

    def _unpack(self, y: Array) -> Terms:
        rows = jax.lax.complex(y[0], y[1])
        return Terms(rows[:, : self.n_levels], rows[:, self.n_levels : -1], *y[:, 0, -1])


def integrate(
    equation: Equation,
    accuracy: Accuracy,
    start: Terms,
    times: Float[Array, " times"],
    max_steps: int,
    taped: bool = False,
) -> Path:
    """From time 0 through the rising `times`, in at most `max_steps` attempted steps."""
    stepper = _Stepper(equation, accuracy, "lax")

    def unfinished(loop: _Loop) -> Array:
        stalled = ~(loop.step > 1e-15 * times[-1])
        return (loop.path.reached < len(times)) & (loop.attempts < max_steps) & ~stalled

    def attempt(loop: _Loop) -> _Loop:
        time, path = loop.time, loop.path
        goal = stop = times[path.reached]
        if equation.drive is not None:
            stops = equation.drive.table.stops
            stop = jnp.minimum(goal, stops[jnp.searchsorted(stops, time, side="right")])
        # Equal steps up to the stop, so that the last is no sliver.
        pieces = jnp.ceil((stop - time) / (1.05 * loop.step))
        end = jnp.where(pieces > 1, time + (stop - time) / pieces, stop)
        terms, error, memory = stepper.step(time, end, loop.terms, loop.memory)
        excess = _excess(terms, error, terms.residual - loop.terms.residual, accuracy)
        accepted = excess <= 1
        step = (end - time) * jnp.clip(0.85 * excess**-0.25, 0.2, 3.0)
        # A step that a stop cut short says little about the next.
        step = jnp.where(accepted & (pieces <= 1), jnp.maximum(step, loop.step), step)

        arrived = accepted & (end == goal)
        tape = path.tape
        if tape is not None:
            block, place = jnp.divmod(path.n_steps, BLOCK)
            tape = Tape(
                _store(tape.starts, jnp.where(place == 0, block, len(tape.spans)), loop.terms),
                tape.spans.at[block, place].set(jnp.stack([time, end]) * accepted),
                tape.slots.at[block, place].set(jnp.where(arrived, path.reached, len(times))),
            )
        saved = _store(path.terms, path.reached, terms)
        path = Path(saved, path.reached + arrived, path.n_steps + accepted, tape)
        time, terms, memory = select(
            accepted, (end, terms, memory), (time, loop.terms, loop.memory)
        )
        return _Loop(time, step, terms, memory, loop.attempts + 1, path)

    tape = None
    if taped:
        blocks = GROUP * -(-max_steps // (GROUP * BLOCK))
        slots = jnp.full((blocks, BLOCK), len(times))
        tape = Tape(_repeat(start, blocks), jnp.zeros((blocks, BLOCK, 2)), slots)
    zero, step = jnp.zeros(()), 1e-4 * times[-1] + 1e-300
    path = Path(_repeat(start, len(times)), jnp.array(0), jnp.array(0), tape)
    memory = stepper.start(zero, start)
    loop = _Loop(zero, step, start, memory, jnp.array(0), path)
    return jax.lax.while_loop(unfinished, attempt, loop).path


def repeat_block(
    equation: Equation, accuracy: Accuracy, start: Terms, spans: Float[Array, "block 2"]
) -> Terms:
    """The terms after each of these steps, in a form that has both modes of derivative."""
    stepper = _Stepper(equation, accuracy, "bounded")

    def advance(carry: tuple[Terms, Any], span: Array) -> tuple[tuple[Terms, Any], Terms]:
        terms, _, memory = stepper.step(span[0], span[1], *carry)
        return (terms, memory), terms

    memory = stepper.start(spans[0, 0], start)
    return jax.lax.scan(advance, (start, memory), spans)[1]


def _excess(terms: Terms, error: Terms, missed: Array, accuracy: Accuracy) -> Float[Array, ""]:
    """A step's error in Ψ, over the error that it may have.

    While the mean field holds the whole motion, the steps make the only error, and are kept tight.
    Beyond that, a step need not be much better than what the terms have `missed` during it, nor
    than a tiny share of all that they have missed.
    """
    weights = jnp.sum(jnp.abs(terms.vectors) ** 2, axis=1, keepdims=True) + accuracy.path_ridge
    squared = jnp.sum(jnp.abs(error.vectors) ** 2)
    squared += jnp.sum(weights * jnp.abs(error.displacements) ** 2)
    allowed = accuracy.step_error * jnp.clip(10 * terms.entangling, 1e-4, 1.0)
    allowed = jnp.maximum(allowed, 1e-4 * jnp.minimum(terms.residual, 1.0))
    excess = jnp.sqrt(squared) / jnp.maximum(allowed, jnp.minimum(0.03 * missed, 3e-4))
    return jnp.where(jnp.isfinite(excess), excess, jnp.inf)


def _repeat(terms: Terms, n: int) -> Terms:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (n, *x.shape)), terms)


def _store(rows: Terms, index: Int[Array, ""], terms: Terms) -> Terms:
    return jax.tree.map(lambda all_rows, x: all_rows.at[index].set(x, mode="drop"), rows, terms)
