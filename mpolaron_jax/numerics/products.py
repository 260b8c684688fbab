"""Matrix products that are quick to compile."""

import jax.numpy as jnp
from jaxtyping import Array, Inexact

# Up to this many multiplications, a product is written as a sum. XLA fuses a sum with the
# operations around it, while on a CPU it compiles each `@` apart, in some 30 ms.
_SMALL = 1024


def product(left: Inexact[Array, "..."], right: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """`left @ right`, where `left` is a matrix or a stack of them."""
    if right.ndim == 1:
        return jnp.sum(left * right, axis=-1) if left.size <= _SMALL else left @ right
    if left.shape[-1] > 2 and left.size * right.shape[-1] > _SMALL:
        return left @ right
    return jnp.sum(left[..., None] * right[..., None, :, :], axis=-2)
