"""The signs and the parity of a state: no optimiser moves them, but `eqx.tree_at` replaces them."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._support.checks import is_traced
from .._support.frozen import Frozen

_ROUND_OFF = 1e-12  # a leaf this close to its rescaled value has not been moved


class _SquaresToOne(Frozen):
    """A constant that needs no scale beside it: after weight decay, its square gives the scale.

    So `value` can be the leaf itself, which is what `eqx.tree_at` needs to find.
    """

    stored: Any
    shape: tuple[int, ...] = eqx.field(static=True, default=())  # unused: the leaf has its own

    def __init__(self, stored: Any):
        self.stored, self.shape = stored, ()

    @abc.abstractmethod
    def _rescaled(self, xp: Any, stored: Any) -> Any: ...

    @property
    def value(self) -> Float[Array, "..."]:
        stored = self.stored
        if is_traced(stored):
            return self._rescaled(jnp, jax.lax.stop_gradient(stored))
        if np.asarray(stored).dtype == object:  # the marker that `eqx.tree_at` puts on each leaf
            return stored
        rescaled = self._rescaled(np, np.asarray(stored))
        return (
            stored
            if np.allclose(rescaled, stored, rtol=_ROUND_OFF, atol=0)
            else jnp.asarray(rescaled)
        )


class Signs(_SquaresToOne):
    """Entries of ±1."""

    def _rescaled(self, xp: Any, stored: Any) -> Any:
        return xp.sign(stored)


class Involution(_SquaresToOne):
    """A matrix U with U² = 1."""

    def _rescaled(self, xp: Any, stored: Any) -> Any:
        square = xp.sum(stored * stored.mT, axis=(-2, -1), keepdims=True) / stored.shape[-1]
        return stored / xp.sqrt(xp.where(square > 0, square, 1.0))
