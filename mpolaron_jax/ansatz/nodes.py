"""The paper's node forms: displacements fixed by a few crossover frequencies."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._support.checks import non_negative, real
from ..baths.base import Modes
from .constants import Signs
from .expansion import Ansatz, Expansion
from .polarons import (
    BiasedMultiPolaron,
    MultiPolaron,
    Signed,
    checked_sign,
    require_rows,
    spin_weights,
)


def node_factors(
    frequencies: Float[Array, " modes"], nodes: Float[Array, "*batch nodes"]
) -> Float[Array, "*batch modes"]:
    """Π_i (ω − Ω_i)/(ω + Ω_i)."""
    # An absent node has no gradient, so that a refinement leaves it absent.
    nodes = jnp.where(nodes > 0, nodes, 0.0)[..., None]
    return jnp.prod((frequencies - nodes) / (frequencies + nodes), axis=-2)


class NodeForm(Signed):
    """A `MultiPolaron` with f_nk = (g_k/2)/(ω_k + Δ_R) × Π_i (ω_k − Ω_ni)/(ω_k + Ω_ni).

    Args:
        weights: C_n.
        nodes: Ω_ni ≥ 0, a row for each polaron. A node at 0 is no node.
        delta_r: Δ_R ≥ 0.
        sign: as for `MultiPolaron`.

    >>> state = mp.NodeForm(weights=[1.0, 0.1], nodes=[[0.0], [3.0]], delta_r=1.0)
    >>> state.expand(mp.Modes([1.0], [2.0])).displacements.tolist()
    [[0.5], [-0.25]]
    """

    weights: Float[Array, " polarons"]
    nodes: Float[Array, "polarons nodes"]
    delta_r: Float[Array, ""]
    _sign: Signs

    def __init__(
        self,
        weights: Any,
        nodes: Any,
        delta_r: Any,
        sign: Any = None,
        *,
        _sign: Signs | None = None,
    ):
        self.weights = real("weights", weights, ndim=1)
        self.nodes = non_negative("nodes", nodes, ndim=2)
        self.delta_r = non_negative("delta_r", delta_r)
        self._sign = checked_sign(sign, _sign)
        require_rows(self.weights, "nodes", self.nodes)

    def expand(self, modes: Modes) -> Expansion:
        omega, g = modes.frequencies, modes.couplings
        displacements = g / 2 / (omega + self.delta_r) * node_factors(omega, self.nodes)
        return MultiPolaron(self.weights, displacements, _sign=self._sign).expand(modes)


class BiasedNodeForm(Ansatz):
    """A `BiasedMultiPolaron` with f↑↓_nk = g_k (ε̃ ± ω_k)/(2 ω_k (χ + ω_k)) × Π_nk.

    Π_nk = Π_i (ω_k − Ω_ni)/(ω_k + Ω_ni). Nodes come in pairs where the bath reaches far below ε̃:
    an odd number reverses the static displacement, and the polaron then overlaps with no other.

    Args:
        weights: the two rows p and q.
        nodes: Ω ≥ 0 for each spin and polaron. A node at 0 is no node.
        chi: χ ≥ 0.
        epsilon_tilde: ε̃, which is χ⟨σz⟩ for one polaron, and so negative for ε > 0.
    """

    weights: Float[Array, "2 polarons"]
    nodes: Float[Array, "2 polarons nodes"]
    chi: Float[Array, ""]
    epsilon_tilde: Float[Array, ""]

    def __init__(self, weights: Any, nodes: Any, chi: Any, epsilon_tilde: Any):
        self.weights = spin_weights(weights)
        self.nodes = non_negative("nodes", nodes, ndim=3)
        self.chi = non_negative("chi", chi)
        self.epsilon_tilde = real("epsilon_tilde", epsilon_tilde)
        require_rows(self.weights, "nodes", self.nodes)

    def expand(self, modes: Modes) -> Expansion:
        omega, g = modes.frequencies, modes.couplings
        spin = jnp.array([1.0, -1.0])[:, None, None]
        main = g * (self.epsilon_tilde + spin * omega) / (2 * omega * (self.chi + omega))
        displacements = main * node_factors(omega, self.nodes)
        return BiasedMultiPolaron(self.weights, displacements).expand(modes)
