"""What a solve returns."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from .._support.printing import format_numbers
from .._support.report import Report
from .._support.status import Status
from ..ansatz.expansion import Ansatz
from ..baths.base import Modes
from ..models.base import Model
from ..models.matrices import symmetric_matrix
from ..models.spin_boson import SpinBoson


class Settings(eqx.Module):
    """The arguments of the solve that gave a result."""

    seed: UInt32[Array, "2"]  # the random key's data
    n_polarons: int | None = eqx.field(static=True)
    search: str = eqx.field(static=True)
    effort: int = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)
    compress: bool = eqx.field(static=True)


class Result(Report):
    """A variational ground state. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        energy: the energy of `state`, an upper bound on the ground-state energy.
        shifted_energy: the same, measured from the bare polaron: E + Σ g²/(4ω) for a spin.
        sigma_x, sigma_z: the spin averages; None unless the system has two levels.
        density_matrix: the system's reduced density matrix.
        status: an `mp.Status`, as an integer.
        state: the state, normalised. Polarons that the model has no use for have weight zero.
        model: the model that was solved.
        modes: the modes that the state's displacements refer to.
        settings: the solver's arguments.
    """

    energy: Float[Array, ""]
    shifted_energy: Float[Array, ""]
    sigma_x: Float[Array, ""] | None
    sigma_z: Float[Array, ""] | None
    density_matrix: Float[Array, "levels levels"]
    status: Int[Array, ""]
    state: Ansatz
    model: Model
    modes: Modes
    settings: Settings

    @property
    def n_polarons(self) -> int | None:
        """Coherent states for each level; None after `mp.refine`."""
        return self.settings.n_polarons

    def expect(self, operator: Any) -> Float[Array, ""]:
        """The average of a real symmetric operator of the system."""
        matrix = symmetric_matrix("operator", operator, self.density_matrix.shape[-1])
        return jnp.sum(self.density_matrix * matrix, axis=(-2, -1))

    def _rows(self) -> list[tuple[str, str]]:
        n = self.n_polarons
        size = type(self.state).__name__ if n is None else f"{n} polaron{'s' * (n > 1)}"
        modes = f"{self.modes.n_modes:,} mode{'s' * (self.modes.n_modes > 1)}"
        rows = [("ground state", f"{size} on {modes}"), ("symmetry", self._symmetry())]
        names = ["energy", "shifted_energy"] + ["sigma_x", "sigma_z"] * (self.sigma_x is not None)
        rows += [(name, self._figure(name)) for name in names]
        if self.sigma_x is None:
            rows.append(
                ("populations", format_numbers(np.diagonal(self.density_matrix, 0, -2, -1), 4))
            )
        return rows

    def _advice(self, status: Status) -> str:
        if status == Status.NEEDS_MORE_POLARONS:
            return "the error estimate is above rtol. Raise max_polarons, or loosen rtol."
        mend = "Raise max_steps, or try another key or fewer polarons."
        return f"the refinement stopped short of a minimum. {mend}"

    def _figure(self, name: str) -> str:
        return format_numbers(np.asarray(getattr(self, name)), 10)

    def _symmetry(self) -> str:
        model = self.model
        if self.n_polarons is None:
            return "that of the ansatz"
        if not isinstance(model, SpinBoson):
            return "none imposed" if getattr(model, "parity", None) is None else "parity imposed"
        if model.epsilon is None:
            return "symmetric state, even if localised (epsilon=0.0 allows the broken one)"
        if np.ndim(model.epsilon) or np.asarray(model.epsilon) != 0:
            return "none imposed"
        if abs(np.asarray(self.sigma_z)) < 1e-6:
            return "symmetric state, by choice of the search"
        return "broken state: the localised phase, or too few polarons"
