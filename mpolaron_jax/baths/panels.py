"""Gauss-Legendre rules on panels in ln ω, where spectral densities are smooth."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def gauss(left: Any, right: Any, order: int) -> tuple[Any, Any]:
    """Nodes and weights, of shape (panels, order), for NumPy or JAX edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (nodes + 1), half * weights


def bin_moments(
    density: Callable[[Array], Array],
    panels: Float[Array, " edges"],
    bins: Float[Array, " bins+1"],
) -> Float[Array, "2 bins"]:
    """∫ J dω/π and ∫ ω J dω/π between rising `bins`, for a J that is smooth on `panels` of ln ω."""
    # A first bin from 0 starts where nothing is left of ∫ J dω.
    log_bins = jnp.log(jnp.where(bins > 0, bins, 1e-20 * bins[1]))
    edges = jnp.concatenate([log_bins, jnp.clip(panels, log_bins[0], log_bins[-1])])
    order = jnp.argsort(edges, stable=True)
    edges = edges[order]
    owner = jnp.cumsum(order < len(bins))[:-1] - 1
    log_omega, weights = gauss(edges[:-1], edges[1:], 8)
    omega = jnp.exp(log_omega)
    parts = weights * omega * density(omega) / jnp.pi
    moments = jnp.stack([parts.sum(1), (parts * omega).sum(1)], axis=1)
    return jax.ops.segment_sum(moments, owner, len(bins) - 1, indices_are_sorted=True).T
