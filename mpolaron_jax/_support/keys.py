"""Random keys, from any way to give one."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32

from .checks import count


def seed_of(key: Any) -> UInt32[Any, "2"]:
    """The two words of a random key, from any way to give one."""
    if key is None or isinstance(key, int | np.integer):
        number = 0 if key is None else count("key", key, least=0, most=2**63 - 1)
        return np.array(divmod(number, 2**32), dtype=np.uint32)
    if isinstance(key, np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        return key.copy()
    try:
        if jax.numpy.issubdtype(key.dtype, np.integer) and key.shape == ():
            key = jax.random.key(key)
        data = jax.random.key_data(key)
    except (TypeError, AttributeError):
        data = None
    if data is None or data.ndim != 1:
        raise TypeError("key must be one JAX random key, such as jax.random.key(0), or an integer.")
    return data[-2:]


def key_of(seed: UInt32[Any, "2"]) -> PRNGKeyArray:
    """The key of a seed. Its generator is fixed, so a result does not follow JAX's default."""
    return jax.random.wrap_key_data(seed, impl="threefry2x32")
