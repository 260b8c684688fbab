"""Ohmic, sub-Ohmic and super-Ohmic baths."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from .._support.checks import choice, count, non_negative, positive
from .base import FLOOR, Modes, Quadrature, SpectralDensity, log_lowest_relevant
from .quadrature.panels import bin_moments


class PowerLaw(SpectralDensity):
    """J(ω) = 2π α ωc^(1−s) ω^s × cutoff(ω/ωc).

    Args:
        alpha: the dissipation strength α ≥ 0.
        s: the exponent, s > 0. The bath is Ohmic at s = 1.
        omega_c: the cutoff frequency ωc > 0.
        cutoff: "hard" for θ(ωc − ω), "exponential" for exp(−ω/ωc).
        n_modes: the size of the quadrature that stands for the continuum in a model.

    >>> float(mp.PowerLaw(alpha=0.5).reorganisation_energy)
    1.0
    """

    alpha: Float[Array, ""]
    s: Float[Array, ""]
    omega_c: Float[Array, ""]
    cutoff: str = eqx.field(static=True)
    n_modes: int = eqx.field(static=True)

    def __init__(
        self,
        alpha: Any,
        s: Any = 1.0,
        omega_c: Any = 1.0,
        cutoff: str = "hard",
        *,
        n_modes: int = 48,
    ):
        self.alpha = non_negative("alpha", alpha)
        self.s = positive("s", s)
        self.omega_c = positive("omega_c", omega_c)
        self.cutoff = choice("cutoff", cutoff, ("hard", "exponential"))
        self.n_modes = count("n_modes", n_modes, least=2, most=2000)

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        x = jnp.asarray(omega, dtype=float) / self.omega_c
        inside = (x > 0) & ((x <= 1) | (self.cutoff != "hard"))
        shape = self._shape(jnp.log(jnp.where(inside, x, 1.0)))
        return jnp.where(inside, 2 * jnp.pi * self.alpha * self.omega_c * shape, 0.0)

    @property
    def reorganisation_energy(self) -> Float[Array, ""]:
        return 2 * self.alpha * self.omega_c * self._shape_integral()

    def _shape(self, log_x: Float[Array, "..."]) -> Float[Array, "..."]:
        return jnp.exp(self.s * log_x - (0.0 if self.cutoff == "hard" else jnp.exp(log_x)))

    def _shape_integral(self) -> Float[Array, ""]:
        """∫ shape d(ln x)."""
        return 1 / self.s if self.cutoff == "hard" else jnp.exp(gammaln(self.s))

    def scaled(self, factor: Float[Array, ""]) -> Self:
        return eqx.tree_at(lambda density: density.alpha, self, factor * self.alpha)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        """The ends of the range of ln(ω/ωc)."""
        s = jax.lax.stop_gradient(self.s)
        # A super-Ohmic bath has no weight far down: ∫ J/ω² under x falls as x^(s−1).
        weightless = jnp.floor(-27.3 / jnp.maximum(s - 1, 1e-3))
        low = jnp.maximum(log_lowest_relevant(tunnelling, self.omega_c), weightless)
        high = 0.0 if self.cutoff == "hard" else jnp.ceil(4 * jnp.log(27 + 2.5 * s)) / 4
        return jnp.stack([low, high])

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        """Gauss-Legendre nodes in ln ω, and one mode that carries all the weight below them."""
        low, high = jnp.round(4 * rule) / 4
        nodes, weights = np.polynomial.legendre.leggauss(self.n_modes - 1)
        log_x = high + (low - high) * (nodes + 1) / 2
        shares = (high - low) / 2 * weights * self._shape(log_x)

        # The last mode matches ∫ J/ω and ∫ J of the tail. A sub-Ohmic tail holds much of the
        # polaron shift, and gives it up only to the extent that the system is polarised.
        shares = jnp.append(shares, self._shape(low) / self.s)
        x = jnp.append(jnp.exp(log_x), jnp.exp(low) * self.s / (self.s + 1))
        found = jnp.sum(shares) / self._shape_integral()
        shares /= found
        strength = jnp.sqrt(2 * (self.alpha + FLOOR))
        modes = Modes(self.omega_c * x, self.omega_c * strength * jnp.sqrt(shares * x))
        return Quadrature(modes, shares[-1] / jnp.sum(shares), jnp.zeros(()), jnp.abs(found - 1))

    def grid_top(self) -> Float[Array, ""]:
        return self.omega_c * (1 if self.cutoff == "hard" else 10)

    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        x, orders = bins / self.omega_c, jnp.array([[1], [2]])
        if self.cutoff == "hard":
            # The margin keeps round-off from deciding whether a top at ωc moves with it.
            x = jnp.where(x < 1 - 1e-14, x, 1.0)
            low, high, power = x[:-1], x[1:], self.s + orders
            log_ratio = jnp.log1p(jnp.where(low > 0, (low - high) / high, 0.0))
            moments = high**power * jnp.where(low > 0, -jnp.expm1(power * log_ratio), 1.0) / power
        else:
            panels = np.concatenate([np.arange(-60.0, -2), np.arange(-2, 6.5, 0.25)])
            moments = bin_moments(lambda x: jnp.pi * self._shape(jnp.log(x)), jnp.array(panels), x)
        return 2 * (self.alpha + FLOOR) * self.omega_c ** (orders + 1) * moments

    def is_valid(self) -> Bool[Array, ""]:
        return (self.alpha >= 0) & (self.s > 0) & (self.omega_c > 0)
