"""Ohmic, sub-Ohmic and super-Ohmic baths."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from .._support.checks import choice, count, non_negative, positive
from .base import FLOOR, Modes, Quadrature, log_lowest_relevant
from .quadrature.panels import PanelDensity, bin_moments

# The power p in the cutoff exp(−(ω/ωc)^p).
_SOFT_CUTOFFS = {"exponential": 1, "gaussian": 2}
CUTOFFS = ("hard", *_SOFT_CUTOFFS)

_MAX_NODES = 2000
_LOG_NEGLIGIBLE = -27.3  # ln 1e-12: a ground state's modes leave out this share of an integral
_RULE_STEP = 0.25  # the ends of their range move in steps of this much in ln ω
_ROUND_OFF = 1e-14

# Edges of panels in ln ω, from the top of the range. A soft cutoff falls over its last six e-folds
# of (ω/ωc)^p, and needs narrower panels there.
_HARD_PANELS = np.linspace(-50.0, 0.0, 26)
_CUTOFF_PANELS = np.linspace(-6.0, 0.0, 13)
# For grids, in ln (ω/ωc)^p. They reach further, as each bin is wanted to its own precision.
_GRID_PANELS = np.concatenate([np.arange(-60.0, -2), np.arange(-2, 6.5, 0.25)])
# A grid's default top, over ωc. A soft cutoff has fallen to about 1e-4 there.
_GRID_TOPS = {"hard": 1, "exponential": 10, "gaussian": 3}


class PowerLaw(PanelDensity):
    """J(ω) = 2π α ωc^(1−s) ω^s × cutoff(ω/ωc).

    Here J(ω) = π Σ g² δ(ω − ω_k), for a coupling −L Σ g (b + b†).

    Args:
        alpha: the dissipation strength α ≥ 0.
        s: the exponent, s > 0. The bath is Ohmic at s = 1.
        omega_c: the cutoff frequency ωc > 0.
        cutoff: "hard" for θ(ωc − ω), "exponential" for exp(−ω/ωc), "gaussian" for
            exp(−ω²/ωc²).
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
        self.cutoff = choice("cutoff", cutoff, CUTOFFS)
        self.n_modes = count("n_modes", n_modes, least=2, most=_MAX_NODES)

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        x = jnp.asarray(omega, dtype=float) / self.omega_c
        inside = (x > 0) & ((x <= 1) | (self.cutoff != "hard"))
        shape = self._shape(jnp.log(jnp.where(inside, x, 1.0)))
        return jnp.where(inside, 2 * jnp.pi * self.alpha * self.omega_c * shape, 0.0)

    @property
    def reorganisation_energy(self) -> Float[Array, ""]:
        return 2 * self.alpha * self.omega_c * self._shape_integral()

    def _shape(self, log_x: Float[Array, "..."]) -> Float[Array, "..."]:
        """x^s × cutoff(x), with x = ω/ωc, short of a hard cutoff."""
        decay = 0.0 if self.cutoff == "hard" else jnp.exp(_SOFT_CUTOFFS[self.cutoff] * log_x)
        return jnp.exp(self.s * log_x - decay)

    def _shape_integral(self) -> Float[Array, ""]:
        """∫ shape d(ln x)."""
        if self.cutoff == "hard":
            return 1 / self.s
        p = _SOFT_CUTOFFS[self.cutoff]
        return jnp.exp(gammaln(self.s / p)) / p

    def scaled(self, factor: Float[Array, ""]) -> Self:
        return eqx.tree_at(lambda density: density.alpha, self, factor * self.alpha)

    def _floored(self) -> Self:
        return eqx.tree_at(lambda density: density.alpha, self, self.alpha + FLOOR)

    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """They need no rule, since they reach lower than any tunnelling rate asks for."""
        if self.cutoff == "hard":
            return jnp.log(self.omega_c) + _HARD_PANELS
        p = _SOFT_CUTOFFS[self.cutoff]
        # At y = (ω/ωc)^p = 40 + 3s/p, the shape y^(s/p) e^−y is under 1e-16 of its maximum.
        top = jax.lax.stop_gradient(jnp.log(40 + 3 * self.s / p)) / p
        edges = np.union1d(_HARD_PANELS, _CUTOFF_PANELS / p)
        return jnp.log(self.omega_c) + top + edges

    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        return jnp.append(self(ends[0]), 0.0), jnp.append(self.s, 1.0)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        """The ends of the range of ln(ω/ωc)."""
        s = jax.lax.stop_gradient(self.s)
        # A super-Ohmic bath has no weight far down: ∫ J/ω² under x falls as x^(s−1).
        weightless = jnp.floor(_LOG_NEGLIGIBLE / jnp.maximum(s - 1, _ROUND_OFF))
        low = jnp.maximum(log_lowest_relevant(tunnelling, self.omega_c), weightless)
        if self.cutoff == "hard":
            return jnp.stack([low, 0.0])
        p = _SOFT_CUTOFFS[self.cutoff]
        # Beyond y = (ω/ωc)^p = 27 + 2.5s/p lies a negligible share of ∫ y^(s/p) e^−y d(ln y).
        high = jnp.log(27 + 2.5 * s / p) / p
        return jnp.stack([low, jnp.ceil(high / _RULE_STEP) * _RULE_STEP])

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        """Gauss-Legendre nodes in ln ω, and one mode that carries all the weight below them."""
        low, high = jnp.round(rule / _RULE_STEP) * _RULE_STEP
        nodes, weights = np.polynomial.legendre.leggauss(self.n_modes - 1)
        # A cutoff that is p times steeper in ln ω gets nodes that are p times denser at the top.
        t, slope = (nodes + 1) / 2, 1 / _SOFT_CUTOFFS.get(self.cutoff, 1)
        log_x = high + (low - high) * t * (slope + (1 - slope) * t)
        shares = (high - low) / 2 * weights * (slope + 2 * (1 - slope) * t) * self._shape(log_x)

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
        return self.omega_c * _GRID_TOPS[self.cutoff]

    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        x, orders = bins / self.omega_c, jnp.array([[1], [2]])
        if self.cutoff == "hard":
            # The margin keeps round-off from deciding whether a top at ωc moves with it.
            x = jnp.where(x < 1 - _ROUND_OFF, x, 1.0)
            low, high, power = x[:-1], x[1:], self.s + orders
            log_ratio = jnp.log1p(jnp.where(low > 0, (low - high) / high, 0.0))
            moments = high**power * jnp.where(low > 0, -jnp.expm1(power * log_ratio), 1.0) / power
        else:
            panels = jnp.array(_GRID_PANELS / _SOFT_CUTOFFS[self.cutoff])
            moments = bin_moments(lambda x: jnp.pi * self._shape(jnp.log(x)), panels, x)
        return 2 * (self.alpha + FLOOR) * self.omega_c ** (orders + 1) * moments

    def is_valid(self) -> Bool[Array, ""]:
        return (self.alpha >= 0) & (self.s > 0) & (self.omega_c > 0)
