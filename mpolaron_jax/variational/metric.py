"""The blocks of the energy's Hessian, one for each mode, and the variables that whiten them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.pencil import LIFT, Pencil
from ..numerics.whitening import Whitening
from .space import Point, Space

# The eigenproblem is solved about an energy this share of the highest frequency under the floor.
# That is midway between the scales, so round-off spares both the lowest and the highest levels.
_ORIGIN = 1e-6

# The displacements of a term with a smaller weight are not moved.
_WEIGHTLESS = 1e-24

# A term that is its own mirror image vanishes in the other sector. It keeps this share of its norm.
_LEAST_NORM = 1e-6

# Added to each curvature, as a bound on the scale of a direction without one.
_LEAST_CURVATURE = 1e-14


def whiten(space: Space, point: Point, lift: float = LIFT) -> Whitening:
    """Invert the Hessian's block for each mode, 2 diag(C*) [ω_k S' + H' − E S'] diag(C).

    H' and S' are taken between the states b_k†|v_n⟩|f_n⟩, whose parity is the opposite one if the
    mode is odd. One eigenproblem for each parity diagonalises every block.
    """
    frequencies = space.hamiltonian.frequencies
    origin = space.floor - _ORIGIN * jnp.max(frequencies)
    inverse_weights = jnp.where(jnp.abs(point.weights) > _WEIGHTLESS, 1 / point.weights, 0.0)
    kinds: list[tuple[float, Array | bool]]
    if space.parity is None or space.parity.signs.ndim == 0:
        kinds = [(-1.0, True)]
    else:
        kinds = [(sign, space.parity.signs == sign) for sign in (-1.0, 1.0)]
    bases, scales = [], []
    for sign, chosen in kinds:
        energies, overlap, *_ = space.pencil(point.parts, point.active, sign)
        if space.parity is not None:
            apart = _LEAST_NORM * jnp.diag(
                point.active * jnp.abs(jnp.diagonal(point.parts.overlap[:, 1]))
            )
            energies, overlap = energies + apart * point.parts.energies[:, 0], overlap + apart
        values, vectors = Pencil(energies, overlap, point.active, origin, lift).diagonalise()
        gaps = jnp.abs(1 - (point.energy - origin) * values)
        curvatures = gaps[:, None] + jnp.abs(values)[:, None] * frequencies
        bases.append(inverse_weights[:, None] * vectors)
        scales.append(jnp.where(chosen, jax.lax.rsqrt(2 * curvatures + _LEAST_CURVATURE), 0.0))
    return Whitening(jnp.stack(bases), jnp.stack(scales))
