"""What every bath offers, and the discrete bath that all others reduce to."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._checks import positive, real

MAX_MODES = 10_000_000


class Bath(eqx.Module):
    """A bosonic bath, with spectral density J(ω) = π Σ_k g_k² δ(ω − ω_k)."""

    @property
    @abc.abstractmethod
    def reorganisation_energy(self) -> Float[Array, ""]:
        """λ = ∫ J(ω)/(πω) dω = Σ g²/ω. A spin coupled through σz/2 is shifted by −λ/4."""

    @abc.abstractmethod
    def _discretise(self, tunnelling: Float[Array, ""]) -> "Modes":
        """The modes that stand for this bath beside a system that tunnels at this rate.

        Their number is static, and Σ g²/ω is the whole reorganisation energy. They depend on
        `tunnelling` only in steps, so that it has no part in a derivative.
        """

    @abc.abstractmethod
    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks of range, for values that were traced there."""


class SpectralDensity(Bath):
    """A continuous bath. Calling it gives J(ω)."""

    @abc.abstractmethod
    def __call__(self, omega: Any) -> Float[Array, "..."]: ...

    @abc.abstractmethod
    def _grid_top(self) -> Float[Array, ""]:
        """Where a grid ends unless the user says otherwise."""

    @abc.abstractmethod
    def _bin_moments(self, bins: Float[Array, " bins+1"]) -> Float[Array, "2 bins"]:
        """∫ J dω/π and ∫ ω J dω/π over each of the rising bins. The first may start at 0."""


class Modes(Bath):
    """Discrete modes: −L Σ g_k (b_k + b_k†) + Σ ω_k b_k† b_k.

    Args:
        frequencies: each ω_k > 0, in any order. They may repeat.
        couplings: each g_k, of either sign or zero.

    >>> float(mp.Modes([1.0, 2.0], [1.0, 1.0]).reorganisation_energy)
    1.5
    """

    frequencies: Float[Array, " modes"]
    couplings: Float[Array, " modes"]

    def __init__(self, frequencies: Any, couplings: Any):
        self.frequencies = positive("frequencies", frequencies, ndim=1)
        self.couplings = real("couplings", couplings, ndim=1)
        if self.frequencies.shape != self.couplings.shape:
            raise ValueError(
                f"frequencies has {self.frequencies.size} entries and couplings has "
                f"{self.couplings.size}: give one coupling for each frequency."
            )
        if not 1 <= self.n_modes <= MAX_MODES:
            raise ValueError(
                f"frequencies has {self.n_modes:,} entries, but must have from 1 to {MAX_MODES:,}."
            )

    @property
    def n_modes(self) -> int:
        return self.frequencies.shape[-1]

    @property
    def reorganisation_energy(self) -> Float[Array, ""]:
        return jnp.sum(self.couplings**2 / self.frequencies, axis=-1)

    def _discretise(self, tunnelling: Float[Array, ""]) -> "Modes":
        return self

    def _is_valid(self) -> Bool[Array, ""]:
        return jnp.all(self.frequencies > 0)


def join(baths: tuple[Modes, ...]) -> Modes:
    """The modes of several baths, one bath after another."""
    if len(baths) == 1:
        return baths[0]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *baths)


def log_lowest_relevant(tunnelling: Float[Array, ""], top: Float[Array, ""]) -> Float[Array, ""]:
    """ln(ω/top), rounded down, under which modes of a bath reaching to `top` act as one static one.

    The Kondo scale is at least Δ²/top up to α = 1/2. Beyond that it falls further, but so does
    the share of ⟨σx⟩ that comes from low frequencies. Six decades under Δ²/top cover both.
    """
    ratio = jax.lax.stop_gradient(jnp.abs(tunnelling) / top)
    return jnp.floor(jnp.log(jnp.clip(1e-6 * ratio**2, 1e-20, 1e-6)))
