"""The one general form to which every trial state expands."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._support.checks import numbers, real
from ..baths.base import Modes
from ..models.base import Model, checked_model
from ..models.discrete import DiscreteModel
from .coherent import overlaps


class Ansatz(eqx.Module):
    """A trial state. Subclass it, hold the parameters as fields, and write `expand`."""

    @abc.abstractmethod
    def expand(self, modes: Modes) -> "Expansion":
        """The state in the general form, on these modes. It need not be normalised."""


class Parity(eqx.Module):
    """The operator P|v⟩|f⟩ = |U v⟩|s f⟩, which squares to one.

    Args:
        system: the matrix U.
        signs: s_k = ±1 for each mode, or one sign for all.
    """

    system: Float[Array, "levels levels"]
    signs: Float[Array, "#modes"]

    def __init__(self, system: Any, signs: Any = -1.0):
        self.system = real("system", system, ndim=2)
        self.signs = real("signs", signs, ndim=None)


class Expansion(Ansatz):
    """Ψ = Σ_n C_n |v_n⟩ ⊗ |f_n⟩, or (1 + P) times that if a parity P is given.

    Args:
        weights: C_n.
        displacements: f_n, a row for each term.
        vectors: the system's state v_n in each term. For level i_n, that is `jnp.eye(d)[i]`.
        parity: P.

    >>> up = mp.Expansion(weights=[1.0], displacements=[[0.5]], vectors=[[1.0, 0.0]])
    >>> float(mp.energy(up, mp.SpinBoson(0.0, mp.Modes([1.0], [1.0]))))
    -0.25
    """

    weights: Inexact[Array, " terms"]
    displacements: Inexact[Array, "terms modes"]
    vectors: Inexact[Array, "terms levels"]
    parity: Parity | None

    def __init__(
        self, weights: Any, displacements: Any, vectors: Any, parity: Parity | None = None
    ):
        self.weights = numbers("weights", weights, ndim=1)
        self.displacements = numbers("displacements", displacements, ndim=2)
        self.vectors = numbers("vectors", vectors, ndim=2)
        self.parity = parity
        sizes = len(self.weights), len(self.displacements), len(self.vectors)
        if len(set(sizes)) > 1:
            raise ValueError(
                f"weights, displacements and vectors have {sizes} rows: give each a row a term."
            )

    def expand(self, modes: Modes) -> "Expansion":
        return self


def products(
    left: Inexact[Array, "n levels"], right: Inexact[Array, "*batch m levels"]
) -> Inexact[Array, "*batch n m"]:
    """left @ right.mT. For one spin it is written out, which compiles faster."""
    if left.shape[-1] != 2:
        return left @ right.mT
    return left[:, :1] * right[..., None, :, 0] + left[:, 1:] * right[..., None, :, 1]


def unfold(state: Expansion) -> Expansion:
    """The same state with its mirror terms written out, after the others."""
    if state.parity is None:
        return state
    return Expansion(
        jnp.concatenate([state.weights, state.weights]),
        jnp.concatenate([state.displacements, state.displacements * state.parity.signs]),
        jnp.concatenate([state.vectors, products(state.vectors, state.parity.system)]),
    )


def expand_on(state: Ansatz, model: Model | DiscreteModel) -> Expansion:
    """A user's state on a model's modes, unfolded, and checked to fit the model."""
    if not callable(getattr(state, "expand", None)):
        raise TypeError(
            f"state must be an ansatz, such as result.state, but got {type(state).__name__}."
        )
    modes = (model if isinstance(model, DiscreteModel) else checked_model(model)).modes
    expansion = state.expand(modes)
    if not isinstance(expansion, Expansion):
        raise TypeError(f"{type(state).__name__}.expand must return an mp.Expansion.")
    for what, has, needs in (
        ("modes", expansion.displacements.shape[-1], modes.n_modes),
        ("levels", expansion.vectors.shape[-1], model.n_levels),
    ):
        if has != needs:
            raise ValueError(
                f"The state has {has} {what} and the model has {needs}: "
                "use the model that the state was made for."
            )
    return unfold(expansion)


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
