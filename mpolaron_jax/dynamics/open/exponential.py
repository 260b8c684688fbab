"""exp(Gt) x at any times, for a constant G that is small enough to be formed.

The propagator over a short step is squared again and again. Each time takes those of the squares
that its binary digits name, so the cost grows with the logarithm of the duration.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ..._support.arrays import Array

_ORDER, _STEP = 7, 1 / 16  # Taylor's series, and ‖G‖ times its step: its error is 6e-15
MAX_SQUARINGS = 44  # enough for ‖G‖ t = 1e12


def propagate_dense(
    xp: Any, matrix: Float[Array, "size size"], start: Inexact[Array, " size"], times: Any
) -> Inexact[Array, "times size"]:
    """The times rise from 0 or later."""
    hold = (lambda x: x) if xp is np else jax.lax.stop_gradient
    step = hold(_STEP / (xp.abs(matrix).sum(axis=0).max() + _STEP / (times[-1] + 1e-300)))
    counts = xp.floor(hold(times) / step)
    rest = times - counts * step

    terms, change = [start], matrix * step / _ORDER
    for n in range(1, _ORDER + 1):
        terms.append(step * matrix @ terms[-1] / n)
    for n in range(_ORDER - 1, 0, -1):  # the propagator less 1, which keeps its digits
        change = (matrix + matrix @ change) * step / n
    powers = xp.stack([(rest / step) ** n for n in range(_ORDER + 1)], axis=1)
    state = powers @ xp.stack(terms), change.T, counts

    def square(state: tuple) -> tuple:
        states, change, counts = state
        odd = counts % 2 == 1
        if xp is np:
            states[odd] += states[odd] @ change
        else:
            states = xp.where(odd[:, None], states + states @ change, states)
        return states, 2 * change + change @ change, counts // 2

    def square_if_needed(state: tuple, _: None) -> tuple[tuple, None]:
        return jax.lax.cond(state[2][-1] > 0, square, lambda x: x, state), None

    if xp is np:
        for _ in range(MAX_SQUARINGS):
            state = square(state) if state[2][-1] > 0 else state
    else:
        state = jax.lax.scan(jax.checkpoint(square_if_needed), state, length=MAX_SQUARINGS)[0]
    return xp.where(state[2][:, None] > 0, np.nan, state[0])
