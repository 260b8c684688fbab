"""Variables in which the energy's Hessian is close to the identity."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .space import Displacements, Point, Space, diagonalise


class Whitening(NamedTuple):
    """δf = basis @ (scales × y), with one basis for each parity that the modes have."""

    bases: Float[Array, "kinds terms terms"]
    inverses: Float[Array, "kinds terms terms"]
    scales: Float[Array, "kinds terms modes"]  # zero on the modes of another kind

    def step(self, whitened: Displacements) -> Displacements:
        """From y to δf."""
        return jnp.sum(self.bases @ (self.scales * whitened), axis=0)

    def gradient(self, raw: Displacements) -> Displacements:
        """From ∂E/∂f to ∂E/∂y."""
        return jnp.sum(self.scales * (self.bases.mT @ raw), axis=0)

    def carry_over(
        self,
        old: "Whitening",
        steps: Float[Array, "history terms modes"],
        gradients: Float[Array, "history terms modes"],
    ) -> tuple[Float[Array, "history terms modes"], Float[Array, "history terms modes"]]:
        """Steps and gradients in the variables of `old`, rewritten in these."""
        forward, backward = self.inverses @ old.bases, self.bases.mT @ old.inverses.mT
        steps = _reciprocal(self.scales) * (forward @ (old.scales * steps[:, None]))
        gradients = self.scales * (backward @ (_reciprocal(old.scales) * gradients[:, None]))
        return steps.sum(axis=1), gradients.sum(axis=1)


def _reciprocal(x: Float[Array, "..."], least: float = 0.0) -> Float[Array, "..."]:
    return jnp.where(jnp.abs(x) > least, 1 / x, 0.0)


def whiten(space: Space, point: Point) -> Whitening:
    """Invert the Hessian's block for each mode, 2 diag(C) [ω_k S' + H' − E S'] diag(C).

    H' and S' are taken between the states b_k†|v_n⟩|f_n⟩, whose parity is the opposite one if the
    mode is odd. One eigenproblem for each parity diagonalises every block.
    """
    frequencies = space.hamiltonian.frequencies
    # Midway between the scales, so that round-off spares both the lowest and the highest levels.
    origin = space.floor - 1e-6 * jnp.max(frequencies)
    inverse_weights = _reciprocal(point.weights, least=1e-24)
    kinds: list[tuple[float, Array | bool]]
    if space.parity is None or space.parity.signs.ndim == 0:
        kinds = [(-1.0, True)]
    else:
        kinds = [(sign, space.parity.signs == sign) for sign in (-1.0, 1.0)]
    bases, scales, inverses = [], [], []
    for sign, chosen in kinds:
        energies, overlap = space.pencil(point.parts, point.active, sign)
        if space.parity is not None:
            # A term that is its own mirror image vanishes in the other sector.
            lift = 1e-6 * jnp.diag(point.active * jnp.abs(jnp.diagonal(point.parts[1, 1])))
            energies, overlap = energies + lift * point.parts[0, 0], overlap + lift
        values, vectors = diagonalise(energies, overlap, point.active, origin)
        gaps = jnp.abs(1 - (point.energy - origin) * values)
        curvatures = gaps[:, None] + jnp.abs(values)[:, None] * frequencies
        bases.append(inverse_weights[:, None] * vectors)
        inverses.append(vectors.T @ (energies - origin * overlap) * point.weights)
        scales.append(jnp.where(chosen, (2 * curvatures + 1e-14) ** -0.5, 0.0))
    return Whitening(jnp.stack(bases), jnp.stack(inverses), jnp.stack(scales))
