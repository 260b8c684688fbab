"""The Drude-Lorentz background and the Brownian peak."""

import abc
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._support.checks import non_negative, positive
from .base import FLOOR, log_lowest_relevant
from .quadrature.panels import PanelDensity

# Panels in ln(ω/centre): narrow ones in a core around the maximum, and wide ones on either side.
_CORE = 2.0  # its half width
_DRUDE_CORE, _PEAK_CORE = np.linspace(-1, 1, 5), np.linspace(-1, 1, 25)
_BELOW = np.linspace(1, 0, 16, endpoint=False) ** 1.25  # wider where there is less weight
_ABOVE = np.linspace(0, 1, 6)[1:]
# The e-folds over the maximum after which the tail, in 1/ω or 1/ω³, is lumped into one mode.
_DRUDE_REACH, _PEAK_REACH = 10, 6
# A grid's default top, over the highest scale. That leaves out 0.6% of a Drude-Lorentz λ.
_DRUDE_GRID_TOP, _PEAK_GRID_TOP = 100, 10


class _Lorentzian(PanelDensity):
    """J = λ × a profile that is Ohmic at low frequency and has one maximum."""

    reorganisation_energy: Float[Array, ""]
    gamma: Float[Array, ""]

    @abc.abstractmethod
    def _profile(self, omega: Float[Array, "..."]) -> Float[Array, "..."]: ...

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        omega = jnp.asarray(omega, dtype=float)
        return jnp.where(omega < 0, 0.0, self.reorganisation_energy * self._profile(omega))

    def scaled(self, factor: Float[Array, ""]) -> Self:
        return self._with_strength(factor * self.reorganisation_energy)

    def _floored(self) -> Self:
        return self._with_strength(self.reorganisation_energy + FLOOR * self.gamma)

    def _with_strength(self, strength: Float[Array, ""]) -> Self:
        return eqx.tree_at(lambda density: density.reorganisation_energy, self, strength)

    def is_valid(self) -> Bool[Array, ""]:
        return (self.reorganisation_energy >= 0) & (self.gamma > 0)


class DrudeLorentz(_Lorentzian):
    """J(ω) = 2 λ γ ω / (ω² + γ²), also called the Debye or overdamped Brownian density.

    Args:
        reorganisation_energy: λ ≥ 0.
        gamma: the relaxation rate γ > 0, where J has its maximum.

    >>> float(mp.DrudeLorentz(35.0, gamma=106.0)(106.0))
    35.0
    """

    def __init__(self, reorganisation_energy: Any, gamma: Any):
        self.reorganisation_energy = non_negative("reorganisation_energy", reorganisation_energy)
        self.gamma = positive("gamma", gamma)

    def _profile(self, omega: Float[Array, "..."]) -> Float[Array, "..."]:
        x = omega / self.gamma
        return 2 * x / (1 + x**2)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        return _range(self.gamma, jnp.zeros(()), tunnelling, _DRUDE_REACH)

    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        return _around(self.gamma, jnp.asarray(_CORE * _DRUDE_CORE), rule)

    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        return self(ends), jnp.ones(2)

    def grid_top(self) -> Float[Array, ""]:
        return _DRUDE_GRID_TOP * self.gamma


class Brownian(_Lorentzian):
    """J(ω) = 2 λ γ ω₀² ω / [(ω₀² − ω²)² + γ² ω²]: a damped vibration.

    As γ → 0 it becomes one mode at ω₀, with g² = λ ω₀ and Huang-Rhys factor λ/ω₀.

    Args:
        reorganisation_energy: λ ≥ 0.
        omega_0: the frequency ω₀ > 0 of the vibration.
        gamma: the damping γ > 0, the full width of a narrow peak at half its height.

    >>> round(float(mp.Brownian(1.0, omega_0=200.0, gamma=10.0)(200.0)), 9)
    40.0
    """

    omega_0: Float[Array, ""]

    def __init__(self, reorganisation_energy: Any, omega_0: Any, gamma: Any):
        self.reorganisation_energy = non_negative("reorganisation_energy", reorganisation_energy)
        self.omega_0 = positive("omega_0", omega_0)
        self.gamma = positive("gamma", gamma)

    def _profile(self, omega: Float[Array, "..."]) -> Float[Array, "..."]:
        x, damping = omega / self.omega_0, self.gamma / self.omega_0
        return 2 * damping * x / ((1 - x**2) ** 2 + (damping * x) ** 2)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        # Overdamped, the peak spreads into a plateau from ω₀²/γ to γ.
        spread = jnp.ceil(jnp.log(jnp.maximum(self.gamma / self.omega_0, 1.0)))
        return _range(self.omega_0, spread, tunnelling, _PEAK_REACH)

    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """Panels shrink geometrically towards the peak, down to its width, and move with it."""
        damping = self.gamma / self.omega_0
        width = damping / (2 + damping)
        core = width * jnp.sinh(jnp.arcsinh(_CORE / width) * _PEAK_CORE)
        return _around(self.omega_0, core, rule)

    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        return self(ends), jnp.array([1.0, 3.0])

    def grid_top(self) -> Float[Array, ""]:
        return _PEAK_GRID_TOP * jnp.maximum(self.omega_0, self.gamma)

    def is_valid(self) -> Bool[Array, ""]:
        return super().is_valid() & (self.omega_0 > 0)


def _range(
    centre: Float[Array, ""], spread: Float[Array, ""], tunnelling: Float[Array, ""], reach: int
) -> Float[Array, " rule"]:
    """The ends of the range of ln(ω/centre) that matters to a system with this tunnelling rate."""
    low = log_lowest_relevant(tunnelling, centre) - spread
    fastest = jnp.maximum(jnp.abs(tunnelling) / centre, 1.0)
    return jnp.stack([low, reach + jnp.maximum(spread, jnp.ceil(jnp.log(fastest)))])


def _around(
    centre: Float[Array, ""], core: Float[Array, " core"], rule: Float[Array, " rule"]
) -> Float[Array, " edges"]:
    """Extend the edges `core` of ln(ω/centre) over the range of a rule."""
    low, high = jnp.round(jax.lax.stop_gradient(rule))
    below = -_CORE + (low + _CORE) * _BELOW
    above = _CORE + (high - _CORE) * _ABOVE
    return jnp.log(centre) + jnp.concatenate([below, core, above])
