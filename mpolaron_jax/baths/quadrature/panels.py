"""Gauss-Legendre rules on panels in ln ω, where spectral densities are smooth."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..base import FLOOR, Modes, Quadrature, SpectralDensity

ORDER = 8


class PanelDensity(SpectralDensity):
    """A density that can name panels on which it is smooth, and is a power law beyond them."""

    @abc.abstractmethod
    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """Rising edges in ln ω, of a static number."""

    @abc.abstractmethod
    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        """J at the outer edges ω = `ends`, and the powers of ω and of 1/ω with which it goes on."""

    @abc.abstractmethod
    def _floored(self) -> Self:
        """The same density with `FLOOR` added to its strength."""

    def _sample(self, edges: Float[Array, " edges"]) -> tuple[Array, Array]:
        """The nodes ω, and the part of ∫ J d(ln ω) that each one carries."""
        log_omega, weights = gauss(edges[:-1], edges[1:], self._order())
        omega = jnp.exp(log_omega)
        return omega, weights * self(omega)

    def _order(self) -> int:
        return ORDER

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        density = self._floored()
        edges = density._panels(rule)
        omega, parts = density._sample(edges)

        # The lower tail's mode matches ∫ J/ω and ∫ J, the upper one's ∫ J/ω and ∫ J/ω².
        ends = jnp.exp(edges[np.array([0, -1])])
        values, powers = density._tails(ends)
        lumped = ends * (powers / (powers + 1)) ** np.array([1, -1])
        omega = jnp.append(omega, lumped)
        parts = jnp.append(parts, values / powers) / jnp.pi

        found = jnp.sum(parts) / density.reorganisation_energy
        # An empty panel or tail must not put a zero under the root.
        couplings = jnp.sqrt(parts / found + FLOOR**2 * omega) * jnp.sqrt(omega)
        below, above = parts[-2:] / jnp.sum(parts)
        return Quadrature(Modes(omega, couplings), below, above, jnp.abs(found - 1))

    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        return bin_moments(self._floored(), self._panels(self._rule(jnp.zeros(()))), bins)


_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def gauss(left: Any, right: Any, order: int = ORDER) -> tuple[Any, Any]:
    """Nodes and weights, of shape (panels, order), for NumPy or JAX edges."""
    nodes, weights = _gauss_legendre(order)
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (nodes + 1), half * weights


def bin_moments(
    density: Callable[[Array], Array],
    panels: Float[Array, " panel_edges"],
    bins: Float[Array, " edges"],
) -> Float[Array, "2 bins"]:
    """∫ J dω/π and ∫ ω J dω/π between rising `bins`, for a J that is smooth on `panels` of ln ω."""
    # A first bin from 0 starts where nothing is left of ∫ J dω.
    log_bins = jnp.log(jnp.where(bins > 0, bins, 1e-20 * bins[1]))
    edges = jnp.concatenate([log_bins, jnp.clip(panels, log_bins[0], log_bins[-1])])
    order = jnp.argsort(edges, stable=True)
    edges = edges[order]
    owner = jnp.cumsum(order < len(bins))[:-1] - 1
    log_omega, weights = gauss(edges[:-1], edges[1:])
    omega = jnp.exp(log_omega)
    parts = weights * omega * density(omega) / jnp.pi
    moments = jnp.stack([parts.sum(1), (parts * omega).sum(1)], axis=1)
    return jax.ops.segment_sum(moments, owner, len(bins) - 1, indices_are_sorted=True).T
