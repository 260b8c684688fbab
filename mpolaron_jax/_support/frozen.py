"""Constants that an optimiser cannot move."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .checks import is_traced


class Frozen(eqx.Module):
    """An array in a trainable pytree that keeps its value.

    It may be traced, so it cannot be static; and `jax.grad` refuses a pytree with integers in it.
    So it is held as floats behind a leading 1, and read as their ratios to that. It has no
    gradient, and weight decay cancels in the ratios.
    """

    stored: Float[Array | np.ndarray, "*batch entries"]
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, value: Any):
        xp: Any = jnp if is_traced(value) else np
        self.stored = xp.append(1.0, xp.asarray(value))
        self.shape = np.shape(value)

    @property
    def value(self) -> Float[Array, "..."]:
        stored = jax.lax.stop_gradient(self.stored) if is_traced(self) else np.asarray(self.stored)
        ratios = stored[..., 1:] / stored[..., :1]
        return jnp.asarray(ratios.reshape(stored.shape[:-1] + self.shape))


def trainable(tree: Any) -> Any:
    """A mask for `eqx.partition`: the floating-point arrays that are not frozen."""
    return jax.tree.map(eqx.is_inexact_array, tree, is_leaf=lambda node: isinstance(node, Frozen))
