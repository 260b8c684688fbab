"""The derivative of a run.

The paths of the displacements are chaotic, so the derivative holds them (see `velocity`) and
solves a linear equation in that moving basis. The run's own basis may not reach where a change
would lead: at Δ = 0, or under a pulse of amplitude zero, no term ever leaves the start. So the
derivative has a run of its own, in which the basis also serves a probe, a copy of the system with
a slightly different start and Hamiltonian. The residual of that run decides whether to trust it.
"""

import functools
import os
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.lax import stop_gradient
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Complex

from .._support.compiling import tuned_jit
from .ensemble import Launch, Members, Outcome, begin, conclude, over_members, run
from .equations import Accuracy, Equation, Terms, velocity
from .stepping import Path, Tape, integrate, repeat_block

TRUSTED_RESIDUAL = float(os.environ.get("TRUST", 1e9))
_PROBE_AMPLITUDE = float(os.environ.get("AMP", 0.4))
_PROBE_ANGLE = float(os.environ.get("ANG", 0.6))
_GROUP = 16  # blocks that are skipped together once the run is over

_run = tuned_jit(run, static=("max_steps",), pointwise=True)
_integrate = tuned_jit(integrate, static=("max_steps", "taped"), pointwise=True)


@jax.custom_jvp
def trusting(values: Any, trusted: Bool[Array, "..."]) -> Any:
    """The values. Where they are not trusted, a derivative that is not zero is NaN."""
    return values


@trusting.defjvp
def _trusting_jvp(primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    return trusting(*primals), _flag(tangents[0], primals[1])


def _flag(changes: Any, trusted: Any) -> Any:
    def flag(change: Array) -> Array:
        if not jnp.issubdtype(change.dtype, jnp.inexact):
            return change
        # A solve with the identity is JAX's way to declare a function linear, in both modes.
        return jax.lax.custom_linear_solve(
            lambda x: x, change, lambda _, x: jnp.where(trusted | (x == 0), x, jnp.nan), symmetric=True
        )

    return jax.tree.map(flag, changes)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def simulate(launch: Launch, max_steps: int) -> Outcome:
    """`ensemble.run`, with first derivatives."""
    return _run(launch, max_steps=max_steps)


def _simulate_jvp(max_steps: int, primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
    outcome = simulate(primals[0], max_steps)
    launch = trusting(primals[0], jnp.array(False))  # there are no second derivatives
    times_move = not isinstance(tangents[0].times, SymbolicZero)
    change = jax.tree.map(lambda x: _zeros(x) if isinstance(x, SymbolicZero) else x, tangents[0])

    def one(pair: tuple[Members, Members]) -> tuple[Any, Any]:
        probed, d_probed = jax.jvp(
            functools.partial(_with_probe, duration=stop_gradient(launch.times[-1])),
            (launch.equation, pair[0]),
            (change.equation, pair[1]),
        )
        equation, start, times, accuracy = stop_gradient((*probed, launch.times, launch.accuracy))
        path = _integrate(equation, accuracy, start, times, max_steps=max_steps, taped=True)
        d_terms = _respond(probed[0], accuracy, path, *d_probed)
        if times_move:
            rates = jax.lax.map(lambda row: velocity(*row, (equation, accuracy)), (times, path.terms))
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
    if os.environ.get("SHOW"): jax.debug.print("probe residual {}", residuals.mean())
    trusted = (residuals.mean() < TRUSTED_RESIDUAL) & jnp.all(outcome.reached == len(launch.times))
    d_averages, d_rho = _flag((d_averages, d_rho), trusted)
    # The final terms are not those that the derivative has followed.
    counts = map(_zeros, outcome[3:])
    return outcome, Outcome(d_averages, d_rho, _flag(d_final, False), *counts)


simulate.defjvp(_simulate_jvp, symbolic_zeros=True)


def _zeros(like: Any) -> Any:
    if jnp.issubdtype(like.dtype, jnp.inexact):
        return jnp.zeros(like.shape, like.dtype)
    return np.zeros(like.shape, jax.dtypes.float0)


def _with_probe(equation: Equation, member: Members, duration: Array) -> tuple[Equation, Terms]:
    """The equation and the start of a system with twice the levels; the second half is the probe."""
    equation, start = begin(equation, member)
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
    equation: Equation, accuracy: Accuracy, path: Path, d_equation: Equation, d_start: Terms
) -> Terms:
    """The change of the terms at each time.

    Reverse mode keeps nothing but the tape, and repeats one block at a time.
    """
    assert path.tape is not None

    @jax.checkpoint
    def block(carry: tuple[Terms, Terms], tape: Tape) -> tuple[Terms, Terms]:
        d_steps = jax.jvp(
            lambda equation, start: repeat_block(equation, accuracy, start, tape.spans),
            (equation, tape.starts),
            (d_equation, carry[0]),
        )[1]
        saved = jax.tree.map(lambda x, d: x.at[tape.slots].add(d, mode="drop"), carry[1], d_steps)
        return jax.tree.map(lambda d: d[-1], d_steps), saved

    def while_running(function: Any) -> Any:
        @jax.checkpoint
        def step(carry: Any, tape: Tape) -> tuple[Any, None]:
            running = _in_any_run(jnp.any(tape.spans > 0))
            return jax.lax.cond(running, function, lambda carry, _: carry, carry, tape), None

        return lambda carry, tapes: jax.lax.scan(step, carry, tapes)[0]

    def grouped(x: Array) -> Array:
        x = jnp.pad(x, [(0, -len(x) % _GROUP)] + [(0, 0)] * (x.ndim - 1), mode="edge")
        return x.reshape(-1, _GROUP, *x.shape[1:])

    tape = jax.tree.map(grouped, path.tape)
    carry = d_start, jax.tree.map(jnp.zeros_like, path.terms)
    return while_running(while_running(block))(carry, tape)[1]


@jax.custom_batching.custom_vmap
def _in_any_run(condition: Bool[Array, ""]) -> Bool[Array, ""]:
    """One answer for a whole batch, or `vmap` would take both branches of a `cond`."""
    return condition


_in_any_run.def_vmap(lambda size, batched, condition: (_in_any_run(condition.any()), False))
