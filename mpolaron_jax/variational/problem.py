"""The energy as a function of weights and displacements, for the implicit derivative."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..numerics.implicit import Chart, Problem
from ..numerics.pencil import Mask, Weights
from ..numerics.whitening import Whitening
from .metric import whiten
from .space import Displacements, Parts, Point, Space

Unknowns = tuple[Weights, Displacements]

# A mode with a smaller (g/ω)² follows the state, and does not act back on it.
_WEAK = 1e-8

# The energy is quadratic in displacements under this.
_LINEAR = 1e-4

# What stands for the weight of an empty term, so that C δf can describe its response.
_LEAST_WEIGHT = 1e-20

# The chart magnifies no combination of terms with a smaller norm, since it would magnify the
# Hessian's round-off too.
_LIFT = 1e-9

# The weights' eigenproblem is solved about an energy this share of the highest frequency under the
# floor, which keeps it regular where nothing tunnels.
_ORIGIN = 1e-10


class FreePolarons(Problem):
    """The unknowns are (weights, displacements).

    `faint` marks the terms in parts of the system that the state hardly reaches. They are no
    minimum of the energy, but only a basis: their response is the linear one, within the states
    |f⟩ and b†|f⟩.
    """

    space: Space
    active: Mask
    faint: Mask

    def energy(self, unknowns: Unknowns) -> Float[Array, ""]:
        return self._quotient(unknowns, unknowns)

    def gradient(self, unknowns: Unknowns) -> Unknowns:
        """Of the energy less the multiple of C_n δf_n that makes this point exactly stationary.

        What the search leaves of the gradient couples each weight to its displacements, and the
        chart would magnify that without bound where polarons are redundant.
        """
        (weights, displacements), (by_weights, by_displacements) = unknowns, self._slope(unknowns)
        counted = (jnp.abs(weights) > 0) & ~self.faint
        left = by_displacements * jnp.where(counted, 1 / weights, 0.0)[:, None]
        left, start = jax.lax.stop_gradient((left, displacements))
        by_weights -= jnp.sum(left * (displacements - start), axis=1)
        return by_weights, by_displacements - left * weights[:, None]

    def _slope(self, unknowns: Unknowns) -> Unknowns:
        held = jax.lax.stop_gradient(unknowns)
        bra = (
            jnp.where(self.faint, held[0], unknowns[0]),
            jnp.where(self.faint[:, None], held[1], unknowns[1]),
        )
        # H and S are Hermitian, so the ket gives as much as the bra.
        return jax.grad(lambda bra: 2 * self._quotient(bra, unknowns))(bra)

    def sharpen(self, unknowns: Unknowns) -> Unknowns:
        """Solve anew for the displacements of weak modes, on which the energy is quadratic.

        The search fixes them to round-off of the largest. But g ∝ √λ, so a derivative with respect
        to the strength λ of a bath that is switched off multiplies them by 1e15.
        """
        weights, displacements = unknowns
        empty = self.active & self.faint & (jnp.abs(weights) < _LEAST_WEIGHT)
        weights = jnp.where(empty, _LEAST_WEIGHT, weights)
        point = self._point((weights, displacements))

        # A slow mode is displaced by the mean force on it, in every term alike.
        shares = (weights.conj() * (point.parts.overlap.sum(axis=1) @ weights)).real
        static = shares @ self.space.bare_polarons / jnp.sum(shares)
        if self.space.parity is not None:
            static *= self.space.parity.signs > 0
        weak, bright = self._weak_modes(), self.active & ~self.faint
        start = jnp.where(weak, static, displacements)
        whitening = whiten(self.space, point._replace(active=bright), _LIFT)
        slope = jnp.where(bright[:, None], self._slope((weights * bright, start))[1], 0.0)
        step = jnp.where(bright[:, None], whitening.step(whitening.gradient(slope)), 0.0)

        # On a light term, even a weak mode can be displaced far.
        linear = weak & (jnp.max(jnp.abs(step), axis=0) < _LINEAR)
        chosen = linear & (bright[:, None] | (self.space.hamiltonian.bare**2 < _WEAK**2))
        return weights, jnp.where(chosen, start - step, displacements)

    def chart(self, unknowns: Unknowns) -> Chart:
        space, active, (weights, displacements) = self.space, self.active, unknowns
        point = self._point(unknowns)
        energy, whitening = point.energy, whiten(space, point, _LIFT)
        origin = space.floor - _ORIGIN * jnp.max(space.hamiltonian.frequencies)
        values, vectors = (
            space.pencil(point.parts, active)._replace(floor=origin, lift=_LIFT).diagonalise()
        )
        # The last vector is the state itself, along which only the norm would change.
        gaps = jnp.abs(1 - (energy - origin) * values[:-1])
        mixing = active[:, None] * vectors[:, :-1] * (2 * gaps + 1e-14) ** -0.5

        def misfit(bra: Displacements) -> Weights:
            energies, overlap, *_ = space.pencil(self._parts(bra, displacements), active)
            return 2 * weights @ (energies - energy * overlap).conj()

        response = jax.linearize(misfit, displacements)[1]

        def step(whitened: Unknowns) -> Unknowns:
            # The weights follow the displacements, which decouples the two in the Hessian.
            moved = whitening.step(whitened[1])
            mixed = Whitening(mixing[None], jnp.ones((1, len(gaps), 1))).step(whitened[0])[:, 0]
            return mixed - mixing @ (response(moved) @ mixing.conj()), moved

        weak = jnp.broadcast_to(self._weak_modes(), whitening.shape)
        return Chart(step, (jnp.zeros((*whitening.shape[:-2], len(gaps)), bool), weak))

    def _weak_modes(self) -> Bool[Array, " modes"]:
        return self.space.hamiltonian.bare**2 < _WEAK

    def _parts(self, bra: Displacements, ket: Displacements) -> Parts:
        return self.space.parts(self.space.terms(bra), self.space.terms(ket))

    def _point(self, unknowns: Unknowns) -> Point:
        (weights, displacements), energy = unknowns, self.energy(unknowns)
        parts = self._parts(displacements, displacements)
        return Point(displacements, self.active, weights, energy, jnp.zeros(()), parts)

    def _quotient(self, bra: Unknowns, ket: Unknowns) -> Float[Array, ""]:
        """Re ⟨bra|H|ket⟩ / ⟨bra|ket⟩."""
        pairs = jnp.outer(bra[0].conj(), ket[0])
        pencil = self.space.pencil(self._parts(bra[1], ket[1]), self.active)
        return (jnp.sum(pairs * pencil.energies) / jnp.sum(pairs * pencil.overlap)).real
