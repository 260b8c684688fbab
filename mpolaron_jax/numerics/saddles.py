"""Telling a saddle from a minimum, and stepping off it.

Conjugate gradients on the whitened Hessian, from a generic vector, cannot converge before they meet
a direction of negative curvature, if there is one (Steihaug, 1983). The Hessian's products are
differences of gradients. Round-off can feign such a direction, so it counts only if the energy
really falls along it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from .._support.trees import select
from .lbfgs import Evaluate, Slope, Vector, slope_at
from .whitening import Whitening, generic

_MOST_PRODUCTS = 24
_SHALLOW = 1e-4  # a whitened curvature above minus this belongs to a flat valley
_DIFFERENCE = 1e-6  # the step of a product, relative to the root of the energy scale
_LEAST_FALL = 1e-9  # of the energy scale
_PROBES = np.outer(0.25 ** np.arange(8), [1, -1]).ravel()


class _Test(NamedTuple):
    residual: Vector
    direction: Vector
    products: Int[Array, ""]
    downhill: Inexact[Array, "rows columns"]  # the change to probe along
    probes: Int[Array, ""]  # −1 while the products go on
    lowest: Slope


def step_off(
    evaluate: Evaluate,
    whitening: Whitening,
    here: Slope,
    scale: Float[Array, ""],
    wanted: Bool[Array, ""],
) -> tuple[Slope, Bool[Array, ""]]:
    """A lower point near a stationary one, and whether there is any. Nothing runs unless `wanted`.

    `scale` is the energy that tolerances are relative to.
    """
    point: Any = here.point
    start = generic(*whitening.shape).ravel()
    nowhere = jnp.zeros_like(here.gradient)
    flat = nowhere if whitening.flat is None else whitening.flat

    def advance(test: _Test) -> _Test:
        probing = test.probes >= 0
        length = jnp.sqrt(scale / (test.direction @ test.direction))
        along = length * whitening.step(test.direction)
        change = jnp.where(
            probing, jnp.asarray(_PROBES)[test.probes] * test.downhill, _DIFFERENCE * along
        )
        there = slope_at(evaluate, point.position + change, point, _DIFFERENCE**2 * scale)
        lower = there.point.energy < test.lowest.point.energy
        probed = test._replace(probes=test.probes + 1, lowest=select(lower, there, test.lowest))

        image = whitening.gradient(there.gradient - here.gradient) / (_DIFFERENCE * length)
        image += _SHALLOW * test.direction
        curvature, before = test.direction @ image, test.residual @ test.residual
        residual = test.residual - before / curvature * image
        after = residual @ residual
        # Any one eigenvector holds about 1/3 of the squared length of the start, which is far more.
        convex = ~(after > 1e-5) | (test.products + 1 == _MOST_PRODUCTS)
        ended = jnp.where(jnp.any(flat != 0), 0, len(_PROBES))
        multiplied = _Test(
            residual,
            residual + after / before * test.direction,
            test.products + 1,
            jnp.where(curvature < 0, along, flat),
            jnp.where(curvature < 0, 0, jnp.where(convex, ended, -1)),
            test.lowest,
        )
        return select(probing, probed, multiplied)

    first = _Test(start, start, jnp.asarray(0), nowhere, jnp.where(wanted, -1, len(_PROBES)), here)
    lowest = jax.lax.while_loop(lambda test: test.probes < len(_PROBES), advance, first).lowest
    noise = point.noise + lowest.point.noise
    escaped = point.energy - lowest.point.energy > _LEAST_FALL * scale + noise
    return select(escaped, lowest, here), escaped
