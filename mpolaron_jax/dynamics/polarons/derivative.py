"""The derivative of a run.

The paths of the displacements are chaotic, so the derivative holds them (see `velocity`) and
solves a linear equation in that moving basis. The run's own basis may not reach where a change
would lead: at Δ = 0, or under a pulse of amplitude zero, no term ever leaves the start. So the
derivative has a run of its own, in which the basis also serves a probe, a copy of the system with
a slightly different start and Hamiltonian. The leakage of that run decides whether to trust it.
"""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.lax import stop_gradient
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Complex

from ..._support.compiling import tuned_jit
from ...numerics.flags import flag, without_derivative
from .ensemble import Launch, Members, Outcome, begin, conclude, over_members, run
from .equations import Accuracy, Equation, Terms, velocity
from .stepping import BLOCK, GROUP, Path, Tape, integrate, repeat_block
from .transport import Transport, fit_transport

TRUSTED_LEAKAGE = 1e-2
_MOST_DRIFT = 0.1
_PROBE_AMPLITUDE = 0.4
_PROBE_ANGLE = 0.6

_run = tuned_jit(run, static=("max_steps",), pointwise=True)
_integrate = tuned_jit(integrate, static=("max_steps", "taped"), pointwise=True)


def trusting(values: Any, trusted: Bool[Array, ""] | bool) -> Any:
    """The values. Unless they are trusted, a derivative that is not zero is NaN."""
    return _on_floats(lambda x: without_derivative(x, jnp.logical_not(trusted)), values)


def _flag(changes: Any, trusted: Bool[Array, ""] | bool) -> Any:
    return _on_floats(lambda x: flag(x, jnp.logical_not(trusted)), changes)


