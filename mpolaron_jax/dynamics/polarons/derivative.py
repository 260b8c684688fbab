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

from ..._support.checks import is_traced
from ..._support.compiling import tuned_jit
from ..._support.trees import take
from ...numerics.flags import flag, without_derivative
from .ensemble import Launch, Members, Outcome, begin, conclude, over_members, run
from .equations import Equation, Terms, velocity
from .linearised import change_of_terms, with_fixed_paths
from .obstacles import TRUSTED_LEAKAGE, Obstacle, faint_baths
from .stepping import Path, integrate
from .transport import Transport, fit_transport

# The probe's share of the state, and the radians by which its start and its Hamiltonian turn it.
# They are large enough to steer the terms, and leave most of the terms to the system itself.
_PROBE_AMPLITUDE, _PROBE_ANGLE = 0.4, 0.6
# A mode's frequency has no derivative if `Transport` misses its displacement by more than this,
# unless the basis is so nearly complete that the run's residual is under the second number.
_MOST_MISFIT, _COMPLETE = 0.02, 0.1

_run = tuned_jit(run, static=("max_steps",), pointwise=True)


def trusting(values: Any, trusted: Bool[Array, ""] | bool) -> Any:
    """The values. Unless they are trusted, a derivative that is not zero is NaN."""
    return _on_floats(lambda x: without_derivative(x, jnp.logical_not(trusted)), values)


