"""The paper's two spin-boson states, with every displacement free."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._support.checks import is_traced, real, require
from ..baths.base import Modes
from ..models.discrete import Anchor, checked_anchor
from ..models.matrices import SIGMA_X
from .constants import Signs
from .expansion import Ansatz, Expansion, Parity


class Signed(Ansatz):
    """A state of two mirror images, with a sign between them."""

    _sign: eqx.AbstractVar[Signs]

    @property
    def sign(self) -> Float[Array, "*batch"]:
        """The sign between the two halves, +1 or −1."""
        # Traced, it is the leaf itself, so that `eqx.tree_at` finds it under `jit` too.
        return self._sign.stored if is_traced(self._sign) else self._sign.value


class MultiPolaron(Signed):
    """Ψ = Σ_n C_n (|↑⟩|f_n⟩ − |↓⟩|−f_n⟩). With one polaron, the Silbey-Harris state.

    Args:
        weights: C_n.
        displacements: f_n, a row for each polaron.
        sign: the sign between the two halves. The ground state has −1 for Δ > 0, +1 for Δ < 0.
            No optimiser moves it.
        anchor: the model whose modes the displacements refer to, or another state's `anchor`. With
            it, the state means the same on a nearby continuum. The solver's states have one.

    >>> model = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [0.0]))
    >>> float(mp.energy(mp.MultiPolaron([1.0], [[0.0]]), model))
    -0.5
    """

    weights: Float[Array, " polarons"]
    displacements: Float[Array, "polarons modes"]
    anchor: Anchor
    _sign: Signs

    def __init__(
        self,
        weights: Any,
        displacements: Any,
        sign: Any = None,
        *,
        anchor: Any = None,
        _sign: Signs | None = None,
    ):
        self.weights = real("weights", weights, ndim=1)
        self.displacements = real("displacements", displacements, ndim=2)
        self.anchor, self._sign = checked_anchor(anchor), checked_sign(sign, _sign)
        require_rows(self.weights, "displacements", self.displacements)

    def expand(self, modes: Modes) -> Expansion:
        up = np.tile([1.0, 0.0], (len(self.weights), 1))
        return Expansion(self.weights, self.displacements, up, Parity(self._sign.value * SIGMA_X))


class BiasedMultiPolaron(Ansatz):
    """Ψ = Σ_n (p_n |↑⟩|f↑_n⟩ − q_n |↓⟩|f↓_n⟩). With one polaron, asymmetric Silbey-Harris.

    Args:
        weights: the two rows p and q.
        displacements: f↑ and f↓, each with a row for each polaron.
        anchor: as for `MultiPolaron`.

    >>> model = mp.SpinBoson(delta=0.0, bath=mp.Modes([1.0], [1.0]), epsilon=1.0)
    >>> float(mp.energy(mp.BiasedMultiPolaron([[0.0], [1.0]], [[[0.5]], [[-0.5]]]), model))
    -0.75
    """

    weights: Float[Array, "2 polarons"]
    displacements: Float[Array, "2 polarons modes"]
    anchor: Anchor

    def __init__(self, weights: Any, displacements: Any, *, anchor: Any = None):
        self.anchor = checked_anchor(anchor)
        self.weights = spin_weights(weights)
        self.displacements = real("displacements", displacements, ndim=3)
        require_rows(self.weights, "displacements", self.displacements)

    def expand(self, modes: Modes) -> Expansion:
        vectors = np.repeat(np.diag([1.0, -1.0]), self.weights.shape[1], axis=0)
        return Expansion(self.weights.ravel(), jnp.concatenate(self.displacements), vectors)


def checked_sign(sign: Any, present: Signs | None) -> Signs:
    """`present` is the sign that `dataclasses.replace` passes on."""
    if sign is None:
        return Signs(-1.0) if present is None else present
    array = real("sign", sign)
    require("sign", sign, lambda x: abs(x) == 1, "+1 or −1")
    return Signs(array)


def spin_weights(weights: Any) -> Float[Array, "2 polarons"]:
    array = real("weights", weights, ndim=2)
    if len(array) != 2:
        raise ValueError(f"weights has shape {array.shape}, but must have two rows, p and q.")
    return array


def require_rows(weights: Array, name: str, rows: Array) -> None:
    if rows.shape[:-1] != weights.shape or weights.size == 0:
        raise ValueError(
            f"weights has shape {weights.shape} and {name} has shape {rows.shape}: "
            f"give at least one polaron, and one row of {name} for each weight."
        )