def _on_floats(function: Any, tree: Any) -> Any:
    return jax.tree.map(lambda x: function(x) if eqx.is_inexact_array(x) else x, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def simulate(launch: Launch, max_steps: int) -> Outcome:
    """`ensemble.run`, with first derivatives."""
    return _run(launch, max_steps=max_steps)


def _simulate_jvp(max_steps: int, primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
    outcome = simulate(primals[0], max_steps)
    launch = trusting(primals[0], False)  # there are no second derivatives
    times_move = not isinstance(tangents[0].times, SymbolicZero)
    change = jax.tree.map(lambda x: _zeros(x) if isinstance(x, SymbolicZero) else x, tangents[0])

    held, duration = stop_gradient((launch.equation, launch.times[-1]))
    transport = fit_transport(held.frequencies, held.couplings, held.bath_sizes, duration)

    def one(pair: tuple[Members, Members]) -> tuple[Any, Any]:
        def probed(equation: Equation, member: Members) -> tuple[Equation, Terms]:
            equation, start = begin(equation, member)
            return _with_probe(equation, _on_held_paths(equation, start, transport), duration)

        fixed = stop_gradient((launch.equation, pair[0]))
        times, accuracy = stop_gradient((launch.times, launch.accuracy))
        equation, start = probed(*fixed)
        path = _integrate(equation, accuracy, start, times, max_steps=max_steps, taped=True)
        d_equation = _within_reach(
            change.equation, held, transport, path.terms.residual[-1], duration
        )
        probing, d_probing = jax.jvp(probed, (launch.equation, pair[0]), (d_equation, pair[1]))
        d_terms = _respond(probing[0], transport, accuracy, path, *d_probing)
        if times_move:
            rates = jax.lax.map(
                lambda row: velocity(row[0], row[1], (equation, accuracy)), (times, path.terms)
            )
            d_terms = jax.tree.map(lambda d, x: d + (x.T * change.times).T, d_terms, rates)

        def measure(equation: Equation, member: Members, times: Array, terms: Terms) -> Any:
            own = terms._replace(vectors=terms.vectors[..., : len(equation.system)])
            return conclude(begin(equation, member)[0], member, times, path._replace(terms=own))[:3]

        d_averages, *rest = jax.jvp(
            measure,
            (launch.equation, pair[0], launch.times, path.terms),
            (change.equation, pair[1], change.times, d_terms),
        )[1]
        residual = jnp.where(path.reached == len(times), path.terms.residual[-1], jnp.inf)
        return d_averages, (*rest, residual)

    d_averages, (d_rho, d_final, residuals) = over_members(one, (launch.members, change.members))
    leakage = held.leakage(residuals.mean(), duration)
    trusted = (leakage < TRUSTED_LEAKAGE) & jnp.all(outcome.reached == len(launch.times))
    d_averages, d_rho = _flag((d_averages, d_rho), trusted)
    # The final terms are not those that the derivative has followed.
    counts = map(_zeros, outcome[3:])
    return outcome, Outcome(d_averages, d_rho, _flag(d_final, False), *counts)


simulate.defjvp(_simulate_jvp, symbolic_zeros=True)


def _zeros(like: Any) -> Any:
    if jnp.issubdtype(like.dtype, jnp.inexact):
        return jnp.zeros(like.shape, like.dtype)
    return np.zeros(like.shape, jax.dtypes.float0)


def _within_reach(
    change: Equation, equation: Equation, transport: Transport, residual: Array, duration: Array
) -> Equation:
    """The change, with NaN for parameters whose effect the basis does not follow.

    The terms hardly serve a bath that is far weaker than the others, or than round-off. And a
    frequency without a `transport` needs a basis that is nearly complete.
    """
    strengths = equation.strengths(duration)
    faint = (strengths > 0) & (strengths < jnp.maximum(1e-2 * strengths.max(), 1e-9))
    unfitted = transport.misfits * jnp.sqrt(equation.spreads @ equation.in_bath) > 0.02
    couplings = flag(change.couplings, (faint @ equation.in_bath) > 0)
    frequencies = flag(change.frequencies, unfitted & (residual > 0.1))
    return dataclasses.replace(change, couplings=couplings, frequencies=frequencies)


def _on_held_paths(equation: Equation, start: Terms, transport: Transport) -> Terms:
    """The start, with its displacements carried along.

    A term with weight cannot be moved so, and a change of its own would leave the basis at once.
    """
    v, f = stop_gradient(start[:2])
    carried = transport.carried(f, equation.frequencies, equation.couplings)
    correlated = v.any(axis=1, keepdims=True) & (f != 0)
    lost = without_derivative(jnp.where(correlated, start.displacements - carried, 0.0), correlated)
    return start._replace(displacements=carried + lost)


def _with_probe(equation: Equation, start: Terms, duration: Array) -> tuple[Equation, Terms]:
    """The equation and the start with twice the levels, of which the second half is the probe."""
    n_levels = len(equation.system)
    turn, push = (_generic_hermitian(n_levels, seed) for seed in (0, 1))
    values, vectors = np.linalg.eigh(turn)
    rotation = vectors * np.exp(1j * _PROBE_ANGLE * values) @ vectors.conj().T

    def twice(matrices: Array) -> Array:
        return jax.vmap(lambda x: block_diag(x, stop_gradient(x)))(matrices)

    other = stop_gradient(equation.system) + 2 * _PROBE_ANGLE * push / (duration + 1e-300)
    drive = equation.drive
    if drive is not None:
        drive = eqx.tree_at(lambda d: d.operators, drive, twice(drive.operators))
    doubled = Equation(
        block_diag(equation.system, other),
        twice(equation.operators),
        equation.frequencies,
        equation.couplings,
        equation.offset,
        drive,
        equation.bath_sizes,
    )
    probe = _PROBE_AMPLITUDE * stop_gradient(start.vectors) @ rotation.T
    return doubled, start._replace(vectors=jnp.hstack([start.vectors, probe]))


def _generic_hermitian(size: int, seed: int) -> Complex[np.ndarray, "size size"]:
    """Entries of equal size and random phase, so that it links every pair of levels."""
    upper = np.triu(np.exp(2j * np.pi * np.random.default_rng(seed).random((size, size))))
    matrix = upper + upper.conj().T - np.diag(upper.diagonal().real)
    return matrix / np.linalg.norm(matrix, 2)


def _respond(
    equation: Equation,
    transport: Transport,
    accuracy: Accuracy,
    path: Path,
    d_equation: Equation,
    d_start: Terms,
) -> Terms:
    """The change of the terms at each time.

    Reverse mode keeps nothing but the tape, and repeats one block at a time.
    """
    assert path.tape is not None
    starts = path.tape.starts

    @jax.checkpoint
    def block(carry: tuple[Terms, Terms], piece: tuple[Tape, Array]) -> tuple[Terms, Terms]:
        tape, index = piece

        def repeated(equation: Equation, start: Terms) -> Terms:
            transported = dataclasses.replace(equation, transport=transport)
            return repeat_block(transported, accuracy, start, tape.spans)

        steps, d_steps = jax.jvp(repeated, (equation, tape.starts), (d_equation, carry[0]))
        # Round-off must not have led the repeated paths away from where the next block starts.
        drift = jnp.linalg.norm(steps.displacements[-1] - starts.displacements[index + 1], axis=1)
        drift = jnp.linalg.norm(drift[:, None] * steps.vectors[-1])
        d_steps = _flag(d_steps, (drift < _MOST_DRIFT) | ((index + 1) * BLOCK >= path.n_steps))
        saved = jax.tree.map(lambda x, d: x.at[tape.slots].add(d, mode="drop"), carry[1], d_steps)
        return jax.tree.map(lambda d: d[-1], d_steps), saved

    def while_running(function: Any) -> Any:
        @jax.checkpoint
        def step(carry: Any, piece: tuple[Tape, Array]) -> tuple[Any, None]:
            running = _in_any_run(jnp.any(piece[0].spans > 0))
            return jax.lax.cond(running, function, lambda carry, _: carry, carry, piece), None

        return lambda carry, tapes: jax.lax.scan(step, carry, tapes)[0]

    def grouped(x: Array) -> Array:
        return x.reshape(-1, GROUP, *x.shape[1:])

    pieces = jax.tree.map(grouped, (path.tape, jnp.arange(len(path.tape.spans))))
    carry = d_start, jax.tree.map(jnp.zeros_like, path.terms)
    return while_running(while_running(block))(carry, pieces)[1]


@jax.custom_batching.custom_vmap
def _in_any_run(condition: Bool[Array, ""]) -> Bool[Array, ""]:
    """One answer for a whole batch, or `vmap` would take both branches of a `cond`."""
    return condition


_in_any_run.def_vmap(lambda size, batched, condition: (_in_any_run(condition.any()), False))