def _on_floats(function: Any, tree: Any) -> Any:
    return jax.tree.map(lambda x: function(x) if eqx.is_inexact_array(x) else x, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def simulate(launch: Launch, max_steps: int) -> Outcome:
    """`ensemble.run`, with first derivatives. Check its `obstacles` before trusting those."""
    return _run(launch, max_steps=max_steps)._replace(obstacles=np.zeros((), int))


def _simulate_jvp(max_steps: int, primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
    """Only `_change` holds tangents, so outside `jit` the runs compile as a plain call does."""
    launch = stop_gradient(primals[0])
    change = jax.tree.map(
        lambda d: None if isinstance(d, SymbolicZero) or d.dtype == jax.dtypes.float0 else d,
        tangents[0],
    )
    fit = change.equation.frequencies is not None
    outcome, *probed = _run_and_probe(launch, max_steps=max_steps, fit=fit)
    changes = _change(launch, *probed, change)
    if is_traced(primals[0]):  # perhaps for a second derivative, and there is none
        unit = _one_without_derivative(list(filter(eqx.is_inexact_array, jax.tree.leaves(primals))))
        outcome, changes = _on_floats(lambda x: unit * x, (outcome, changes))
    counts = (np.zeros(np.shape(x), jax.dtypes.float0) for x in outcome[3:])
    return outcome, Outcome(*changes, *counts)


simulate.defjvp(_simulate_jvp, symbolic_zeros=True)


@functools.partial(tuned_jit, static=("max_steps", "fit"), pointwise=True)
def _run_and_probe(
    launch: Launch, max_steps: int, fit: bool
) -> tuple[Outcome, Path, Transport, Bool[Array, " modes"]]:
    """The outcome; each member's run with the probe; the transport, and the modes that it fails.

    The run itself has a probe of amplitude zero, so that one compiled loop serves both.
    """
    equation, times, duration = launch.equation, launch.times, launch.times[-1]

    def one(member: Members) -> tuple[Any, Any]:
        own, start = begin(equation, member)

        def follow(amplitude: Array) -> Path:
            probed, terms = _with_probe(own, start, duration, amplitude)
            return integrate(probed, launch.accuracy, terms, times, max_steps, taped=True)

        paths = jax.lax.map(follow, np.array([0.0, _PROBE_AMPLITUDE]))
        plain, path = take(paths, 0), take(paths, 1)
        outcome = conclude(own, member, times, _without_probe(plain, plain.terms))
        residual = jnp.where(path.reached == len(times), path.terms.residual[-1], jnp.inf)
        return (outcome.averages, member.weights * residual), (outcome[1:-1], path)

    (averages, residual), (rest, paths) = over_members(one, launch.members)
    transport = Transport((), jnp.zeros_like(equation.frequencies))
    if fit:
        transport = fit_transport(
            equation.frequencies, equation.couplings, equation.bath_sizes, duration
        )
    misfits = transport.misfits * jnp.sqrt(equation.spreads @ equation.in_bath)
    unfitted = (misfits > _MOST_MISFIT) & (residual > _COMPLETE)
    leaks = ~(equation.leakage(residual, duration) < TRUSTED_LEAKAGE)
    obstacles = leaks * Obstacle.LEAKAGE.value + unfitted.any() * Obstacle.FREQUENCIES.value
    return Outcome(averages, *rest)._replace(obstacles=obstacles), paths, transport, unfitted


@functools.partial(tuned_jit, differentiated=True)
@jax.checkpoint  # so that reverse mode prepares nothing for results that are not used
def _change(
    launch: Launch, paths: Path, transport: Transport, unfitted: Array, change: Launch
) -> tuple[Any, Array, Members]:
    """The change of the averages, the density matrices and the final members.

    `change` has None for what stays fixed, so that nothing is compiled for it.
    """
    times, accuracy = launch.times, launch.accuracy
    faint = faint_baths(launch.equation, times[-1]) @ launch.equation.in_bath > 0
    followed = dataclasses.replace(
        change.equation,
        couplings=jax.tree.map(lambda d: flag(d, faint), change.equation.couplings),
        frequencies=jax.tree.map(lambda d: flag(d, unfitted), change.equation.frequencies),
    )

    causes = followed.couplings, followed.frequencies, change.members.displacements, change.times
    paths_change = any(x is not None for x in causes)

    def probed(equation: Equation, member: Members) -> tuple[Equation, Terms]:
        equation, start = begin(equation, member)
        return _with_probe(equation, _on_held_paths(equation, start, transport), times[-1])

    def one(parts: tuple[Members, Members, Path]) -> tuple[Any, Any]:
        member, d_member, path = parts
        (equation, _), (d_equation, d_start) = _jvp(
            probed, (launch.equation, member), (followed, d_member)
        )
        changing = dataclasses.replace(followed, offset=d_member.offsets)
        d_equation = jax.tree.map(
            lambda kept, d: None if kept is None else d, changing, d_equation, is_leaf=_is_none
        )
        d_terms = change_of_terms(
            equation, transport, accuracy, path, d_equation, d_start, paths_change
        )
        if change.times is not None:
            rates = jax.lax.map(
                lambda x: velocity(x[0], x[1], equation, accuracy)[0], (times, path.terms)
            )
            d_terms = jax.tree.map(lambda d, x: d + (x.T * change.times).T, d_terms, rates)

        def measure(equation: Equation, member: Members, times: Array, terms: Terms) -> Any:
            own = _without_probe(path, terms if paths_change else with_fixed_paths(terms))
            return conclude(begin(equation, member)[0], member, times, own)[:3]

        d_averages, *rest = _jvp(
            measure,
            (launch.equation, member, times, path.terms),
            (change.equation, d_member, change.times, d_terms),
        )[1]
        return d_averages, rest

    d_averages, (d_rho, d_final) = over_members(one, (launch.members, change.members, paths))
    # The final terms are not those that the derivative has followed.
    return d_averages, d_rho, _on_floats(lambda d: flag(d, True), d_final)


def _is_none(leaf: Any) -> bool:
    return leaf is None


def _jvp(function: Any, primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    """`jax.jvp`, with None for the tangents that are zero."""
    rest, changing = eqx.partition(primals, jax.tree.map(_is_none, tangents, is_leaf=_is_none))
    return jax.jvp(lambda x: function(*eqx.combine(x, rest)), (changing,), (tangents,))


@jax.custom_jvp
def _one_without_derivative(values: list[Array]) -> Array:
    """1, whose derivative by any input is NaN. As a factor it bars second derivatives."""
    return jnp.ones(())


@_one_without_derivative.defjvp
def _one_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    changes = (jnp.sum(flag(part, True)) for d in tangents[0] for part in (d.real, d.imag))
    return _one_without_derivative(*primals), sum(changes, jnp.zeros(()))


def _on_held_paths(equation: Equation, start: Terms, transport: Transport) -> Terms:
    """The start, with its displacements carried along.

    A term with weight cannot be moved so, and a change of its own would leave the basis at once.
    """
    v, f = stop_gradient(start[:2])
    carried = transport.carried(f, equation.frequencies, equation.couplings)
    correlated = v.any(axis=1, keepdims=True) & (f != 0)
    lost = without_derivative(jnp.where(correlated, start.displacements - carried, 0.0), correlated)
    return start._replace(displacements=carried + lost)


def _with_probe(
    equation: Equation, start: Terms, duration: Array, amplitude: Any = _PROBE_AMPLITUDE
) -> tuple[Equation, Terms]:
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
    probe = amplitude * stop_gradient(start.vectors) @ rotation.T
    return doubled, start._replace(vectors=jnp.hstack([start.vectors, probe]))


def _without_probe(path: Path, terms: Terms) -> Path:
    return path._replace(terms=terms._replace(vectors=jnp.split(terms.vectors, 2, axis=-1)[0]))


def _generic_hermitian(size: int, seed: int) -> Complex[np.ndarray, "size size"]:
    """Entries of equal size and random phase, so that it links every pair of levels."""
    upper = np.triu(np.exp(2j * np.pi * np.random.default_rng(seed).random((size, size))))
    matrix = upper + upper.conj().T - np.diag(upper.diagonal().real)
    return matrix / np.linalg.norm(matrix, 2)
