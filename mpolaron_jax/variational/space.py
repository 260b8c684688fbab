"""The variational problem as the optimisers see it: displacements in, best weights out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..ansatz.expansion import Expansion, Parity, unfold
from ..numerics.pencil import Mask, Pencil, Weights, guarded, quadratic
from .energy import ShiftedHamiltonian, matrix_elements

Displacements = Inexact[Array, "terms modes"]

# A polaron with its mirror image counts as absent if their sum has a smaller squared norm.
_ABSENT = 1e-6

# Inverse iteration needs a shift under the new energy. It is put so many expected falls, and so
# many round-offs, under the old one.
_FALLS, _NOISES = 3, 100


class Parts(NamedTuple):
    """H and S with the ket's own terms, and with their mirror images if there is a parity."""

    energies: Inexact[Array, "n images m"]
    overlap: Inexact[Array, "n images m"]


class Point(NamedTuple):
    """Displacements with the weights that suit them best."""

    position: Displacements
    active: Mask
    weights: Weights
    energy: Float[Array, ""]
    noise: Float[Array, ""]  # the round-off in `energy`
    parts: Parts


class Space(eqx.Module):
    """A fixed number of slots for terms |v_n⟩|f_n⟩, of which any may be inactive.

    Masking, not reshaping, lets one compiled program grow a state. Energies count from that of
    the best bare polaron, so that relative tolerances apply to what tunnelling adds to it.
    """

    hamiltonian: ShiftedHamiltonian
    vectors: Inexact[Array, "terms levels"]
    parity: Parity | None
    zero: Float[Array, ""]  # the shifted energy from which energies count
    floor: Float[Array, ""]  # lies under every energy
    n_polarons: int = eqx.field(static=True)

    @property
    def bare_polarons(self) -> Displacements:
        return self.hamiltonian.bare_polarons(self.vectors).astype(self.vectors.dtype)

    @property
    def n_levels(self) -> int:
        """Those that carry polarons; with a parity, not their mirror images."""
        return len(self.vectors) // self.n_polarons

    @property
    def levels(self) -> np.ndarray:
        """The level of each slot. The slots of one level are adjacent."""
        return np.arange(len(self.vectors)) // self.n_polarons

    def means(self, operator: Inexact[Array, "levels levels"]) -> Float[Array, " terms"]:
        """⟨v|O|v⟩ for each slot's vector."""
        return jnp.sum(self.vectors.conj() @ operator * self.vectors, axis=1).real

    def bare_polarons_exist(self) -> Mask:
        """A level that is its own mirror image may have no bare polaron in this sector."""
        if self.parity is None:
            return jnp.ones(len(self.vectors), bool)
        mirrored = self.means(self.parity.system)
        distances = jnp.sum((self.bare_polarons.real * (1 - self.parity.signs)) ** 2, axis=1)
        return 1 + mirrored * jnp.exp(-distances / 2) > _ABSENT

    def with_system_change(self, change: Inexact[Array, "levels levels"]) -> "Space":
        """The same slots with a Hermitian matrix added to H_S."""
        system = self.hamiltonian.system + change
        floor = self.floor + 2 * jnp.minimum(jnp.linalg.eigvalsh(change)[0], 0.0)
        return eqx.tree_at(lambda s: (s.hamiltonian.system, s.floor), self, (system, floor))

    def terms(self, displacements: Displacements, vectors: Array | None = None) -> Expansion:
        vectors = self.vectors if vectors is None else vectors
        return Expansion(jnp.ones(len(vectors)), displacements, vectors, self.parity)

    def empty_point(self) -> Point:
        """A point without terms, whose energy is infinite. It starts a loop."""
        n, dtype, images = len(self.vectors), self.vectors.dtype, 1 + (self.parity is not None)
        position, part = (
            jnp.zeros((n, len(self.hamiltonian.bare)), dtype),
            jnp.zeros((n, images, n), dtype),
        )
        energy, noise = jnp.asarray(jnp.inf, float), jnp.zeros(())
        return Point(
            position, jnp.zeros(n, bool), jnp.zeros(n, dtype), energy, noise, Parts(part, part)
        )

    def parts(self, bra: Expansion, ket: Expansion) -> Parts:
        shape = len(bra.weights), -1, len(ket.weights)
        both = matrix_elements(self.hamiltonian, bra, unfold(ket))
        return Parts(*(matrix.reshape(shape) for matrix in both))

    def pencil(self, parts: Parts, active: Mask, sign: float = 1.0) -> Pencil:
        """H and S among the active terms, in the state's own parity sector or (−1) the other."""
        signs = np.array([[1.0], [sign]])[: parts.overlap.shape[1]]
        both = (jnp.sum(signs * x, axis=1) for x in parts)
        energies, overlap = (jnp.where(active[:, None] & active, x, 0.0) for x in both)
        return Pencil(energies, overlap, active, self.floor)

    def relax(
        self,
        displacements: Displacements,
        active: Mask,
        near: Point | None = None,
        fall: Array | float = 0.0,
    ) -> Point:
        """Solve H C = E S C. The energy's gradient is exact, but not its higher derivatives.

        Given a point `near` these displacements, and about how far the energy will `fall` from
        there, its weights are only updated.
        """
        # H and S are Hermitian, so the derivative through the ket equals that through the bra.
        fixed = jax.lax.stop_gradient(displacements)
        parts = self.parts(self.terms(displacements), self.terms(fixed))
        moving = self.pencil(parts, active)
        pencil = jax.lax.stop_gradient(moving)
        if near is None:
            weights = pencil.lowest()
        else:
            origin = near.energy - _FALLS * fall - _NOISES * near.noise
            updated = pencil.update(near.weights, origin)
            weights = jax.lax.cond(jnp.all(jnp.isfinite(updated)), lambda: updated, pencil.lowest)
        weights *= jax.lax.rsqrt(quadratic(weights, pencil.overlap))
        energy = quadratic(weights, pencil.energies)
        misfit = quadratic(weights, moving.energies - energy * moving.overlap)
        energy, noise = guarded(energy, weights, pencil.energies, pencil.overlap)
        return Point(displacements, active, weights, _with_slope(energy, 2 * misfit), noise, parts)


@jax.custom_jvp
def _with_slope(value: Array, changing: Array) -> Array:
    """`value`, with the derivative of `changing`."""
    return value


_with_slope.defjvp(lambda primals, tangents: (primals[0], tangents[1]))
