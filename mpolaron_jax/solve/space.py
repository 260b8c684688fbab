"""The variational problem as the optimisers see it: displacements in, best weights out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from ..ansatz.expansion import Expansion, Parity, unfold
from ..functional import ShiftedHamiltonian, matrix_elements

Displacements = Float[Array, "terms modes"]
Mask = Bool[Array, " terms"]
Matrix = Float[Array, "terms terms"]

# When polarons merge their weights grow without bound, and round-off then finds "energies" far
# under the true one. So a step is refused once Σ|C| passes this.
MAX_WEIGHT = 300.0


class Point(NamedTuple):
    """Displacements with the weights that suit them best."""

    position: Displacements
    active: Mask
    weights: Float[Array, " terms"]
    energy: Float[Array, ""]
    noise: Float[Array, ""]  # the round-off in `energy`
    parts: Float[Array, "2 images terms terms"]  # as `Space.parts` gives them


class Space(eqx.Module):
    """A fixed number of slots for terms |v_n⟩|f_n⟩, of which any may be inactive.

    Masking, not reshaping, lets one compiled program grow a state. Energies count from that of
    the best bare polaron, so that relative tolerances apply to what tunnelling adds to it.
    """

    hamiltonian: ShiftedHamiltonian
    vectors: Float[Array, "terms levels"]
    parity: Parity | None
    zero: Float[Array, ""]  # the shifted energy from which energies count
    floor: Float[Array, ""]  # lies under every energy
    n_polarons: int = eqx.field(static=True)

    @property
    def bare_polarons(self) -> Displacements:
        return self.hamiltonian.bare_polarons(self.vectors)

    @property
    def levels(self) -> np.ndarray:
        """The level of each slot. The slots of one level are adjacent."""
        return np.arange(len(self.vectors)) // self.n_polarons

    def terms(self, displacements: Displacements, vectors: Array | None = None) -> Expansion:
        vectors = self.vectors if vectors is None else vectors
        return Expansion(jnp.ones(len(vectors)), displacements, vectors, self.parity)

    def parts(self, bra: Expansion, ket: Expansion) -> Float[Array, "2 images n m"]:
        """H and S with the ket's own terms, and with their mirror images if there is a parity."""
        both = jnp.stack(matrix_elements(self.hamiltonian, bra, unfold(ket)))
        return both.reshape(2, len(bra.weights), -1, len(ket.weights)).swapaxes(1, 2)

    def pencil(
        self, parts: Array, active: Mask, sign: Array | float = 1.0
    ) -> tuple[Matrix, Matrix]:
        """H and S among the active terms, in the state's own parity sector or (−1) the other."""
        both = parts[:, 0] if self.parity is None else parts[:, 0] + sign * parts[:, 1]
        energies, overlap = jnp.where(active[:, None] & active, both, 0.0)
        return energies, overlap

    def energy(
        self, weights: Array, displacements: Displacements, active: Mask
    ) -> Float[Array, ""]:
        terms = self.terms(displacements)
        energies, overlap = self.pencil(self.parts(terms, terms), active)
        return quotient(weights, energies, overlap)

    def relax(self, displacements: Displacements, active: Mask) -> Point:
        """Solve H C = E S C. The weights carry no derivative, which leaves the gradient exact."""
        terms = self.terms(displacements)
        parts = self.parts(terms, terms)
        energies, overlap = self.pencil(parts, active)
        fixed = jax.lax.stop_gradient((energies, overlap))
        inverse, reduced = _reduce(*fixed, active, self.floor)
        # One more product with the matrix gives tiny weights their relative accuracy.
        top = jnp.linalg.eigh(reduced, symmetrize_input=False)[1][:, -1]
        weights = inverse.T @ (reduced @ top)
        weights *= jax.lax.rsqrt(weights @ fixed[1] @ weights)
        energy = quotient(weights, energies, overlap)
        return Point(displacements, active, weights, *guarded(energy, weights, *fixed), parts)


def guarded(
    energy: Float[Array, ""], weights: Float[Array, " terms"], energies: Matrix, overlap: Matrix
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The energy, infinite if these normalised weights are too large, and its round-off."""
    sizes = jnp.abs(weights)
    noise = 2e-15 * quadratic(sizes, jnp.abs(energies) + jnp.abs(energy * overlap))
    sound = jnp.sum(sizes) < MAX_WEIGHT  # false for NaN too
    return jnp.where(sound, energy, jnp.inf), noise


def quadratic(weights: Float[Array, " terms"], matrix: Matrix) -> Float[Array, ""]:
    return jnp.sum(weights[:, None] * matrix * weights)


def quotient(
    weights: Float[Array, " terms"], energies: Matrix, overlap: Matrix
) -> Float[Array, ""]:
    return quadratic(weights, energies) / quadratic(weights, overlap)


def diagonalise(
    energies: Matrix, overlap: Matrix, active: Mask, origin: Float[Array, ""]
) -> tuple[Float[Array, " terms"], Matrix]:
    """μ ascending and U, with Uᵀ(H − origin S)U = 1 and UᵀSU = μ. So μ = 1/(E − origin)."""
    inverse, reduced = _reduce(energies, overlap, active, origin)
    values, vectors = jnp.linalg.eigh(reduced, symmetrize_input=False)
    return values, inverse.T @ vectors


def _reduce(
    energies: Matrix, overlap: Matrix, active: Mask, origin: Array
) -> tuple[Matrix, Matrix]:
    # Factoring H − origin S, and not S, resolves levels that lie many decades under the largest
    # entries of H, and lifting its diagonal just over round-off takes care of a singular S.
    positive = energies - origin * overlap
    diagonal = jnp.where(active, positive * (1 + 1e-14), 1.0)
    positive = jnp.where(np.eye(len(active), dtype=bool), diagonal, positive)
    factor = jax.lax.linalg.cholesky(positive, symmetrize_input=False)
    inverse = solve_triangular(factor, jnp.eye(len(active)), lower=True)
    return inverse, inverse @ overlap @ inverse.T
