"""Variables in which the energy's Hessian is close to the identity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .space import Displacements, Point, Space
from .weights import Pencil

History = Float[Array, "history variables"]


class Whitening(NamedTuple):
    """δf = basis @ (scales × y), with one basis for each parity that the modes have."""

    bases: Float[Array, "kinds terms terms"]
    inverses: Float[Array, "kinds terms terms"]
    scales: Float[Array, "kinds terms modes"]  # zero on the modes of another kind

    def step(self, whitened: Float[Array, " variables"]) -> Displacements:
        """From y, which is flat, to δf."""
        return jnp.sum(self.bases @ (self.scales * whitened.reshape(self.scales.shape[1:])), axis=0)

    def gradient(self, raw: Displacements) -> Float[Array, " variables"]:
        """From ∂E/∂f to ∂E/∂y."""
        return jnp.sum(self.scales * (self.bases.mT @ raw), axis=0).ravel()

    def carry_over(
        self, old: "Whitening", steps: History, gradients: History
    ) -> tuple[History, History]:
        """Steps and gradients in the variables of `old`, rewritten in these."""

        def rewrite(rows: History, first: Array, matrices: Array, last: Array) -> History:
            shaped = rows.reshape(len(rows), 1, *first.shape[1:])
            return jnp.sum(last * (matrices @ (first * shaped)), axis=1).reshape(rows.shape)

        forward, backward = self.inverses @ old.bases, self.bases.mT @ old.inverses.mT
        return (
            rewrite(steps, old.scales, forward, _reciprocal(self.scales)),
            rewrite(gradients, _reciprocal(old.scales), backward, self.scales),
        )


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
        energies, overlap, *_ = space.pencil(point.parts, point.active, sign)
        if space.parity is not None:
            # A term that is its own mirror image vanishes in the other sector.
            lift = 1e-6 * jnp.diag(point.active * jnp.abs(jnp.diagonal(point.parts.overlap[:, 1])))
            energies, overlap = energies + lift * point.parts.energies[:, 0], overlap + lift
        values, vectors = Pencil(energies, overlap, point.active, origin).diagonalise()
        gaps = jnp.abs(1 - (point.energy - origin) * values)
        curvatures = gaps[:, None] + jnp.abs(values)[:, None] * frequencies
        bases.append(inverse_weights[:, None] * vectors)
        inverses.append(vectors.T @ (energies - origin * overlap) * point.weights)
        scales.append(jnp.where(chosen, jax.lax.rsqrt(2 * curvatures + 1e-14), 0.0))
    return Whitening(jnp.stack(bases), jnp.stack(inverses), jnp.stack(scales))
