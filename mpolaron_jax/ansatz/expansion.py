"""The one general form to which every trial state expands."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._support.checks import numbers, real
from ..baths.base import Modes
from ..models.discrete import Anchor, checked_anchor
from .coherent import overlaps
from .constants import Involution, Signs


class Ansatz(eqx.Module):
    """A trial state. Subclass it, hold the parameters as fields, and write `expand`."""

    @abc.abstractmethod
    def expand(self, modes: Modes) -> "Expansion":
        """The state in the general form, on these modes. It need not be normalised.

        Args:
            modes: the `mp.Modes` of all baths of the model, in turn.

        Returns:
            An `mp.Expansion`.
        """


class Parity(eqx.Module):
    """The operator P|v⟩|f⟩ = |U v⟩|s f⟩, which squares to one. No optimiser moves it.

    Args:
        system: the matrix U.
        signs: s_k = ±1 for each mode, or one sign for all.
    """

    _system: Involution
    _signs: Signs

    def __init__(self, system: Any, signs: Any = -1.0):
        self._system = Involution(real("system", system, ndim=2))
        self._signs = Signs(real("signs", signs, ndim=None))

    @property
    def system(self) -> Float[Array, "*batch levels levels"]:
        """The matrix U."""
        return self._system.value

    @property
    def signs(self) -> Float[Array, "..."]:
        """The signs s_k."""
        return self._signs.value


class Expansion(Ansatz):
    """Ψ = Σ_n C_n |v_n⟩ ⊗ |f_n⟩, or (1 + P) times that if a parity P is given.

    Args:
        weights: C_n.
        displacements: f_n, a row for each term.
        vectors: the system's state v_n in each term. For level i_n, that is `jnp.eye(d)[i]`.
        parity: P.
        anchor: the model whose modes the displacements refer to, or another state's `anchor`. With
            it, the state means the same on a nearby continuum. The solver's states have one.

    >>> up = mp.Expansion(weights=[1.0], displacements=[[0.5]], vectors=[[1.0, 0.0]])
    >>> float(mp.energy(up, mp.SpinBoson(0.0, mp.Modes([1.0], [1.0]))))
    -0.25
    """

    weights: Inexact[Array, " terms"]
    displacements: Inexact[Array, "terms modes"]
    vectors: Inexact[Array, "terms levels"]
    parity: Parity | None
    anchor: Anchor

    def __init__(
        self,
        weights: Any,
        displacements: Any,
        vectors: Any,
        parity: Parity | None = None,
        *,
        anchor: Any = None,
    ):
        self.weights = numbers("weights", weights, ndim=1)
        self.displacements = numbers("displacements", displacements, ndim=2)
        self.vectors = numbers("vectors", vectors, ndim=2)
        self.parity, self.anchor = parity, checked_anchor(anchor)
        sizes = len(self.weights), len(self.displacements), len(self.vectors)
        if len(set(sizes)) > 1:
            raise ValueError(
                f"weights, displacements and vectors have {sizes} rows: give each a row a term."
            )

    def expand(self, modes: Modes) -> "Expansion":
        return self


def unfold(state: Expansion) -> Expansion:
    """The same state with its mirror terms written out, after the others."""
    if state.parity is None:
        return state
    return Expansion(
        jnp.concatenate([state.weights, state.weights]),
        jnp.concatenate([state.displacements, state.displacements * state.parity.signs]),
        jnp.concatenate([state.vectors, state.vectors @ state.parity.system.T]),
    )


def system_density_matrix(state: Expansion) -> Inexact[Array, "levels levels"]:
    """Tr_bath |Ψ⟩⟨Ψ| / ⟨Ψ|Ψ⟩."""
    whole = unfold(state)
    overlap = overlaps(state.displacements, whole.displacements)
    if state.parity is not None:
        # Mirroring both terms leaves an overlap as it is.
        overlap = jnp.vstack([overlap, jnp.roll(overlap, len(overlap), axis=1)])
    amplitudes = whole.weights[:, None] * whole.vectors
    rho = amplitudes.T @ overlap.conj() @ amplitudes.conj()
    return rho / jnp.trace(rho)
