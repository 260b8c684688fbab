"""Why a derivative of a run may be NaN."""

import enum

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .ensemble import Members
from .equations import Equation

TRUSTED_LEAKAGE = 1e-2  # up to which derivatives hold to a few per cent

# The terms hardly serve a bath whose strength is under this share of the strongest's, or under
# what the ridges of the equations resolve.
_FAINT_SHARE, _FAINT = 1e-2, 1e-9


class Obstacle(enum.IntFlag):
    """The bits of a run's `obstacles`. Files hold their values."""

    LEAKAGE = 1
    FAINT_BATH = 2
    FREQUENCIES = 4
    CORRELATED_START = 8


REASONS = {
    Obstacle.LEAKAGE: (
        "Every derivative is NaN, since it needs a leakage under "
        f"{TRUSTED_LEAKAGE:g}: raise $n_polarons, or use mp.OpenSystem."
    ),
    Obstacle.FAINT_BATH: (
        "The derivative by a bath's strength is NaN where that is zero, or a hundred times under "
        "another's: give it a small strength, such as alpha = 1e-4."
    ),
    Obstacle.FREQUENCIES: (
        "The derivative by the frequencies of the modes is NaN, since it needs terms that are "
        "nearly exact: raise $n_polarons."
    ),
    Obstacle.CORRELATED_START: (
        "The start is a ground state or an earlier run, so the derivatives by the baths, and by "
        "whatever changes that start, are NaN: use one run with a drive, or mp.OpenSystem."
    ),
}


def faint_baths(equation: Equation, duration: Float[Array, ""]) -> Bool[Array, " baths"]:
    strengths = equation.strengths(duration)
    return (strengths > 0) & (strengths < jnp.maximum(_FAINT_SHARE * strengths.max(), _FAINT))


def seen_in_values(
    equation: Equation, members: Members, duration: Array, leakage: Array
) -> Int[Array, ""]:
    """The obstacles that a run shows without a derivative being taken."""
    displaced = members.vectors.any(axis=-1) & members.displacements.any(axis=-1)
    return (
        (leakage >= TRUSTED_LEAKAGE) * Obstacle.LEAKAGE.value
        + faint_baths(equation, duration).any() * Obstacle.FAINT_BATH.value
        + displaced.any() * Obstacle.CORRELATED_START.value
    )
