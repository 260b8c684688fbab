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
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Bool, Float

from .space import Mask, Point, Space, diagonalise
from .whitening import whiten

MAX_ITERATIONS = 5000
# Relative residuals of the linear solve: where it stops, and what is still trusted.
_AIM = 1e-10
_TRUSTED = 1e-5
# Added to the whitened Hessian, whose null directions (redundant polarons) change no state.
_DAMPING = 1e-11


class Problem(eqx.Module):
    """An energy of unknowns x. The fields are its parameters θ."""

    @abc.abstractmethod
    def energy(self, unknowns: Any) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def chart(self, unknowns: Any) -> tuple[Callable[[Any], Any], Any]:
        """A linear map to changes in x from variables with a Hessian near 1, and their zero."""


class FreePolarons(Problem):
    """The unknowns are (weights, displacements)."""

    space: Space
    active: Mask

    def energy(self, unknowns: tuple[Array, Array]) -> Float[Array, ""]:
        return self.space.energy(*unknowns, self.active)

    def chart(self, unknowns: tuple[Array, Array]) -> tuple[Callable[[Any], Any], Any]:
        space, active, (weights, displacements) = self.space, self.active, unknowns

        def parts_at(displacements: Array) -> Array:
            return space.parts(space.terms(displacements), space.terms(displacements))

        parts, energy = parts_at(displacements), self.energy(unknowns)
        whitening = whiten(space, Point(displacements, active, weights, energy, energy, parts))
        origin = space.floor - 1e-10 * jnp.max(space.hamiltonian.frequencies)
        values, vectors = diagonalise(*space.pencil(parts, active), active, origin)
        # The last vector is the state itself, along which only the norm would change.
        gaps = jnp.abs(1 - (energy - origin) * values[:-1])
        mixing = active[:, None] * vectors[:, :-1] * (2 * gaps + 1e-14) ** -0.5

        def misfit(displacements: Array) -> Array:
            energies, overlap = space.pencil(parts_at(displacements), active)
            return 2 * (energies - energy * overlap) @ weights

        response = jax.linearize(misfit, displacements)[1]

        def step(whitened: tuple[Array, Array]) -> tuple[Array, Array]:
            # The weights follow the displacements, which decouples the two in the Hessian.
            moved = whitening.step(whitened[1])
            return mixing @ (whitened[0] - response(moved) @ mixing), moved

        return step, (jnp.zeros(len(weights) - 1), jnp.zeros_like(displacements))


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

    def gradient(problem: Problem, whitened: Any) -> Any:
        def energy(y: Any) -> Array:
            return problem.energy(jax.tree.map(jnp.add, unknowns, step(y)))

        return jax.grad(energy)(whitened)

    hessian = jax.linearize(lambda y: gradient(problem, y), zero)[1]
    drive = jax.jvp(lambda problem: gradient(problem, zero), (problem,), (tangents[0],))[1]

    def damped(y: Any) -> Any:
        return jax.tree.map(lambda a, b: a + _DAMPING * b, hessian(y), y)

    def solve(apply: Callable[[Any], Any], target: Any) -> Any:
        solution = cg(apply, target, tol=_AIM, maxiter=MAX_ITERATIONS)[0]
        size = _squared_norm(target)
        miss = _squared_norm(jax.tree.map(jnp.subtract, apply(solution), target))
        good = (size == 0) | (trusted & (miss <= _TRUSTED**2 * size))
        return jax.tree.map(lambda x: jnp.where(good, x, jnp.nan), solution)

    whitened = jax.lax.custom_linear_solve(damped, drive, solve, symmetric=True)
    return unknowns, jax.tree.map(jnp.negative, step(whitened))


@jax.custom_jvp
def minimum(
    energy: Problem, problem: Problem, unknowns: Any, trusted: Bool[Array, ""]
) -> Float[Array, ""]:
    """`energy` at the minimiser of `problem`, which is the same energy with its safeguards.

    The first derivative is the Hellmann-Feynman term alone, and needs no linear solve.
    """
    return energy.energy(unknowns)


@minimum.defjvp
def _minimum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    energy, problem, unknowns, trusted = primals
    at = minimiser(problem, unknowns, trusted)
    change = jax.jvp(lambda energy: energy.energy(at), (energy,), (tangents[0],))[1]

    def flag(_: Any, x: Array) -> Array:
        return jnp.where(trusted | (x == 0), x, jnp.nan)

    # A solve with the identity is JAX's way to declare a function linear, in both modes.
    return minimum(*primals), jax.lax.custom_linear_solve(lambda x: x, change, flag, symmetric=True)


def _squared_norm(tree: Any) -> Float[Array, ""]:
    return jnp.asarray(sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(tree)))
