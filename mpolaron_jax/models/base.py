"""Hamiltonians of a few-level system coupled linearly to bosonic baths."""

import abc
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from .._support.printing import Printable
from ..baths.base import Bath, Modes, join
from ..interop.environments import from_qutip
from .symmetry import Symmetry


class Model(Printable):
    """H = H_S − Σ_b L_b Σ_(k in b) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k."""

    # Fields in some models and properties in others, which mypy and equinox spell differently.
    if TYPE_CHECKING:

        @property
        def hamiltonian(self) -> Inexact[Array, "levels levels"]: ...
        @property
        def operators(self) -> Inexact[Array, "baths levels levels"]: ...
        @property
        def baths(self) -> tuple[Bath, ...]: ...
    else:
        hamiltonian: eqx.AbstractVar[Inexact[Array, "levels levels"]]
        operators: eqx.AbstractVar[Inexact[Array, "baths levels levels"]]
        baths: eqx.AbstractVar[tuple[Bath, ...]]

    @property
    def n_levels(self) -> int:
        """The dimension of the system's Hilbert space."""
        return self.hamiltonian.shape[-1]

    @property
    def modes(self) -> Modes:
        """The modes of all baths in turn; for a density, those of its quadrature."""
        pairs = zip(self.baths, self._tunnelling_rates(), strict=True)
        return join(tuple(bath.discretise(rate) for bath, rate in pairs))

    @abc.abstractmethod
    def _symmetry(self) -> Symmetry:
        """The parity that states of this model keep to."""

    def _matrices(
        self,
    ) -> tuple[Inexact[Array, "levels levels"], Inexact[Array, "baths levels levels"]]:
        """H_S and each L_b, projected on the model's symmetries so that derivatives keep them."""
        return self.hamiltonian, self.operators

    def _tunnelling_rates(self) -> Float[Array, " baths"]:
        """‖[H_S, L_b]‖ / ‖L_b‖: how fast the system changes what each bath sees; |Δ| for a spin."""
        system, operators = jax.lax.stop_gradient((self.hamiltonian, self.operators))
        commutators = system @ operators - operators @ system
        sizes = jnp.linalg.norm(operators, axis=(1, 2))
        return jnp.linalg.norm(commutators, axis=(1, 2)) / jnp.where(sizes > 0, sizes, 1.0)

    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks, for values that were traced there."""
        leaves = jax.tree.leaves(eqx.filter(self, eqx.is_inexact_array))
        checks = [jnp.all(jnp.isfinite(leaf)) for leaf in leaves]
        return jnp.all(jnp.stack(checks + [bath.is_valid() for bath in self.baths]))


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be an mp.SpinBoson or mp.SystemBath, but got {type(model).__name__}."
        )
    return model


def checked_bath(name: str, bath: Any) -> Bath:
    """A bath, or the bath of a QuTiP environment that has no temperature to lose."""
    if any(cls.__name__ == "BosonicEnvironment" for cls in type(bath).__mro__):
        # The baths of HEOM are warm, but do not keep their temperature.
        if bath.T or (bath.T is None and hasattr(bath, "exponents")):
            raise TypeError(
                f"{name} is a QuTiP environment with a temperature, but a bath here has none: pass "
                "mp.from_qutip(environment), and give the temperature to mp.OpenSystem."
            )
        return from_qutip(bath)
    if not isinstance(bath, Bath):
        raise TypeError(
            f"{name} must be a bath, such as mp.PowerLaw(alpha) or mp.Modes(frequencies, "
            f"couplings), but got {type(bath).__name__}."
        )
    return bath
