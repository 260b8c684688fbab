"""The Gauss rule of a measure on many points."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Points = Float[Array, " points"]
Nodes = Float[Array, " nodes"]

_BREAKDOWN = 1e-13  # a Lanczos vector this short is round-off: the measure has no more points
_TINY = 1e-150  # the smallest divisor whose square does not underflow


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def gauss_rule(points: Points, masses: Points, n_nodes: int) -> tuple[Nodes, Nodes]:
    """Rising nodes, and weights, that sum every polynomial of degree under 2 `n_nodes` exactly.

    The points should be of order one. Nodes that the measure has no use for get no weight.
    """
    return _ritz(points, masses, n_nodes)[:2]


def _ritz(points: Points, masses: Points, n_nodes: int) -> tuple[Nodes, Nodes, Array]:
    """Lanczos's iteration on diag(points), from √masses; also the Ritz vectors."""
    total = masses.sum()

    def extend(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, vector = state
        for _ in range(2):  # a second Gram-Schmidt pass restores orthogonality to round-off
            vector -= (basis @ vector) @ basis
        size = jnp.linalg.norm(vector)
        vector = jnp.where(size > _BREAKDOWN, vector / size, 0.0)
        return basis.at[j].set(vector), points * vector

    start = jnp.sqrt(masses / jnp.where(total > 0, total, 1.0))
    basis = jax.lax.fori_loop(0, n_nodes, extend, (jnp.zeros((n_nodes, len(points))), start))[0]
    unused = jnp.diag(~basis.any(axis=1)) * jnp.max(jnp.where(masses > 0, points, 1.0))
    nodes, rotation = jnp.linalg.eigh((basis * points) @ basis.T + unused)
    return nodes, total * rotation[0] ** 2, basis.T @ rotation


@gauss_rule.defjvp
def _gauss_rule_jvp(
    n_nodes: int, primals: tuple[Points, Points], tangents: tuple[Points, Points]
) -> tuple[tuple[Nodes, Nodes], tuple[Nodes, Nodes]]:
    """The rule must stay exact for ℓ_k² and (x − x_k) ℓ_k², with Lagrange's polynomials ℓ_k."""
    (points, masses), (d_points, d_masses) = primals, tangents
    nodes, weights, vectors = _ritz(points, masses, n_nodes)
    shares, offsets = vectors**2, points[:, None] - nodes
    slopes = _reciprocal(offsets) @ (1 - jnp.eye(n_nodes))  # ℓ_k′/ℓ_k at each point
    d_logs = d_masses * _reciprocal(masses)
    d_nodes = d_logs @ (shares * offsets) + d_points @ (shares * (1 + 2 * slopes * offsets))
    growth = d_logs @ shares + d_points @ (2 * shares * slopes)
    growth -= 2 * _reciprocal(nodes[:, None] - nodes).sum(axis=1) * d_nodes
    return (nodes, weights), (d_nodes, weights * growth)


def _reciprocal(x: Array) -> Array:
    present = jnp.abs(x) > _TINY
    return jnp.where(present, 1 / jnp.where(present, x, 1.0), 0.0)
