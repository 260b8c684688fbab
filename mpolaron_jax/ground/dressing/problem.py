"""The linear problem H x = E S x among dressed polarons, whose displacements are held."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion, unfold
from ...numerics.implicit import Chart, Problem
from ...numerics.pencil import Mask, Pencil
from ...numerics.whitening import Whitening
from ...variational.energy import ShiftedHamiltonian, matrix_elements
from .elements import Flat, Geometry, Operator
from .subspace import Basis

# The basis is overcomplete. So the added bosons pay this share of their own energy once more, which
# makes the solution unique; and the preconditioner lifts its blocks by the second share.
PENALTY, _LIFT = 1e-7, 1e-3

# The preconditioner takes no excitation to cost less than this share of the energy scale.
_SOFTEST = 1e-2


# For the derivative: the residual falls only as a power of the iterations, but what is left of it
# lies along combinations of almost no norm, and enters an average squared.
_ATTEMPTS = ((1e-8, 3e-4, 400), (3e-4, 1e-3, 3000))


class Polarons(NamedTuple):
    """What is held while the polarons are dressed. It has no derivative."""

    terms: Expansion
    active: Mask
    bases: list[Basis]

    def project(
        self, vectors: Inexact[Array, "*batch modes"]
    ) -> Inexact[Array, "*batch effective"]:
        parts = zip(self._by_bath(vectors), self.bases, strict=True)
        return jnp.concatenate([part @ basis.T for part, basis in parts], axis=-1)

    def project_diagonal(
        self, values: Float[Array, " modes"]
    ) -> Float[Array, "effective effective"]:
        parts = zip(self._by_bath(values), self.bases, strict=True)
        return jax.scipy.linalg.block_diag(*(basis * part @ basis.T for part, basis in parts))

    def bath_overlaps(self) -> Inexact[Array, "terms kets"]:
        return self._masked(overlaps(self.terms.displacements, unfold(self.terms).displacements))

    def geometry(self) -> Geometry:
        terms, kets = self.terms, unfold(self.terms)
        # Counted from one term, so that a large common displacement costs no digits.
        places = self.project(kets.displacements - terms.displacements[0])
        differences = places - places[: len(terms.weights), None]
        signs = None
        if terms.parity is not None:
            signs = jnp.sign(jnp.diagonal(self.project_diagonal(self.mode_signs())))
        return Geometry(differences, self.system_elements(), signs)

    def mode_signs(self) -> Float[Array, " modes"]:
        parity = self.terms.parity
        return jnp.broadcast_to(
            1.0 if parity is None else parity.signs, self.terms.displacements[0].shape
        )

    def system_elements(self, operator: Any = None) -> Inexact[Array, "terms kets"]:
        """⟨v_n|O|v_m⟩⟨f_n|f_m⟩."""
        kets = unfold(self.terms).vectors.T
        kets = kets if operator is None else operator @ kets
        return self.terms.vectors.conj() @ kets * self.bath_overlaps()

    def hamiltonian(self, hamiltonian: ShiftedHamiltonian) -> Operator:
        """In the notation of `matrix_elements`, a boson is created by ω d_m v_m − g r_m."""
        kets, n = unfold(self.terms), len(self.active)
        distances = kets.displacements - hamiltonian.bare_polarons(kets.vectors)
        pulls = self.project(hamiltonian.frequencies * distances)
        by_bath = hamiltonian.per_mode(jnp.eye(len(self.bases)))
        couplings = self.project(by_bath * hamiltonian.frequencies * hamiltonian.bare)
        fluctuations = jnp.einsum(
            "ni,bmi,bk->nmk", kets.vectors.conj(), hamiltonian.fluctuations(kets.vectors), couplings
        )
        creation = (kets.vectors.conj() @ kets.vectors.T)[..., None] * pulls - fluctuations
        overlap = self.bath_overlaps()[..., None]
        return Operator(
            self._masked(matrix_elements(hamiltonian, self.terms, kets)[0]),
            overlap * creation[:n],
            overlap * creation[:, :n].swapaxes(0, 1).conj(),
            self.project_diagonal(hamiltonian.frequencies),
        )

    def _masked(self, matrix: Array) -> Array:
        return matrix * (self.active[:, None] & jnp.resize(self.active, matrix.shape[1:]))

    def _by_bath(self, vectors: Array) -> list[Array]:
        return jnp.split(vectors, np.cumsum([b.shape[1] for b in self.bases])[:-1], axis=-1)


class DressedProblem(Problem):
    """The unknowns are `Polynomials.flat`. Energies count from that of the bare state."""

    operator: Operator
    geometry: Geometry
    active: Mask
    scale: Float[Array, ""]  # of the energy
    floor: Float[Array, ""]  # lies under every energy

    def apply(self, state: Flat) -> tuple[Flat, Flat]:
        """H x with the penalty, and S x."""
        energies, overlap = self.geometry.apply(self.operator, state)
        return energies + self.penalties() * state, overlap

    def penalties(self) -> Float[Array, "terms coefficients"]:
        bosons = jax.lax.stop_gradient(self._boson_energies())
        own = jax.lax.stop_gradient(jnp.abs(jnp.diagonal(self.operator.scalar)))
        return PENALTY * (bosons > 0) * (bosons + own[:, None] + self.scale) * self.active[:, None]

    def energy(self, unknowns: Flat) -> Float[Array, ""]:
        energies, overlap = self.apply(unknowns)
        return jnp.vdot(unknowns, energies).real / jnp.vdot(unknowns, overlap).real

    def gradient(self, unknowns: Flat) -> Flat:
        energies, overlap = self.apply(unknowns)
        norm = jnp.vdot(unknowns, overlap).real
        energy = jnp.vdot(unknowns, energies).real / norm
        return 2 * (energies - energy * overlap).conj() / norm

    def chart(self, unknowns: Flat) -> Chart:
        whitening = self.whiten()
        return Chart(whitening.step, jnp.zeros(whitening.shape, bool), _ATTEMPTS)

    def whiten(self) -> Whitening:
        """One eigenproblem among the polarons for each parity inverts the block of any boson."""
        n, signs = len(self.active), self.geometry.signs
        kinds: list[tuple[float, Bool[Array, " coefficients"] | bool]] = [(0.0, True)]
        if signs is not None:
            signs = jnp.concatenate([jnp.ones(1), signs, jnp.outer(signs, signs).ravel()])
            kinds = [(sign, signs == sign) for sign in (1.0, -1.0)]
        own = jnp.abs(jnp.diagonal(self.operator.scalar)) + 2 * self.scale
        bases, scales = [], []
        for sign, chosen in kinds:
            energies, overlap = (
                x[:, :n] + sign * x[:, -n:] for x in (self.operator.scalar, self.geometry.overlap)
            )
            energies += _LIFT * jnp.diag(own * self.active)
            overlap += _LIFT * jnp.diag(self.active)
            values, vectors = Pencil(energies, overlap, self.active, self.floor).diagonalise()
            values = jnp.abs(values)[:, None]
            curvatures = jnp.abs(1 + self.floor * values)
            curvatures += values * (self._boson_energies() + _SOFTEST * self.scale)
            bases.append(self.active[:, None] * vectors)
            scales.append(chosen * jax.lax.rsqrt(curvatures))
        return Whitening(jnp.stack(bases), jnp.stack(scales))

    def _boson_energies(self) -> Float[Array, " coefficients"]:
        omega = jnp.diagonal(self.operator.hopping)
        return jnp.concatenate([jnp.zeros(1), omega, (omega[:, None] + omega).ravel()])
