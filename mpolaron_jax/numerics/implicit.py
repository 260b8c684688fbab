"""Derivatives of a minimum from its stationarity: ∂²E/∂x² dx = −∂²E/∂x∂θ dθ.

Each rule calls the differentiable functions again, so derivatives of any order are right. A
derivative that cannot be trusted is NaN. Zero stays zero, so that in reverse mode a bad element of
a batch does not reach a result that does not depend on it.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from .minres import minres

# With more polarons than a model needs, the whitened Hessian K has nearly null directions of either
# sign, along which the state hardly changes. If they defeat one attempt to solve K y = b, the next
# stops before it reaches them. Each row is the relative residual aimed at, and that accepted.
_ATTEMPTS = np.array([(1e-10, 1e-7), (1e-6, 1e-5), (1e-4, 2e-4)])
MAX_ITERATIONS = 3000


class Problem(eqx.Module):
    """An energy of unknowns x. The fields are its parameters θ."""

    @abc.abstractmethod
    def energy(self, unknowns: Any) -> Float[Array, ""]: ...

    def gradient(self, unknowns: Any) -> Any:
        return jax.grad(self.energy)(unknowns)

    @abc.abstractmethod
    def chart(self, unknowns: Any) -> tuple[Callable[[Any], Any], Any]:
        """A linear map to changes in x from variables with a Hessian near 1, and their zero."""


@jax.custom_jvp
def minimiser(problem: Problem, unknowns: Any, trusted: Bool[Array, ""]) -> Any:
    """The `unknowns`, which minimise the problem's energy, as a function of the problem."""
    return unknowns


@minimiser.defjvp
def _minimiser_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    problem, unknowns, trusted = primals
    fixed, at = jax.lax.stop_gradient((problem, unknowns))
    step, zero = fixed.chart(at)
    unknowns = minimiser(problem, unknowns, trusted)

    pull_back = jax.linear_transpose(step, zero)
    raw_hessian = jax.linearize(problem.gradient, unknowns)[1]
    raw_drive = jax.jvp(lambda problem: problem.gradient(unknowns), (problem,), (tangents[0],))[1]

    def hessian(whitened: Any) -> Any:
        return pull_back(raw_hessian(step(whitened)))[0]

    def solve(apply: Callable[[Any], Any], target: Any) -> Any:
        return _solve(apply, target, trusted)

    whitened = jax.lax.custom_linear_solve(hessian, pull_back(raw_drive)[0], solve, symmetric=True)
    return unknowns, jax.tree.map(jnp.negative, step(whitened))


def _solve(apply: Callable[[Any], Any], target: Any, trusted: Bool[Array, ""]) -> Any:
    flat, unravel = ravel_pytree(target)
    size = jnp.linalg.norm(flat)

    def times(y: Array) -> Array:
        return ravel_pytree(apply(unravel(y)))[0]

    def attempt(carry: tuple) -> tuple:
        aim, accepted = jnp.asarray(_ATTEMPTS)[carry[0]]
        solution = minres(times, flat, aim, MAX_ITERATIONS)
        return carry[0] + 1, solution, jnp.linalg.norm(times(solution) - flat) <= accepted * size

    _, solution, good = jax.lax.while_loop(
        lambda carry: trusted & ~carry[2] & (carry[0] < len(_ATTEMPTS)),
        attempt,
        (0, flat, size == 0),
    )
    return unravel(jnp.where(good, solution, jnp.nan))


@jax.custom_jvp
def minimum(problem: Problem, unknowns: Any, trusted: Bool[Array, ""]) -> Float[Array, ""]:
    """The lowest energy. Its first derivative is the Hellmann-Feynman term: no linear solve."""
    return problem.energy(unknowns)


@minimum.defjvp
def _minimum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    problem, _, trusted = primals
    at = minimiser(*primals)
    change = jax.jvp(lambda problem: problem.energy(at), (problem,), (tangents[0],))[1]

    def flag(_: Any, x: Array) -> Array:
        return jnp.where(trusted | (x == 0), x, jnp.nan)

    # A solve with the identity is JAX's way to declare a function linear, in both modes.
    return minimum(*primals), jax.lax.custom_linear_solve(lambda x: x, change, flag, symmetric=True)
