"""Overlaps of multi-mode coherent states |f⟩ = exp Σ (f_k b_k† − f_k* b_k) |0⟩."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

# Modes that are summed at once. XLA stores all n × m × modes differences before it adds them.
_BLOCK = 1024


def overlaps(
    bra: Inexact[Array, "n modes"], ket: Inexact[Array, "m modes"]
) -> Inexact[Array, "n m"]:
    """⟨f_n|f_m⟩ = exp(−|f_n − f_m|²/2 + i Im f_n*·f_m)."""
    if jnp.iscomplexobj(bra) or jnp.iscomplexobj(ket):
        return _complex_overlaps(bra, ket)
    return jnp.exp(-squared_distances(bra, ket) / 2)


def _complex_overlaps(
    bra: Inexact[Array, "n modes"], ket: Inexact[Array, "m modes"]
) -> Inexact[Array, "n m"]:
    """By matrix products. The first ket is subtracted, or a large common part would cost digits."""
    centre = jax.lax.stop_gradient(ket[0])
    bra, ket = bra - centre, ket - centre

    def own(f: Array) -> Array:
        return 1j * (f @ centre.conj()).imag - jnp.sum((f.conj() * f).real, axis=1) / 2

    return jnp.exp(bra.conj() @ ket.T + own(bra).conj()[:, None] + own(ket))


@jax.custom_jvp
def squared_distances(
    bra: Float[Array, "n modes"], ket: Float[Array, "m modes"]
) -> Float[Array, "n m"]:
    # Not |f|² + |f'|² − 2 f·f': the slow modes of a polarised sub-Ohmic bath are displaced by 1e6
    # and more, and that form would lose the differences between polarons.
    def summed(bra: Array, ket: Array) -> Array:
        return jnp.sum((bra[:, None] - ket[None]) ** 2, axis=-1)

    def add_block(i: Array, total: Array) -> Array:
        blocks = (jax.lax.dynamic_slice_in_dim(f, i * _BLOCK, _BLOCK, axis=1) for f in (bra, ket))
        return total + summed(*blocks)

    n_blocks = bra.shape[1] // _BLOCK
    rest = summed(bra[:, n_blocks * _BLOCK :], ket[:, n_blocks * _BLOCK :])
    return jax.lax.fori_loop(0, n_blocks, add_block, rest) if n_blocks else rest


@squared_distances.defjvp
def _squared_distances_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # Here matrix products are safe: the derivative is linear in f, so they lose no more digits than
    # storing f does. They also spare reverse mode an array of n × m × modes.
    (bra, ket), (d_bra, d_ket) = primals, tangents
    own = jnp.sum(bra * d_bra, axis=-1)[:, None] + jnp.sum(ket * d_ket, axis=-1)[None]
    return squared_distances(bra, ket), 2 * (own - d_bra @ ket.T - bra @ d_ket.T)
