"""A model with its baths as discrete modes, which is how ground states take it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from .._support.checks import is_traced
from .._support.frozen import Frozen
from ..baths.base import Modes, join
from ..baths.quadrature.rules import modes_on, rule_for, signature
from .base import Model, checked_model
from .symmetry import Symmetry

_ANCHOR_SIZE = 16  # anchors are padded to this length, so that most models share compiled programs

# Reorganisation energies, over the highest frequency. A bath of strength zero still gives its modes
# about `FLOOR`, which is far under the first of these.
_FLOOR_ONLY = 1e-24
_ZERO_STRENGTH = 1e-50


class Anchor(Frozen):
    """The quadratures that a state was optimised on. All zeros stands for none in particular.

    Keeping them makes the state's energy smooth in the model's parameters. The first entry is the
    `signature` of the model's baths, and the others are their rules (see `quadrature/rules.py`).
    """

    def __init__(self, entries: Any = ()):
        xp: Any = jnp if is_traced(entries) else np
        entries = xp.asarray(entries, dtype=float)
        super().__init__(xp.pad(entries, (0, max(_ANCHOR_SIZE - len(entries), 0))))


class DiscreteModel(eqx.Module):
    """H = system − Σ_b operators[b] Σ_(k in baths[b]) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k.

    Attributes:
        system, operators: H_S and each L_b. They are Hermitian and keep the symmetry exactly, and
            so do their derivatives. They are real unless the model's are complex.
        baths: the modes of each bath; for a density, those of its quadrature.
        tunnelling: ‖[H_S, L_b]‖ / ‖L_b‖, or how fast the system changes what each bath sees. It is
            |Δ| for a spin, and has no derivative.
        symmetry: the parity that a ground state keeps to.
        anchor: identifies these quadratures. A state keeps it, to mean the same on a nearby model.
    """

    system: Inexact[Array, "levels levels"]
    operators: Inexact[Array, "baths levels levels"]
    baths: tuple[Modes, ...]
    tunnelling: Float[Array, " baths"]
    symmetry: Symmetry
    anchor: Anchor
    has_quadrature: bool = eqx.field(static=True)

    @property
    def n_levels(self) -> int:
        return self.system.shape[-1]

    @property
    def modes(self) -> Modes:
        """The modes of all baths in turn."""
        return join(self.baths)

    @property
    def bath_sizes(self) -> tuple[int, ...]:
        return tuple(bath.n_modes for bath in self.baths)

    @property
    def bath_of_mode(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.baths)), self.bath_sizes)

    @property
    def reorganisation_energies(self) -> Float[Array, " baths"]:
        return jnp.stack([bath.reorganisation_energy for bath in self.baths])


def discretise(model: Model) -> DiscreteModel:
    return discretise_at(model, None)[0]


def discretise_at(model: Model, anchor: Anchor | None) -> tuple[DiscreteModel, Bool[Array, ""]]:
    """The model on the quadratures of an anchor, and whether they suit it.

    Where the anchor belongs to baths of other kinds, the model keeps its own.
    """
    rates = checked_model(model)._tunnelling_rates()
    pairs = list(zip(model.baths, rates, strict=True))
    own = [rule_for(bath, rate) for bath, rate in pairs]
    edges = np.cumsum([1, *map(len, own)])
    has_quadrature, kind = bool(edges[-1] > 1), signature(model.baths)
    rules, fits = own, jnp.asarray(True)
    if anchor is not None and has_quadrature:
        entries = anchor.value  # the signature is a whole number, up to round-off
        free, matching = jnp.abs(entries[0]) < 0.5, jnp.abs(entries[0] - kind) < 0.5
        if len(entries) == max(edges[-1], _ANCHOR_SIZE):
            given = jnp.split(entries, edges)[1:-1]
            rules = [jnp.where(matching, *pair) for pair in zip(given, own, strict=True)]
            fits = free | matching
        else:
            fits = free
    if rules is own:
        baths = tuple(bath.discretise(rate) for bath, rate in pairs)
    else:
        baths, resolved = zip(*map(modes_on, model.baths, rules, own), strict=True)
        fits &= jnp.all(jnp.stack(resolved))
    kept = Anchor(jnp.concatenate([jnp.full(1, kind), *rules]) if has_quadrature else ())
    symmetry = model._symmetry()
    return DiscreteModel(*model._matrices(), baths, rates, symmetry, kept, has_quadrature), fits


def checked_anchor(anchor: Any) -> Anchor:
    """From a state's `anchor`, a model, or None."""
    if isinstance(anchor, Model):
        return discretise(anchor).anchor
    if not isinstance(anchor, Anchor | None):
        raise TypeError(
            "anchor must be a model, or the anchor of another state, "
            f"but got {type(anchor).__name__}."
        )
    return Anchor() if anchor is None else anchor


def switched_off(model: Model, discrete: DiscreteModel) -> Bool[Array, " modes"]:
    """The modes of a bath, or of a part of one, whose strength is zero.

    They keep a coupling of about 1e-15, through which a derivative by that strength passes.
    """
    parts = (part for bath in model.baths for part in getattr(bath, "parts", (bath,)))
    weakest = jnp.min(jnp.stack([part.reorganisation_energy for part in parts]))
    modes = discrete.modes
    tiny = modes.couplings**2 / modes.frequencies < _FLOOR_ONLY * jnp.max(modes.frequencies)
    return tiny & (modes.couplings != 0) & (weakest < _ZERO_STRENGTH * jnp.max(modes.frequencies))


def bath_sizes(model: Model) -> tuple[int, ...]:
    """The number of modes in each bath, without computing them."""
    return eqx.filter_eval_shape(discretise, model).bath_sizes


def sanitise(model: Model) -> tuple[Model, Bool[Array, ""]]:
    """The model, or a harmless one if its traced values are invalid, and which of the two.

    A NaN would keep a batch's loops running, and reach the derivatives of shared parameters.
    """
    valid = model._is_valid()
    numbers, rest = eqx.partition(model, eqx.is_inexact_array)
    return eqx.combine(_ones_unless(valid, numbers), rest), valid


@jax.custom_jvp
def _ones_unless(valid: Bool[Array, ""], numbers: Any) -> Any:
    return jax.tree.map(lambda x: jnp.where(valid, x, 1.0), numbers)


_ones_unless.defjvp(lambda primals, tangents: (_ones_unless(*primals), tangents[1]))
