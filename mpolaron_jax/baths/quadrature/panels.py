"""Gauss-Legendre rules on panels in ln ω, where spectral densities are smooth."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..base import FLOOR, Modes, Quadrature, SpectralDensity

ORDER = 8  # nodes in a panel

# A bin from ω = 0 starts at this fraction of its upper edge. Nothing of ∫ J dω lies lower.
_BIN_START = 1e-20


class Measure(NamedTuple):
    """A fine quadrature: its frequencies, their shares J dω/(πω) of λ, and their widths dω."""

    frequencies: Float[Array, " points"]
    shares: Float[Array, " points"]
    widths: Float[Array, " points"]


class PanelDensity(SpectralDensity):
    """A density that is smooth on each of a row of panels, and is a power law beyond them.

    Every built-in density is one, and `parts.split` turns a user's own into one.
    """

    def log_panels(self) -> Float[Array, " edges"]:
        """The panels on which J is smooth.

        Returns:
            Their rising edges, in ln ω. Their number is static, and some may repeat.
        """
        return self._panels(jax.lax.stop_gradient(self._rule(jnp.zeros(()))))

    def frequency_range(self) -> Float[Array, "2"]:
        """The range that the panels cover.

        Returns:
            The lowest and the highest frequency.
        """
        return _ends(self.log_panels())

    def tails(self) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        """How J goes on outside the panels.

        Returns:
            J at the ends of `frequency_range`, and the powers of ω and of 1/ω beyond them.
        """
        return self._tails(self.frequency_range())

    def measure(self, grid: Float[Array, " edges"] | None = None) -> Measure:
        """A fine quadrature, whose shares add up to λ.

        Its last two points stand for the lower and the upper tail. The upper one has no width.

        Args:
            grid: frequencies at which to divide the panels further, for an integrand that
                changes faster than J does.

        Returns:
            The frequency, the share of λ and the width of each point.
        """
        edges = self.log_panels()
        if grid is not None:
            # Not jnp.clip, which would halve the derivative of a point that lies on an end.
            cuts = jnp.where(jnp.log(grid) <= edges[0], edges[0], jnp.log(grid))
            cuts = jnp.where(cuts >= edges[-1], edges[-1], cuts)
            edges = jnp.sort(jnp.concatenate([edges, cuts]))
        return self._floored()._measure(edges)

    @abc.abstractmethod
    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """Rising edges in ln ω, of a static number."""

    @abc.abstractmethod
    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        """J at the outer edges ω = `ends`, and the powers of ω and of 1/ω with which it goes on."""

    @abc.abstractmethod
    def _floored(self) -> Self:
        """The same density with `FLOOR` added to its strength."""

    def _at_nodes(self, edges: Float[Array, " edges"], omega: Array) -> Array:
        """J at the Gauss nodes `omega` of the panels with these edges."""
        return self(omega)

    def _order(self) -> int:
        return ORDER

    def _measure(self, edges: Float[Array, " edges"]) -> Measure:
        log_omega, weights = gauss(edges[:-1], edges[1:], self._order())
        omega, ends = jnp.exp(log_omega), _ends(edges)
        values, powers = self._tails(ends)
        # The lower tail's point matches ∫ J/ω and ∫ J, the upper one's ∫ J/ω and ∫ J/ω².
        lumped = ends * (powers / (powers + 1)) ** np.array([1, -1])
        return Measure(
            frequencies=jnp.append(omega, lumped),
            shares=jnp.append(weights * self._at_nodes(edges, omega), values / powers) / jnp.pi,
            widths=jnp.append(weights * omega, ends * np.array([1, 0])),
        )

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        density = self._floored()
        omega, shares, _ = density._measure(density._panels(rule))
        found = jnp.sum(shares) / density.reorganisation_energy
        # An empty panel or tail must not put a zero under the root.
        couplings = jnp.sqrt(shares / found + FLOOR**2 * omega) * jnp.sqrt(omega)
        below, above = shares[-2:] / jnp.sum(shares)
        return Quadrature(Modes(omega, couplings), below, above, jnp.abs(found - 1))

    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        return bin_moments(self._floored(), self.log_panels(), bins)


def _ends(log_edges: Float[Array, " edges"]) -> Float[Array, "2"]:
    return jnp.exp(log_edges[np.array([0, -1])])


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
    log_bins = jnp.log(jnp.where(bins > 0, bins, _BIN_START * bins[1]))
    edges = jnp.concatenate([log_bins, jnp.clip(panels, log_bins[0], log_bins[-1])])
    order = jnp.argsort(edges, stable=True)
    edges = edges[order]
    owner = jnp.cumsum(order < len(bins))[:-1] - 1
    log_omega, weights = gauss(edges[:-1], edges[1:])
    omega = jnp.exp(log_omega)
    parts = weights * omega * density(omega) / jnp.pi
    moments = jnp.stack([parts.sum(1), (parts * omega).sum(1)], axis=1)
    return jax.ops.segment_sum(moments, owner, len(bins) - 1, indices_are_sorted=True).T
