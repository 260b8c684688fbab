"""The energy as a function of weights and displacements, for the implicit derivative."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..numerics.implicit import Problem
from ..numerics.pencil import Mask
from .metric import whiten
from .space import Parts, Point, Space


class FreePolarons(Problem):
    """The unknowns are (weights, displacements)."""

    space: Space
    active: Mask

    def energy(self, unknowns: tuple[Array, Array]) -> Float[Array, ""]:
        return self._quotient(unknowns, unknowns)

    def gradient(self, unknowns: tuple[Array, Array]) -> tuple[Array, Array]:
        # H and S are symmetric, so the ket gives as much as the bra.
        return jax.grad(lambda bra: 2 * self._quotient(bra, unknowns))(unknowns)

    def _quotient(self, bra: tuple[Array, Array], ket: tuple[Array, Array]) -> Float[Array, ""]:
        """⟨bra|H|ket⟩ / ⟨bra|ket⟩."""
        space, pairs = self.space, jnp.outer(bra[0], ket[0])
        pencil = space.pencil(space.parts(space.terms(bra[1]), space.terms(ket[1])), self.active)
        return jnp.sum(pairs * pencil.energies) / jnp.sum(pairs * pencil.overlap)

    def chart(self, unknowns: tuple[Array, Array]) -> tuple[Callable[[Any], Any], Any]:
        space, active, (weights, displacements) = self.space, self.active, unknowns

        def parts_at(bra: Array) -> Parts:
            return space.parts(space.terms(bra), space.terms(displacements))

        parts, energy = parts_at(displacements), self.energy(unknowns)
        whitening = whiten(space, Point(displacements, active, weights, energy, energy, parts))
        origin = space.floor - 1e-10 * jnp.max(space.hamiltonian.frequencies)
        values, vectors = space.pencil(parts, active)._replace(floor=origin).diagonalise()
        # The last vector is the state itself, along which only the norm would change.
        gaps = jnp.abs(1 - (energy - origin) * values[:-1])
        mixing = active[:, None] * vectors[:, :-1] * (2 * gaps + 1e-14) ** -0.5

        def misfit(bra: Array) -> Array:
            energies, overlap, *_ = space.pencil(parts_at(bra), active)
            half = energies - energy * overlap
            return 2 * (half + half.T) @ weights

        response = jax.linearize(misfit, displacements)[1]

        def step(whitened: tuple[Array, Array]) -> tuple[Array, Array]:
            # The weights follow the displacements, which decouples the two in the Hessian.
            moved = whitening.step(whitened[1])
            return mixing @ (whitened[0] - response(moved) @ mixing), moved

        return step, (jnp.zeros(len(weights) - 1), jnp.zeros_like(displacements))
