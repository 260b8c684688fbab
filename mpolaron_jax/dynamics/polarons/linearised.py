"""The linearised equations of motion along the steps of a run, forwards and as their adjoint.

Both repeat the run one block of steps at a time, so the tape needs to hold few states.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Complex

from ..._support.compiling import jit
from . import runge_kutta
from .equations import Accuracy, Equation, HeldPaths, Terms, velocity
from .runge_kutta import STAGES
from .stepping import BLOCK, Packed, Path, pack, unpack
from .transport import Transport

# How far round-off may lead the repeated paths from where the next block starts, as a change of Ψ.
_MOST_DRIFT = 0.1


class _Stages(NamedTuple):
    """The state, and the corrections x_n of its paths, at each stage of the steps of a block."""

    points: Complex[Array, "stages terms columns"]
    corrections: Complex[Array, "stages terms modes"]


def change_of_terms(
    equation: Equation,
    transport: Transport,
    accuracy: Accuracy,
    path: Path,
    d_equation: Equation,
    d_start: Terms,
    paths_change: bool,
) -> Terms:
    """The change of the terms at each time. `d_equation` has None for what does not change."""
    tape, n_levels = path.tape, len(equation.system)
    assert tape is not None
    fixed = jax.tree.map(lambda d: d is None, d_equation, is_leaf=lambda d: d is None)
    rest, changing = eqx.partition(equation, fixed)
    n_blocks = -(-path.n_steps // BLOCK)

    def rate(time: Array, corrections: Array) -> Any:
        def of(point: Packed, changing: Equation) -> Packed:
            terms, held = unpack(point, n_levels), HeldPaths(corrections, transport)
            terms = terms if paths_change else with_fixed_paths(terms)
            return pack(velocity(time, terms, eqx.combine(changing, rest), accuracy, held)[0])

        return of

    def forwards(d_equation: Equation, d_start: Packed) -> Packed:
        def block(index: Array, state: tuple[Any, Array]) -> tuple[Any, Array]:
            stages, size, on_track = _repeat(equation, accuracy, path, index)

            def step(place: Array, state: tuple[Packed, Packed]) -> tuple[Packed, Packed]:
                def linear(i: Array, time: Array, d_point: Packed, _: None) -> tuple[Packed, None]:
                    point, corrections = (x[place * STAGES + i] for x in stages)
                    changes = d_point, d_equation
                    return jax.jvp(rate(time, corrections), (point, changing), changes)[1], None

                n = index * BLOCK + place
                d_point, _ = runge_kutta.step(linear, state[0], tape.spans[n], None)
                return d_point, state[1].at[tape.slots[n]].set(d_point, mode="drop")

            return jax.lax.fori_loop(0, size, step, state[0]), state[1] & on_track

        start = (d_start, jnp.zeros_like(pack(path.terms))), jnp.array(True)
        (_, d_saved), on_track = jax.lax.fori_loop(0, n_blocks, block, start)
        return _nan_unless(on_track, d_saved)

    def backwards(d_saved: Packed) -> tuple[Equation, Packed]:
        def block(count: Array, state: tuple[Any, Array]) -> tuple[Any, Array]:
            index = n_blocks - 1 - count
            stages, size, on_track = _repeat(equation, accuracy, path, index)

            def step(count: Array, state: tuple[Packed, Equation]) -> tuple[Packed, Equation]:
                def adjoint(i: Array, time: Array, slope: Packed, total: Equation) -> Any:
                    point, corrections = (x[place * STAGES + i] for x in stages)
                    d_point, part = jax.vjp(rate(time, corrections), point, changing)[1](slope)
                    return d_point, jax.tree.map(jnp.add, total, part)

                place = size - 1 - count
                n = index * BLOCK + place
                end = state[0] + d_saved.at[tape.slots[n]].get(mode="fill", fill_value=0)
                return runge_kutta.adjoint_step(adjoint, end, tape.spans[n], state[1])

            return jax.lax.fori_loop(0, size, step, state[0]), state[1] & on_track

        start = jax.tree.map(jnp.zeros_like, (d_saved[0], changing)), jnp.array(True)
        (d_start, d_equation), on_track = jax.lax.fori_loop(0, n_blocks, block, start)
        return _nan_unless(on_track, (d_equation, d_start))

    causes = d_equation, pack(d_start)
    return unpack(_linear(forwards, backwards, causes, pack(path.terms)), n_levels)


def with_fixed_paths(terms: Terms) -> Terms:
    return terms._replace(displacements=jax.lax.stop_gradient(terms.displacements))


def _linear(function: Any, transpose: Any, causes: Any, effects: Array) -> Array:
    """`function(causes)`, shaped like `effects`, as a linear map for both modes and for vmap.

    JAX's way to declare one is a linear solve, from one vector to another of the same size.
    """
    flat, unravel = ravel_pytree(causes)
    size = max(len(flat), effects.size)

    def padded(vector: Array) -> Array:
        return jnp.pad(vector, (0, size - len(vector)))

    def shaped(vector: Array) -> Array:
        return vector[: effects.size].reshape(effects.shape)

    return shaped(
        jax.lax.custom_linear_solve(
            lambda vector: vector,
            padded(flat),
            lambda _, vector: padded(function(*unravel(vector[: len(flat)])).ravel()),
            lambda _, vector: padded(ravel_pytree(transpose(shaped(vector)))[0]),
        )
    )


@jit
def _repeat(
    equation: Equation, accuracy: Accuracy, path: Path, index: Array
) -> tuple[_Stages, Array, Bool[Array, ""]]:
    """The stages of a block, the number of its steps, and whether it ends where the run did."""
    tape, n_levels = path.tape, len(equation.system)
    assert tape is not None
    left = path.n_steps - index * BLOCK

    def step(place: Array, state: tuple[Packed, _Stages]) -> tuple[Packed, _Stages]:
        def rate(i: Array, time: Array, point: Packed, stages: _Stages) -> tuple[Packed, _Stages]:
            rates, corrections = velocity(time, unpack(point, n_levels), equation, accuracy)
            stages = jax.tree.map(
                lambda rows, x: jax.lax.dynamic_update_index_in_dim(rows, x, place * STAGES + i, 0),
                stages,
                _Stages(point, corrections),
            )
            return pack(rates), stages

        return runge_kutta.step(rate, state[0], tape.spans[index * BLOCK + place], state[1])

    start, size = tape.starts[index], jnp.minimum(left, BLOCK)
    shapes = start.shape, unpack(start, n_levels).displacements.shape
    empty = _Stages(*(jnp.zeros((BLOCK * STAGES, *shape), complex) for shape in shapes))
    point, stages = jax.lax.fori_loop(0, size, step, (start, empty))
    end, kept = unpack(point, n_levels), unpack(tape.starts[index + 1], n_levels)
    distances = jnp.linalg.norm(end.displacements - kept.displacements, axis=1, keepdims=True)
    return stages, size, (jnp.linalg.norm(distances * end.vectors) < _MOST_DRIFT) | (left <= BLOCK)


def _nan_unless(trusted: Bool[Array, ""], changes: Any) -> Any:
    return jax.tree.map(lambda x: jnp.where(trusted | (x == 0), x, jnp.nan), changes)
