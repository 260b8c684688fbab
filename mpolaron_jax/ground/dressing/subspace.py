"""The few effective modes of each bath that carry the added bosons."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion
from ...baths.base import Modes
from ...baths.quadrature.compression import COMPRESS_ABOVE, compress
from ...models.discrete import DiscreteModel

# A bath that displaces all polarons alike may still be excited, as in perturbation theory. That
# shape of displacement enters with this weight, under any real difference between polarons.
_PERTURBATIVE = 1e-4

Basis = Float[Array, "effective modes"]


def effective_modes(terms: Expansion, model: DiscreteModel, most: int) -> list[Basis]:
    """For each bath, up to `most` orthonormal combinations of its modes, in which ω is diagonal.

    What the polarons lack is products of the differences D between those that overlap, divided by
    sums of frequencies. So these are the main eigenvectors of Σ D Dᵀ, smeared over ln ω.
    """
    sizes = jnp.abs(terms.weights) * jnp.linalg.norm(terms.vectors, axis=1)
    links = jnp.outer(sizes, sizes) * jnp.abs(overlaps(terms.displacements, terms.displacements))
    parts = jnp.split(terms.displacements, np.cumsum(model.bath_sizes)[:-1], axis=1)
    return [
        _of_bath(bath, displacements, links / jnp.sum(links), tunnelling, most)
        for bath, displacements, tunnelling in zip(
            model.baths, parts, model.tunnelling, strict=True
        )
    ]


def _of_bath(
    bath: Modes,
    displacements: Inexact[Array, "terms modes"],
    links: Float[Array, "terms terms"],
    tunnelling: Float[Array, ""],
    most: int,
) -> Basis:
    if bath.n_modes <= most:
        return jnp.eye(bath.n_modes)
    omega, bare = bath.frequencies, bath.couplings / bath.frequencies
    compression = compress(omega, bare, tunnelling) if bath.n_modes > COMPRESS_ABOVE else None
    if compression is not None:
        omega, bare = compression.frequencies, compression.bare
        displacements = compression.project(displacements)

    differences = displacements[:, None] - displacements
    spread = jnp.einsum("nm,nmk,nml->kl", links, differences.conj(), differences).real
    shape = bare * omega / (omega + tunnelling)
    shape /= jnp.sqrt(1 + shape**2)
    spread += _PERTURBATIVE * jnp.outer(shape, shape)
    smearing = 2 * jnp.sqrt(jnp.outer(omega, omega)) / (omega[:, None] + omega)
    main = jnp.linalg.eigh(spread * smearing)[1][:, -most:]
    basis = jnp.linalg.svd(jnp.sqrt(omega)[:, None] * main, full_matrices=False)[2] @ main.T
    return basis if compression is None else compression.lift(basis)
