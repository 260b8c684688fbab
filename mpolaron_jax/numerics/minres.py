"""MINRES (Paige and Saunders, 1975), which JAX lacks.

Unlike conjugate gradients it takes an indefinite matrix, and its residual never rises.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Vector = Float[Array, " size"]


class _State(NamedTuple):
    solution: Vector
    lanczos: tuple[Vector, Vector]  # the last two of each: the older first
    directions: tuple[Vector, Vector]
    rotations: tuple[tuple[Array, Array], tuple[Array, Array]]  # cosine and sine
    link: Float[Array, ""]  # between the two Lanczos vectors
    residual: Float[Array, ""]  # up to its sign
    iterations: Int[Array, ""]


def minres(
    apply: Callable[[Vector], Vector], target: Vector, tolerance: Array | float, most: Array | int
) -> Vector:
    """Solve A x = `target` for a symmetric A, to a relative `tolerance` or in `most` steps."""

    def iterate(state: _State) -> _State:
        (older, newer), ((cos_0, sin_0), (cos_1, sin_1)) = state.lanczos, state.rotations
        image = apply(newer) - state.link * older
        diagonal = newer @ image
        image -= diagonal * newer
        link = jnp.linalg.norm(image)

        # The earlier rotations and one more bring the tridiagonal matrix's new column to (a, b, c).
        a, above = sin_0 * state.link, cos_0 * state.link
        b, pivot = cos_1 * above + sin_1 * diagonal, cos_1 * diagonal - sin_1 * above
        c = jnp.hypot(pivot, link)
        cos, sin = pivot / c, link / c
        direction = (newer - a * state.directions[0] - b * state.directions[1]) / c
        return _State(
            state.solution + cos * state.residual * direction,
            (newer, image / link),
            (state.directions[1], direction),
            (state.rotations[1], (cos, sin)),
            link,
            -sin * state.residual,
            state.iterations + 1,
        )

    size, zeros = jnp.linalg.norm(target), jnp.zeros_like(target)
    still, no_link = (jnp.ones(()), jnp.zeros(())), jnp.zeros(())
    start = _State(
        zeros, (zeros, target / size), (zeros, zeros), (still, still), no_link, size, jnp.asarray(0)
    )
    return jax.lax.while_loop(
        lambda s: (jnp.abs(s.residual) > tolerance * size) & (s.iterations < most), iterate, start
    ).solution
