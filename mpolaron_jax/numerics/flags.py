"""Making a derivative NaN where it cannot be trusted.

Zero stays zero, so that in reverse mode a bad element of a batch does not reach a result that does
not depend on it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool


def flag(change: Array, bad: Bool[Array, "..."] | bool) -> Array:
    """A tangent, with NaN for each entry that is `bad` and not zero."""

    def solve(_: Any, x: Array) -> Array:
        return jnp.where(bad & (x != 0), jnp.nan, x)

    # A solve with the identity is JAX's way to declare a function linear, in both modes.
    return jax.lax.custom_linear_solve(lambda x: x, change, solve, symmetric=True)


@jax.custom_jvp
def without_derivative(value: Array, where: Bool[Array, "..."]) -> Array:
    """`value`, whose derivative is NaN `where` that is true."""
    return value


without_derivative.defjvp(lambda at, change: (without_derivative(*at), flag(change[0], at[1])))


@jax.custom_jvp
def to_first_order(value: Array, where: Bool[Array, "..."] | bool) -> Array:
    """`value`, whose second derivative is NaN `where` that is true."""
    return value


@to_first_order.defjvp
def _to_first_order_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return to_first_order(*primals), tangents[0] * _one(*primals)


@jax.custom_jvp
def _one(value: Array, where: Array | bool) -> Array:
    return jnp.ones_like(value)


_one.defjvp(lambda at, change: (_one(*at), 0 * flag(change[0] * at[1], at[1])))
