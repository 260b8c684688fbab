"""Derivatives of a minimum from its stationarity: ∂²E/∂x² dx = −∂²E/∂x∂θ dθ.

Each rule calls the differentiable functions again, so derivatives of any order are right. A
derivative that cannot be trusted is NaN.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from .._support.trees import select
from .flags import flag
from .minres import Vector, minres

# With more polarons than a model needs, the whitened Hessian K has nearly null directions of either
# sign, along which the state hardly changes. If they defeat one attempt to solve K y = b, the next
# stops before it reaches them. Each has the relative residual aimed at, that accepted, and its most
# iterations.
_ATTEMPTS = ((1e-10, 1e-7, 3000), (1e-6, 1e-5, 3000), (1e-4, 2e-4, 3000))

# The weak variables and the others are solved for in turn, beginning and ending with the weak.
_TURNS = 5


class Chart(NamedTuple):
    """Variables y in which the Hessian is close to the identity.

    Attributes:
        step: the linear map from y to a change in the unknowns.
        weak: a mask shaped like y, of variables that the others hardly feel. Their response can be
            1e15 times larger or smaller than the rest, so each kind gets a tolerance of its own.
        attempts: at solving with the Hessian, as in `_ATTEMPTS`.
    """

    step: Callable[[Any], Any]
    weak: Any
    attempts: tuple[tuple[float, float, int], ...] = _ATTEMPTS


class Problem(eqx.Module):
    """An energy of unknowns x. The fields are its parameters θ."""

    @abc.abstractmethod
    def energy(self, unknowns: Any) -> Float[Array, ""]: ...

    def gradient(self, unknowns: Any) -> Any:
        return jax.grad(self.energy)(unknowns)

    @abc.abstractmethod
    def chart(self, unknowns: Any) -> Chart: ...

    def sharpen(self, unknowns: Any) -> Any:
        """The minimum with the digits that only its derivatives feel."""
        return unknowns


@jax.custom_jvp
def sharpened(problem: Problem, unknowns: Any) -> Any:
    """The `unknowns`, which `problem.sharpen` corrects if a derivative is taken."""
    return unknowns


@sharpened.defjvp
def _sharpened_jvp(primals: tuple, _: tuple) -> tuple[Any, Any]:
    problem, unknowns = jax.lax.stop_gradient(primals)
    return problem.sharpen(unknowns), jax.tree.map(jnp.zeros_like, unknowns)


@jax.custom_jvp
def minimiser(problem: Problem, unknowns: Any, trusted: Bool[Array, ""]) -> Any:
    """The `unknowns`, which minimise the problem's energy, as a function of the problem."""
    return unknowns


@minimiser.defjvp
def _minimiser_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    problem, unknowns, trusted = primals
    fixed, at = jax.lax.stop_gradient((problem, unknowns))
    step, weak, attempts = fixed.chart(at)
    unknowns = minimiser(problem, unknowns, trusted)

    pull_back = jax.linear_transpose(step, jax.tree.map(lambda x: jnp.zeros(x.shape), weak))
    raw_hessian = jax.linearize(problem.gradient, unknowns)[1]
    raw_drive = jax.jvp(lambda problem: problem.gradient(unknowns), (problem,), (tangents[0],))[1]

    def hessian(whitened: Any) -> Any:
        return pull_back(raw_hessian(step(whitened)))[0]

    def solve(apply: Callable[[Any], Any], target: Any) -> Any:
        flat, unravel = ravel_pytree(target)
        solution = _solve(
            lambda y: ravel_pytree(apply(unravel(y)))[0],
            flat,
            ravel_pytree(weak)[0],
            trusted,
            np.array(attempts),
        )
        return unravel(solution)

    whitened = jax.lax.custom_linear_solve(hessian, pull_back(raw_drive)[0], solve, symmetric=True)
    return unknowns, jax.tree.map(jnp.negative, step(whitened))


class _Solve(NamedTuple):
    solution: Vector
    residual: Vector
    sizes: Float[Array, "2"]  # the largest residual so far, of the weak variables and of the others
    left: Float[Array, "2"]  # what the last turn on each kind left of it
    turn: Int[Array, ""]
    attempt: Int[Array, ""]


def _solve(
    apply: Callable[[Vector], Vector],
    target: Vector,
    weak: Bool[Array, " size"],
    trusted: Bool[Array, ""],
    attempts: np.ndarray,
) -> Vector:
    """K y = `target` by MINRES, or NaN."""

    def unsolved(state: _Solve) -> Bool[Array, "2"]:
        sizes = jnp.stack([jnp.linalg.norm(state.residual * part) for part in (weak, ~weak)])
        return ~(sizes <= jnp.maximum(2 * state.left, attempts[0, 0] * state.sizes))

    def take_turn(state: _Solve) -> _Solve:
        turn = state.turn + ~unsolved(state)[state.turn % 2]
        kind, chosen = turn % 2, weak == (turn % 2 == 0)
        present = jnp.linalg.norm(state.residual * chosen)
        size = jnp.maximum(state.sizes[kind], present)
        aim, accepted, most = jnp.asarray(attempts)[state.attempt]
        change = minres(
            lambda y: apply(y) * chosen, state.residual * chosen, aim * size / present, most
        )
        residual = state.residual - apply(change)
        left = jnp.linalg.norm(residual * chosen)
        sizes, lefts = state.sizes.at[kind].set(size), state.left.at[kind].set(left)
        solved = _Solve(state.solution + change, residual, sizes, lefts, turn + 1, 0 * turn)
        return select(left <= accepted * size, solved, state._replace(attempt=state.attempt + 1))

    def going(state: _Solve) -> Bool[Array, ""]:
        possible = trusted & (state.attempt < len(attempts)) & (state.turn < _TURNS)
        return possible & jnp.any(unsolved(state))

    zero = jnp.asarray(0)
    start = _Solve(jnp.zeros_like(target), target, jnp.zeros(2), jnp.zeros(2), zero, zero)
    end = jax.lax.while_loop(going, take_turn, start)
    return jnp.where((end.turn >= _TURNS) | ~jnp.any(unsolved(end)), end.solution, jnp.nan)


@jax.custom_jvp
def minimum(problem: Problem, unknowns: Any, trusted: Bool[Array, ""]) -> Float[Array, ""]:
    """The lowest energy. Its first derivative is the Hellmann-Feynman term: no linear solve."""
    return problem.energy(unknowns)


@minimum.defjvp
def _minimum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    problem, _, trusted = primals
    at = minimiser(*primals)
    change = jax.jvp(lambda problem: problem.energy(at), (problem,), (tangents[0],))[1]
    return minimum(*primals), flag(change, ~trusted)
