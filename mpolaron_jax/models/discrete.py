"""The one form of a model that all later layers take."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ..baths.base import Modes, join
from .base import Model, checked_model
from .symmetry import Symmetry


class DiscreteModel(eqx.Module):
    """H = system − Σ_b operators[b] Σ_(k in baths[b]) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k.

    Attributes:
        system, operators: H_S and each L_b. They are Hermitian and keep the symmetry exactly, and
            so do their derivatives. They are real unless the model's are complex.
        baths: the modes of each bath; for a density, those of its quadrature.
        tunnelling: ‖[H_S, L_b]‖ / ‖L_b‖, or how fast the system changes what each bath sees. It is
            |Δ| for a spin, and has no derivative.
        symmetry: the parity that a ground state keeps to.
    """

    system: Inexact[Array, "levels levels"]
    operators: Inexact[Array, "baths levels levels"]
    baths: tuple[Modes, ...]
    tunnelling: Float[Array, " baths"]
    symmetry: Symmetry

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
    rates = checked_model(model)._tunnelling_rates()
    baths = tuple(bath.discretise(rate) for bath, rate in zip(model.baths, rates, strict=True))
    return DiscreteModel(*model._matrices(), baths, rates, model._symmetry())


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
