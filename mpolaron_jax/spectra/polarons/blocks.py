"""A function of frequency, at any number of frequencies."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Enough frequencies for fast matrix products, and few enough for their matrices to stay small.
_AT_ONCE = 256


def in_blocks(function: Callable[[Array], Any], frequencies: Float[Array, " n"]) -> Any:
    """`jax.vmap` in bounded memory, of a function that is compiled once."""
    n = len(frequencies)
    if n <= _AT_ONCE:
        return jax.vmap(function)(frequencies)
    blocks = jnp.pad(frequencies, (0, -n % _AT_ONCE), mode="edge").reshape(-1, _AT_ONCE)
    values = jax.lax.map(jax.checkpoint(jax.vmap(function)), blocks)
    return values.reshape(-1, *values.shape[2:])[:n]
