"""Comparing independent searches."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._support.printing import Printable
from ..numerics.flags import without_derivative

MAX_RESTARTS = 1_000_000

# By this share of the energy, a search that has not converged must be lower to win.
_MARGIN = 1e-9


class Restarts(Printable):
    """What the independent searches of one solve found.

    Attributes:
        energies, shifted_energies: of each search. Only the winner's have a derivative.
        agreeing: how many reached the lowest energy, the winner included.
    """

    energies: Float[Array, "*batch restarts"]
    shifted_energies: Float[Array, "*batch restarts"]
    agreeing: Int[Array, "*batch"]


def lowest(
    energies: Float[Array, " restarts"], converged: Bool[Array, " restarts"], scale: Array
) -> Int[Array, ""]:
    handicapped = energies + ~converged * _MARGIN * scale
    return jnp.argmin(jnp.where(jnp.isnan(handicapped), jnp.inf, handicapped))


def report(
    found: Float[Array, " restarts"],
    winner: Int[Array, ""],
    shifted: Float[Array, ""],
    shift: Float[Array, ""],
    tolerance: Float[Array, ""],
) -> Restarts:
    """`found` are the searches' energies from any one origin; the winner's is really `shifted`."""
    others = jnp.arange(len(found)) != winner
    above = jax.lax.stop_gradient(jnp.where(others, found - found[winner], 0.0))
    energies = without_derivative(shifted + above, others)
    return Restarts(energies - shift, energies, jnp.sum(above <= tolerance))
