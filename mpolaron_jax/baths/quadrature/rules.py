"""Keeping a state's quadrature fixed while the parameters change, and moving it to another.

A density's nodes follow its parameters smoothly, except for a few numbers that change in steps,
such as the lowest frequency. We call those numbers its rule. A state keeps the rule that it was
optimised on, so that its energy is smooth in the parameters.
"""

import zlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ..base import Bath, Modes, Sum

_POLES = 56  # of the fit in `carry_over`: more than one for each e-fold of the widest range
_POLE_MARGIN = 3  # they reach this factor beyond the modes
_RIDGE = 1e-12  # Tikhonov regularisation, since neighbouring poles are nearly dependent
_SLACK = 1e-9  # keeps the outermost modes off the clip, where their derivative would be halved
_TINY = 1e-150  # keeps an uncoupled bath from dividing by 0
_SIGNATURES = 199  # part of the file format, through the anchors of stored states

# The error in ∫ J/ω up to which another model's rule still serves.
_TOLERANCE = 1e-4

Rule = Float[Array, " rule"]


def rule_for(bath: Bath, tunnelling: Float[Array, ""]) -> Rule:
    return jax.lax.stop_gradient(bath._rule(tunnelling))


def modes_on(bath: Bath, rule: Rule, own: Rule) -> tuple[Modes, Bool[Array, ""]]:
    """The bath's modes on a rule, and whether that resolves it about as well as its `own`."""
    modes, error = bath._on_rule(rule)
    return modes, error <= _TOLERANCE + 2 * bath._on_rule(own)[1]


def signature(baths: Sequence[Bath]) -> int:
    """A small positive hash of the baths' classes. Where it agrees, their rules mean the same."""

    def kind(bath: Bath) -> str:
        if isinstance(bath, Sum):
            return "+".join(map(kind, bath.parts))
        return type(bath).__name__ + str(getattr(bath, "cutoff", ""))

    return 1 + zlib.crc32(" ".join(map(kind, baths)).encode()) % _SIGNATURES


def carry_over(
    displacements: Inexact[Array, "terms old"], old: Modes, new: Modes
) -> Inexact[Array, "terms new"]:
    """Displacements on another quadrature of the same density.

    Optimal ones are g/ω times a sum of terms ω/(ω + s), so such a sum is fitted by least squares.
    It is held constant beyond the old modes, since the outermost of them stand for the tails.
    """
    ends = jax.lax.stop_gradient(jnp.stack([jnp.min(old.frequencies), jnp.max(old.frequencies)]))
    poles = jnp.geomspace(ends[0] / _POLE_MARGIN, ends[1] * _POLE_MARGIN, _POLES)

    def basis(modes: Modes) -> Float[Array, "modes functions"]:
        omega = jnp.clip(modes.frequencies, ends[0] * (1 - _SLACK), ends[1] * (1 + _SLACK))[:, None]
        under, over = poles / (omega + poles), omega / (omega + poles)
        shapes = jnp.hstack([under[:, :1], under[:, 1:] * over[:, :-1], over[:, -1:]])
        return (modes.couplings / modes.frequencies)[:, None] * shapes

    # Slow modes can be displaced by 1e6, and must not outweigh the others.
    weights = jax.lax.rsqrt(1 + (old.couplings / old.frequencies) ** 2)
    design = weights[:, None] * basis(old)
    norms = jax.lax.stop_gradient(jnp.linalg.norm(design, axis=0)) + _TINY
    design /= norms
    gram = design.T @ design + _RIDGE * np.eye(_POLES + 1)
    coefficients = jnp.linalg.solve(gram, design.T @ (weights * displacements).T)
    return (basis(new) / norms @ coefficients).T
