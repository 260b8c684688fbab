"""The continuous parts and the discrete modes of any bath, a user's own included.

This is the first step from a bath to modes. `quadrature/__init__.py` lists the others.
"""

import warnings
import weakref
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._support.checks import is_traced
from .base import Bath, Modes, Sum
from .function import FromFunction
from .quadrature.panels import PanelDensity

# How far a user's reorganisation energy may be from that of the same bath's J. This passes a
# coarse estimate, and catches a factor from another convention.
_MISMATCH = 0.01

# Sampling a function takes about a second, so the samples of a user's bath live as long as it does.
_SAMPLED: dict[int, FromFunction] = {}

Tree = TypeVar("Tree")


class Parts(NamedTuple):
    """A bath as a sum of built-in baths. Either tuple may be empty."""

    densities: tuple[PanelDensity, ...]
    discrete: tuple[Modes, ...]


def split(bath: Bath, tunnelling: Float[Array, ""] | float = 0.0) -> Parts:
    """The densities and the discrete modes of a bath, each in the order of its terms.

    A user's bath is a density if it can be called. If it cannot, it gives the modes of its
    `discretise(tunnelling)`, with a warning.
    """
    discrete = (_as_modes(part, tunnelling) for part in parts_of(bath) if not is_continuous(part))
    return Parts(densities_of(bath), tuple(discrete))


def parts_of(bath: Bath) -> tuple[Bath, ...]:
    """The terms of a sum, or else the bath itself."""
    return bath.parts if isinstance(bath, Sum) else (bath,)


def is_continuous(bath: Bath) -> bool:
    """Whether every term has a finite J(ω). This samples nothing."""
    return all(callable(part) and not isinstance(part, Modes) for part in parts_of(bath))


def densities_of(bath: Bath) -> tuple[PanelDensity, ...]:
    """The first half of `split`."""
    return tuple(_as_density(part) for part in parts_of(bath) if is_continuous(part))


def with_sampled_densities(tree: Tree) -> Tree:
    """A model, or any other pytree, with each of a user's own densities as a `FromFunction`.

    Call this before `jit`. There a bath's arrays are traced, and its J would have to be written
    with `jax.numpy`.
    """

    def is_term(node: Any) -> bool:
        return isinstance(node, Bath) and not isinstance(node, Sum)

    def sampled(node: Any) -> Any:
        return _as_density(node) if is_term(node) and is_continuous(node) else node

    return jax.tree.map(sampled, tree, is_leaf=is_term)


def _as_density(bath: Any) -> PanelDensity:
    if isinstance(bath, PanelDensity):
        return bath
    if id(bath) in _SAMPLED:
        return _SAMPLED[id(bath)]
    density = FromFunction(lambda omega: bath(omega))
    with jax.ensure_compile_time_eval():
        stated = jax.lax.stop_gradient(bath.reorganisation_energy)
        found = jax.lax.stop_gradient(density.reorganisation_energy)
        agree = jnp.abs(found - stated) <= _MISMATCH * stated
    if is_traced(agree):
        return density.scaled(jnp.where(agree, 1.0, jnp.nan))
    if not agree:
        raise ValueError(
            f"{type(bath).__name__} has reorganisation_energy = {float(stated):.6g}, but calling "
            f"it gives a J with ∫ J/(πω) dω = {float(found):.6g}. Make the two agree: here "
            "J(ω) = π Σ g² δ(ω − ω_k)."
        )
    if not is_traced(density):
        _SAMPLED[id(bath)] = density
        weakref.finalize(bath, _SAMPLED.pop, id(bath), None)
    return density


def _as_modes(bath: Bath, tunnelling: Float[Array, ""] | float) -> Modes:
    if isinstance(bath, Modes):
        return bath
    modes = bath.discretise(jnp.asarray(tunnelling, float))
    warnings.warn(
        f"{type(bath).__name__} gives no J(ω), so it is taken as the {modes.n_modes} undamped "
        "modes of its discretise(). If it is a continuum, give it a method __call__(omega) that "
        "returns J. If it is discrete, pass those mp.Modes in its place.",
        stacklevel=2,
    )
    return modes
