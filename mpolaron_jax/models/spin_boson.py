"""The spin-boson model."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._support.checks import real
from ..baths.base import Bath
from .base import Model, checked_bath
from .matrices import SIGMA_X, SIGMA_Z
from .symmetry import Symmetry


class SpinBoson(Model):
    """H = (ε/2) σz + (Δ/2) σx − (σz/2) Σ g_k (b_k + b_k†) + Σ ω_k b_k† b_k.

    Args:
        delta: the tunnelling Δ.
        bath: `Modes`, or a spectral density, which means the continuum.
        epsilon: the bias ε. Left out, the ground state is sought among parity-symmetric states.
            Any value, 0.0 included, lets the state break the symmetry.

    >>> mp.SpinBoson(delta=0.01, bath=mp.PowerLaw(alpha=0.5)).modes.n_modes
    48
    """

    delta: Float[Array, ""]
    bath: Bath
    epsilon: Float[Array, ""] | None

    def __init__(self, delta: Any, bath: Bath, epsilon: Any = None):
        self.delta = real("delta", delta)
        self.bath = checked_bath("bath", bath)
        self.epsilon = None if epsilon is None else real("epsilon", epsilon)

    @property
    def hamiltonian(self) -> Float[Array, "2 2"]:
        """H_S = (ε σz + Δ σx)/2."""
        bias = 0.0 if self.epsilon is None else self.epsilon
        return (self.delta * SIGMA_X + bias * SIGMA_Z) / 2

    @property
    def operators(self) -> Float[Array, "1 2 2"]:
        """The one coupling operator, σz/2, in an array with an axis for the baths."""
        return jnp.asarray(SIGMA_Z[None] / 2)

    @property
    def baths(self) -> tuple[Bath, ...]:
        """The one bath, in a tuple."""
        return (self.bath,)

    @property
    def n_levels(self) -> int:
        return 2

    def _symmetry(self) -> Symmetry:
        if self.epsilon is not None:
            return Symmetry(None, (), one_spin=True)
        # By the Perron-Frobenius theorem, the ground state has the parity of H_S's lower level.
        sign = jnp.where(self.delta < 0, 1.0, -1.0)
        return Symmetry(((0.0, 1.0), (1.0, 0.0)), (sign,), one_spin=True)

    def _tunnelling_rates(self) -> Float[Array, "1"]:
        return jnp.abs(jax.lax.stop_gradient(self.delta))[None]
