"""The steady state: the null vector of G, which holds the system's correlations with the baths.

From a state x, a run ends in x + D G x, where D is the Drazin inverse of −G: it solves −G y = b
for the y that has no part along a steady state. That holds as well if there are several.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from .._support.arrays import Array, held, numpy_or_compiled
from .generator import Action, Generator, State
from .krylov import Krylov
from .superoperators import encoded

_DENSE = 2500  # the largest G that is factorised

# The dense solve inverts ε − G. A rate under ε counts as 0, and round-off of 1e-16/ε mixes the
# steady states, if there are several. Each is a share of G's largest rate.
_SHIFT, _SHIFT_OF_SEVERAL = 1e-12, 1e-8
_ITERATIONS = 4  # of inverse iteration, each of which gains the ratio of ε to the slowest rate
_TOLERANCE = 1e-9  # of GMRES
_DISTINCT = 1e-3  # the distance in ρ, from which two starts count as ending differently


@numpy_or_compiled
def stationary(
    xp: Any, generator: Generator, start: Float[Array, " entries"] | None
) -> tuple[State, Bool[Array, ""]]:
    """The state in which a run from this density matrix ends, and whether all runs end there.

    It is NaN if the solver failed. Its derivative follows from the implicit function theorem.
    """
    n_levels = round(generator.shape[1] ** 0.5)
    trace, known = np.eye(n_levels).ravel(), held(generator)
    first = generator.product_state(trace / n_levels if start is None else start)
    vector = np.random.default_rng(0).normal(size=(n_levels, 2)) @ [1, 1j]
    other = encoded(np.outer(vector, vector.conj())).real / np.vdot(vector, vector).real
    if generator.size == 1:
        return first, xp.asarray(True)

    action, drazin = Action(xp, known), _drazin(xp, known, _SHIFT)

    def ended(state: State) -> State:
        state = state + drazin(action(state))
        return state / (state[0] @ trace)

    state = ended(generator.product_state(trace / n_levels))
    unique = xp.abs(ended(generator.product_state(other))[0] - state[0]).max() < _DISTINCT
    if start is not None and not (xp is np and unique):
        drazin = _drazin(xp, known, xp.where(unique, _SHIFT, _SHIFT_OF_SEVERAL))
        state = ended(held(first))
    solved = xp.abs(action(state)).max() <= 1e3 * _TOLERANCE * known.norm(xp)

    if xp is not np:
        moving = Action(xp, generator)
        source = _derivative_of(moving(state))
        if start is not None:
            # Among several steady states, the weights change with the start and with the path.
            change = _derivative_of(first + moving(drazin(held(first) - state)))
            change = xp.where(unique, 0.0, change)
            state, source = state + change, source + action(change)
        state = state + drazin(source)
        state = state / (state[0] @ trace)
    return xp.where(solved, state, np.nan), unique


def _derivative_of(value: Array) -> Array:
    """Zero, with the derivative of `value`."""
    return value - jax.lax.stop_gradient(value)


def _drazin(xp: Any, generator: Generator, shift: Any) -> Callable[[State], State]:
    if generator.size > _DENSE:
        krylov = Krylov(xp, generator)
        solve = functools.partial(krylov.solve, 0.0, tolerance=_TOLERANCE)
        if xp is np:
            return solve
        return _both_ways(xp, generator, krylov, solve)

    linalg: Any = scipy.linalg if xp is np else jax.scipy.linalg
    shift = shift * generator.norm(xp)
    matrix = xp.nan_to_num(shift * xp.eye(generator.size) - generator.dense(xp))
    factors = linalg.lu_factor(matrix)

    def iterated(source: State) -> State:
        term, total = source.ravel() / shift, 0.0
        for _ in range(_ITERATIONS):
            term = shift * linalg.lu_solve(factors, term, check_finite=False)
            total = total + term
        return xp.reshape(total, source.shape)

    return iterated


def _both_ways(xp: Any, generator: Generator, krylov: Krylov, solve: Callable) -> Callable:
    """For reverse mode, the transposed solve is given a source in the range of Gᵀ."""
    trace = np.eye(round(generator.shape[1] ** 0.5)).ravel()
    mixed = generator.product_state(trace / trace.sum())
    steady = mixed + solve(krylov.action(mixed))

    def transposed(_: Any, source: State) -> State:
        source = source - generator.product_state(trace) * xp.sum(source * steady)
        return solve(source, transposed=True)

    return lambda source: jax.lax.custom_linear_solve(
        lambda x: -krylov.action(x), source, lambda _, b: solve(b), transposed
    )
