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

from .lbfgs import Evaluate, Slope, Vector, slope_at
from .whitening import Whitening, generic

_MOST_PRODUCTS = 24
_SHALLOW = 1e-4  # a whitened curvature above minus this belongs to a flat valley
_DIFFERENCE = 1e-6  # the step of a product, relative to the root of the energy scale
_LEAST_FALL = 1e-9  # of the energy scale

# The squared residual at which conjugate gradients have converged. Any one eigenvector adds about
# 1/3 to that of the start, so none can have been missed.
_CONVERGED = 1e-5

# The multiples of a doubtful direction at which the energy is probed.
_PROBES = np.outer(0.25 ** np.arange(8), [1, -1]).ravel()


class _Test(NamedTuple):
    residual: Vector
    direction: Vector
    products: Int[Array, ""]
    doubtful: Inexact[Array, "rows columns"]  # the change to probe along
    probes: Int[Array, ""]  # −1 while the products go on
    lowest: Float[Array, ""]  # the lowest energy of a probe, plus its round-off
    multiple: Float[Array, ""]  # at which that was found


def way_down(
    evaluate: Evaluate,
    whitening: Whitening,
    here: Slope,
    scale: Float[Array, ""],
    wanted: Bool[Array, ""],
) -> tuple[Inexact[Array, "rows columns"], Bool[Array, ""]]:
    """A change that leads down from a stationary point, and whether there is any.

    `scale` is the energy that tolerances are relative to. Nothing runs unless `wanted`.
    """
    point: Any = here.point
    start = generic(*whitening.shape).ravel()
    flat = jnp.zeros_like(here.gradient) if whitening.flat is None else whitening.flat

    def advance(test: _Test) -> _Test:
        """One product with the Hessian, or one probe. They share an evaluation of the energy."""
        probing, multiple = test.probes >= 0, jnp.asarray(_PROBES)[test.probes]
        length = jnp.sqrt(scale / (test.direction @ test.direction))
        doubtful = jnp.where(probing, test.doubtful, length * whitening.step(test.direction))
        change = jnp.where(probing, multiple, _DIFFERENCE) * doubtful
        there = slope_at(evaluate, point.position + change, None, 0.0)
        energy = there.point.energy + there.point.noise
        lower = probing & (energy < test.lowest)

        image = whitening.gradient(there.gradient - here.gradient) / (_DIFFERENCE * length)
        image += _SHALLOW * test.direction
        curvature, before = test.direction @ image, test.residual @ test.residual
        residual = test.residual - before / curvature * image
        after = residual @ residual
        convex = ~(after > _CONVERGED) | (test.products + 1 == _MOST_PRODUCTS)
        if_convex = jnp.where(jnp.any(flat != 0), 0, len(_PROBES))
        probes = jnp.where(curvature < 0, 0, jnp.where(convex, if_convex, -1))
        return _Test(
            residual,
            residual + after / before * test.direction,
            test.products + 1,
            jnp.where(probing | (curvature < 0), doubtful, flat),
            jnp.where(probing, test.probes + 1, probes),
            jnp.where(lower, energy, test.lowest),
            jnp.where(lower, multiple, test.multiple),
        )

    to_beat = point.energy - point.noise - _LEAST_FALL * scale
    probes = jnp.where(wanted, -1, len(_PROBES))
    first = _Test(start, start, jnp.asarray(0), flat, probes, to_beat, jnp.zeros(()))
    last = jax.lax.while_loop(lambda test: test.probes < len(_PROBES), advance, first)
    return last.multiple * last.doubtful, last.multiple != 0
