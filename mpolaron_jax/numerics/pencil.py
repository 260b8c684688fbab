"""The generalised eigenproblem H C = E S C, among the active terms of a state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Inexact

from .products import product

Mask = Bool[Array, " terms"]
Matrix = Inexact[Array, "terms terms"]
Weights = Inexact[Array, " terms"]

# When polarons merge their weights grow without bound, and round-off then finds "energies" far
# under the true one. So a step is refused once Σ|C| passes this.
MAX_WEIGHT = 300.0

# The share by which the diagonal is raised before a factorisation: just over round-off.
LIFT = 1e-14

# The round-off of a sum, as a share of the sum of its terms' sizes: ten times the machine's.
_ROUND_OFF = 2e-15


class Pencil(NamedTuple):
    """H and S, which are zero outside the `active` terms. `floor` lies under every energy."""

    energies: Matrix
    overlap: Matrix
    active: Mask
    floor: Float[Array, ""]
    lift: float = LIFT

    def diagonalise(self) -> tuple[Float[Array, " terms"], Matrix]:
        """μ ascending and U, with U†(H − floor S)U = 1 and U†SU = μ. So μ = 1/(E − floor)."""
        root = self._inverse_root(self.floor)
        values, vectors = jnp.linalg.eigh(
            product(product(root, self.overlap), root.conj().T), symmetrize_input=False
        )
        return values, product(root.conj().T, vectors)

    def lowest(self) -> Weights:
        """The lowest solution, not normalised."""
        if len(self.active) == 1:
            return jnp.ones(1, self.overlap.dtype)
        root = self._inverse_root(self.floor)
        reduced = product(product(root, self.overlap), root.conj().T)
        top = jnp.linalg.eigh(reduced, symmetrize_input=False)[1][:, -1]
        # One more product with the matrix gives tiny weights their relative accuracy.
        return product(root.conj().T, product(reduced, top))

    def update(self, weights: Weights, origin: Float[Array, ""]) -> Weights:
        """Two inverse iterations towards the lowest solution, at a small part of its cost.

        Each shrinks the error by (E₀ − origin)/(E₁ − origin). If any solution lies under `origin`
        the factorisation fails and gives NaN, so the iteration cannot linger on an excited one.
        """
        root = self._inverse_root(origin)
        for _ in range(2):
            weights = product(root.conj().T, product(root, product(self.overlap, weights)))
        return weights / jnp.max(jnp.abs(weights))

    def _inverse_root(self, origin: Float[Array, ""]) -> Matrix:
        """R with R†R = (H − origin S)⁻¹."""
        # Factoring this, and not S, resolves levels that lie many decades under the largest entries
        # of H. Lifting the diagonal takes care of a singular S. The lift does
        # not depend on the origin, so that `update` and `lowest` solve the same problem.
        lift = jnp.where(self.active, self.lift * (self.energies - self.floor * self.overlap), 1.0)
        positive = self.energies - origin * self.overlap
        positive += jnp.where(np.eye(len(self.active), dtype=bool), lift, 0.0)
        factor = jax.lax.linalg.cholesky(positive, symmetrize_input=False)
        return solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True)


def guarded(
    energy: Float[Array, ""], weights: Weights, energies: Matrix, overlap: Matrix
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The energy, infinite if these normalised weights are too large, and its round-off."""
    sizes = jnp.abs(weights)
    noise = _ROUND_OFF * quadratic(sizes, jnp.abs(energies) + jnp.abs(energy * overlap))
    sound = jnp.sum(sizes) < MAX_WEIGHT  # false for NaN too
    return jnp.where(sound, energy, jnp.inf), noise


def quadratic(weights: Weights, matrix: Matrix) -> Float[Array, ""]:
    return jnp.sum(weights.conj()[:, None] * matrix * weights).real
