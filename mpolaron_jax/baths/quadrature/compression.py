"""A few effective modes that stand for a large bath.

Optimal displacements are sums of g_k/(ω_k + s), and log-spaced poles s span all of those: this is a
rational Krylov space. The effective modes are the orthonormal basis of it in which ω is diagonal.
A state on them is a state of the whole bath, with the same energy, so the variational bound holds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from ..base import log_lowest_relevant

COMPRESS_ABOVE = 64  # modes. With fewer, compressing saves too little
EFFECTIVE_MODES = 48  # about one pole for each e-fold of the widest range of frequencies
BINS = 2048  # of ln ω. A very large bath is first reduced to two modes in each
_BIN_MARGIN = 1e-6  # in ln ω: keeps the bins' width from being 0 if all frequencies are equal
_LEAST_VARIANCE = 1e-16  # of ω/mean in a bin. Under it, the bin's modes have one frequency

Vector = Float[Array, " modes"]


class _Binning(NamedTuple):
    """Two orthonormal combinations of the modes in each narrow bin of ln ω."""

    bins: Int[Array, " modes"]
    shapes: Float[Array, "2 modes"]


class Compression(NamedTuple):
    frequencies: Float[Array, " effective"]
    bare: Float[Array, " effective"]  # g/ω
    basis: Float[Array, "coarse effective"] | None  # None if the modes are only padded
    binning: _Binning | None

    def lift(self, effective: Inexact[Array, "terms effective"]) -> Inexact[Array, "terms modes"]:
        assert self.basis is not None
        coarse = effective @ self.basis.T
        if self.binning is None:
            return coarse
        bins, shapes = self.binning
        return coarse[:, bins] * shapes[0] + coarse[:, BINS + bins] * shapes[1]

    def project(self, whole: Inexact[Array, "terms modes"]) -> Inexact[Array, "terms effective"]:
        if self.basis is None:
            return jnp.pad(whole, [(0, 0), (0, len(self.bare) - whole.shape[1])])
        if self.binning is not None:
            bins, shapes = self.binning
            whole = jnp.concatenate([_bin_sums((whole * shape).T, bins) for shape in shapes]).T
        return whole @ self.basis


def pad(frequencies: Vector, bare: Vector, multiple: int) -> Compression:
    """The modes as they are, and uncoupled ones up to a multiple of this number."""
    extra = (0, -len(bare) % multiple)
    return Compression(jnp.pad(frequencies, extra, mode="edge"), jnp.pad(bare, extra), None, None)


def compress(frequencies: Vector, bare: Vector, tunnelling: Float[Array, ""]) -> Compression:
    """Compress modes with ω and g/ω as given, beside a system that tunnels at this rate."""
    top = jnp.max(frequencies)
    low = jnp.maximum(jnp.log(jnp.min(frequencies) / top), log_lowest_relevant(tunnelling, top))
    binning = None
    if len(frequencies) > 2 * BINS:
        frequencies, bare, binning = _bin(frequencies, bare)
    # From one e-fold over the highest frequency to one under the lowest that matters.
    poles = top * jnp.exp(1 + (low - 2) * np.linspace(0, 1, EFFECTIVE_MODES - 2))
    omega = frequencies[:, None]
    span = bare[:, None] * jnp.hstack([jnp.ones_like(omega), omega / top, omega / (omega + poles)])
    basis = jnp.linalg.qr(span)[0]
    # Singular values of √ω keep twice as many decades from round-off as eigenvalues of ω would.
    _, roots, rotation = jnp.linalg.svd(jnp.sqrt(omega) * basis, full_matrices=False)
    basis = basis @ rotation.T
    return Compression(jnp.maximum(roots**2, jnp.min(frequencies)), bare @ basis, basis, binning)


def _bin_sums(values: Inexact[Array, "modes *rest"], bins: Array) -> Inexact[Array, "bins *rest"]:
    return jax.ops.segment_sum(values, bins, num_segments=BINS)


def _bin(frequencies: Vector, bare: Vector) -> tuple[Array, Array, _Binning]:
    """The two-point Gauss rule of each bin, in a few passes over the modes whatever their order."""
    low = jnp.min(frequencies)
    width = (jnp.log(jnp.max(frequencies) / low) + _BIN_MARGIN) / BINS
    bins = jnp.clip((jnp.log(frequencies / low) / width).astype(int), 0, BINS - 1)
    weights = _bin_sums(bare**2, bins)
    first = bare * jnp.where(weights > 0, weights**-0.5, 0.0)[bins]
    means = jnp.maximum(_bin_sums(first**2 * frequencies, bins), low)
    offsets = frequencies / means[bins] - 1
    variance, third = (_bin_sums(first**2 * offsets**power, bins) for power in (2, 3))
    spread = jnp.where(variance > _LEAST_VARIANCE, jnp.sqrt(variance), 0.0)
    inverse = jnp.where(spread > 0, 1 / spread, 0.0)
    second = first * offsets * inverse[bins]

    # In the basis (first, second), ω/mean − 1 is [[0, spread], [spread, skew]].
    skew = third * inverse**2
    angle = jnp.arctan2(2 * spread, -skew) / 2
    cos, sin, split = jnp.cos(angle), jnp.sin(angle), jnp.hypot(skew / 2, spread)
    shapes = jnp.stack(
        [cos[bins] * first + sin[bins] * second, cos[bins] * second - sin[bins] * first]
    )
    coarse = jnp.concatenate([means * (1 + skew / 2 + split), means * (1 + skew / 2 - split)])
    return (
        coarse,
        jnp.concatenate([cos, -sin]) * jnp.tile(jnp.sqrt(weights), 2),
        _Binning(bins, shapes),
    )
