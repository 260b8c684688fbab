"""Baths at a temperature, by thermofield doubling and by sampling.

A mode a with the thermal occupation n is √(1 + n) b + √n b̃†, with b and b̃ in their vacuum and b̃ of
the opposite frequency. That doubling is exact, but needs ever more terms as the bath heats up. A
share of n may instead be sampled, as a random displacement, which is exact on average.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from ..._support.compiling import tuned_jit
from ...baths.quadrature.real_time import bose
from .modes import BathModes, Needs

# The thermal dephasing exponent over a run up to which doubling alone is used.
_HOT = 12.0
_LEFT_TO_DOUBLING = 1.0  # of that exponent, when the rest is sampled
# The frequency under which modes are sampled is the best of so many, to this factor past the modes.
_TRIED_LIMITS, _BEYOND_MODES = 256, 10.0
_MATCHED_TIMES = 24  # at which the samples give the phase of the system its exact variance


class Doubling(eqx.Module):
    """The map between the modes a, and the modes that are evolved: in each bath b, and then b̃.

    Attributes:
        occupations: the n that the b̃ stand for, or None if there are no b̃.
    """

    occupations: Float[Array, "*batch modes"] | None
    sizes: tuple[int, ...] = eqx.field(static=True)

    @property
    def evolved_sizes(self) -> tuple[int, ...]:
        return self.sizes if self.occupations is None else tuple(2 * n for n in self.sizes)

    def frequencies(self, frequencies: Array) -> Array:
        return self._joined(frequencies, -frequencies)

    def couplings(self, couplings: Array) -> Array:
        return self._joined(self._cosh * couplings, self._sinh * couplings)

    def displacements(self, displacements: Array) -> Array:
        return self._joined(self._cosh * displacements, -self._sinh * displacements.conj())

    def mean_displacements(self, evolved: Array) -> Array:
        return self._parted(evolved)[0] / self._cosh

    def added_occupations(self, evolved: Array) -> Array:
        """⟨a†a⟩ − n, which is ⟨b†b − b̃†b̃⟩."""
        return jnp.subtract(*self._parted(evolved))

    @property
    def _cosh(self) -> Array | float:
        return 1.0 if self.occupations is None else jnp.sqrt(1 + self.occupations)

    @property
    def _sinh(self) -> Array | float:
        return 0.0 if self.occupations is None else jnp.sqrt(self.occupations)

    @property
    def _order(self) -> np.ndarray:
        return np.argsort(np.tile(np.repeat(range(len(self.sizes)), self.sizes), 2), kind="stable")

    def _joined(self, own: Array, partners: Array) -> Array:
        if self.occupations is None:
            return own
        return jnp.concatenate([own, partners], axis=-1)[..., self._order]

    def _parted(self, evolved: Array) -> list[Array]:
        if self.occupations is None:
            return [evolved, jnp.zeros_like(evolved)]
        return jnp.split(evolved[..., np.argsort(self._order)], 2, axis=-1)


def _exponents(baths: BathModes, needs: Needs) -> Float[Array, " modes"]:
    """Each mode's share of the dephasing that the temperature causes during the run."""
    omega, g = stop_gradient((baths.modes.frequencies, baths.modes.couplings))
    duration, temperature = needs.demands[0][:2]
    spreads = jnp.repeat(jnp.stack([d.spread for d in needs.demands]), np.array(baths.sizes))
    spreads *= np.sqrt(min(2 / len(baths.sizes), 1))  # a coherence feels the baths of two sites
    return (spreads * g) ** 2 * bose(omega, temperature) / (omega**2 / 2 + 1 / duration**2)


@functools.partial(tuned_jit, differentiated=True)
def is_hot(baths: BathModes, needs: Needs) -> Array:
    return (_exponents(baths, needs).sum() > _HOT) & ~needs.dephasing


@functools.partial(tuned_jit, static=("n_samples",), differentiated=True)
def thermalise(
    baths: BathModes, needs: Needs, temperature: Array, key: PRNGKeyArray, n_samples: int
) -> tuple[Doubling, Complex[Array, "samples modes"]]:
    """The doubling, and the sampled displacements in mirrored pairs; or one row of zeros."""
    omega = baths.modes.frequencies
    occupations = bose(omega, temperature)
    if n_samples == 0:
        return Doubling(occupations, baths.sizes), jnp.zeros((1, len(omega)), complex)

    # The slow modes are sampled: they are the classical ones, and they dephase most.
    slow = stop_gradient(omega)
    lowest, highest = slow.min() / _BEYOND_MODES, slow.max() * _BEYOND_MODES
    limits = lowest * (highest / lowest) ** np.linspace(0, 1, _TRIED_LIMITS)[:, None]
    kept = 1 / (1 + (limits / slow) ** 2)
    kept = kept[
        jnp.minimum(jnp.sum(kept @ _exponents(baths, needs) > _LEFT_TO_DOUBLING), _TRIED_LIMITS - 1)
    ]
    widths = jnp.sqrt((1 - kept) * occupations / 2)
    normals = _matched_normals(baths, stop_gradient(widths), needs, n_samples // 2, key)
    samples = jnp.stack([widths * normals, -widths * normals], axis=1).reshape(n_samples, -1)
    return Doubling(kept * occupations, baths.sizes), samples


def _matched_normals(
    baths: BathModes, widths: Array, needs: Needs, n_pairs: int, key: PRNGKeyArray
) -> Complex[Array, "pairs modes"]:
    """Normal numbers, with the exact covariance in the directions that turn the system most."""
    omega, g = stop_gradient((baths.modes.frequencies, baths.modes.couplings))
    spans = needs.demands[0].duration * np.linspace(0, 1, _MATCHED_TIMES + 1)[1:, None]
    spreads = jnp.stack([demand.spread for demand in needs.demands])
    in_bath = jnp.repeat(jnp.diag(spreads), np.array(baths.sizes), axis=1)
    turns = spans * jnp.exp(-0.5j * omega * spans) * jnp.sinc(omega * spans / (2 * jnp.pi))
    turns = (in_bath[:, None] * g * widths * turns).reshape(-1, len(omega))
    directions = jnp.linalg.svd(jnp.hstack([turns.real, -turns.imag]), full_matrices=False)[2]
    directions = directions[: n_pairs // 2]

    normals = jax.random.normal(key, (n_pairs, 2 * len(omega)))
    along = normals @ directions.T
    basis, triangle = jnp.linalg.qr(along)
    normals += (basis * jnp.sign(jnp.diag(triangle)) * np.sqrt(n_pairs) - along) @ directions
    return jax.lax.complex(*jnp.split(normals, 2, axis=1))
