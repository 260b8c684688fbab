"""The lowest solution of H x = E S x by LOBPCG (Knyazev, 2001), for a singular S too."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

# Among the three trial vectors, combinations of a smaller squared norm are round-off.
_DEPENDENT = 1e-13

# Past the tolerance, the iteration goes on while the misfit is under a third of its mean over so
# many steps, down to this share of the tolerance.
_MEMORY, _FURTHEST = 10, 1e-8

Vector = Inexact[Array, "rows columns"]
Triple = tuple[Vector, Vector, Vector]  # x, H x and S x


class _State(NamedTuple):
    solution: Triple
    momentum: Triple
    misfit: Float[Array, ""]
    mean_misfit: Float[Array, ""]  # geometric, over about `_MEMORY` steps
    steps: Int[Array, ""]


def lobpcg(
    apply: Callable[[Vector], tuple[Vector, Vector]],
    precondition: Callable[[Vector], Vector],
    start: Vector,
    tolerance: Float[Array, ""],
    most: Int[Array, ""],
    free_steps: int = 0,
) -> tuple[Vector, Bool[Array, ""], Int[Array, ""]]:
    """The solution, with x†S x = 1; whether it converged; and the steps taken.

    It has converged when r†M r is under `tolerance`, for the residual r and the preconditioner M.
    That is about the energy left to gain. It goes on beyond that while it still falls quickly, and
    for `free_steps` in any case.
    """

    def step(state: _State) -> _State:
        x, energies, overlap = state.solution
        residual = energies - jnp.vdot(x, energies).real * overlap
        # The first step takes the start as its direction, so that `apply` compiles only once.
        direction = jnp.where(state.steps == 0, start, precondition(residual))
        misfit = jnp.where(state.steps == 0, jnp.inf, jnp.abs(jnp.vdot(residual, direction)))
        trials = state.solution, (direction, *apply(direction)), state.momentum
        mixing = _lowest_mixture(trials) * jnp.where(misfit > 0, 1, jnp.arange(3) == 0)
        momentum = jax.tree.map(lambda new, old: mixing[1] * new + mixing[2] * old, *trials[1:])
        solution = jax.tree.map(lambda x, p: mixing[0] * x + p, state.solution, momentum)
        momentum = jax.tree.map(lambda p: p * (state.steps > 0), momentum)
        mean = state.mean_misfit ** (1 - 1 / _MEMORY) * misfit ** (1 / _MEMORY)
        mean = jnp.where(state.steps <= 1, misfit, mean)
        return _State(solution, momentum, misfit, mean, state.steps + 1)

    def going(state: _State) -> Bool[Array, ""]:
        cheap = (state.misfit < state.mean_misfit / 3) | (state.steps < free_steps)
        cheap &= state.misfit > _FURTHEST * tolerance
        return ((state.misfit > tolerance) | cheap) & (state.steps <= most)

    nothing, infinity = (jnp.zeros_like(start),) * 3, jnp.asarray(jnp.inf)
    first = _State(nothing, nothing, infinity, infinity, jnp.asarray(0))
    last = jax.lax.while_loop(going, step, first)
    return last.solution[0], last.misfit <= tolerance, last.steps - 1


def _lowest_mixture(trials: tuple[Triple, ...]) -> Inexact[Array, "3"]:
    vectors, energies, overlap = (jnp.stack([t[i].ravel() for t in trials]) for i in range(3))
    energies, overlap = vectors.conj() @ energies.T, vectors.conj() @ overlap.T
    norms = jnp.diagonal(overlap).real
    units = jnp.where(norms > 1e-200, jax.lax.rsqrt(norms), 0.0)
    sizes, basis = jnp.linalg.eigh(overlap * units * units[:, None])
    present = sizes > _DEPENDENT
    basis = units[:, None] * basis * jnp.where(present, jax.lax.rsqrt(sizes), 0.0)
    reduced = basis.conj().T @ energies @ basis
    absent = jnp.diag(~present * (4 * jnp.max(jnp.abs(reduced)) + 1e-200))
    return basis @ jnp.linalg.eigh(reduced + absent)[1][:, 0]
