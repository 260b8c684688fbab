"""What a solve returns."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from .._support.printing import format_numbers
from .._support.report import Report
from .._support.status import Status
from ..ansatz.expansion import Ansatz
from ..baths.base import Modes
from ..models.base import Model
from ..models.matrices import hermitian_matrix
from .restarts import Restarts
from .settings import SearchSettings

# A smaller ⟨σz⟩ is what the refinement leaves of a symmetric state's.
_UNPOLARISED = 1e-6

_MENDS = {
    "growth": "Raise $max_steps, or try another $key or fewer polarons.",
    "refine": "Raise $max_steps, or start from another state.",
    "minimise": "Raise $max_steps or $n_refined, or try another $key.",
}


class GroundState(Report):
    """The energy and the system's averages, of a bare or a dressed state."""

    energy: Float[Array, "*batch"]
    shifted_energy: Float[Array, "*batch"]
    sigma_x: Float[Array, "*batch"] | None
    sigma_z: Float[Array, "*batch"] | None
    density_matrix: Inexact[Array, "*batch levels levels"]
    status: Int[Array, "*batch"]

    def expect(self, operator: Any) -> Float[Array, "*batch"]:
        """The average Tr(ρ O) of an operator of the system.

        Args:
            operator: O, a Hermitian matrix or a QuTiP operator.

        Returns:
            A real number, or one for each element of a batch.
        """
        matrix = hermitian_matrix("operator", operator, self.density_matrix.shape[-1])
        return jnp.sum(self.density_matrix * matrix.T, axis=(-2, -1)).real

    def _figures(self) -> list[tuple[str, str]]:
        """Each with its estimated error, if there is one."""
        errors = getattr(self, "error", None) or {}
        names = ["energy", "shifted_energy"] + ["sigma_x", "sigma_z"] * (self.sigma_x is not None)
        rows = []
        for name in names:
            error = errors.get("shifted_energy" if name == "energy" else name, 0)
            margin = f" ± {np.max(error):.1e}" if np.any(error) else ""
            rows.append((name, format_numbers(getattr(self, name), 10) + margin))
        if self.sigma_x is None:
            populations = np.diagonal(self.density_matrix, 0, -2, -1).real
            rows.append(("populations", format_numbers(populations, 4)))
        return rows

    def _advice(self, status: Status) -> str:
        return "the error estimate is above $rtol. Raise $max_polarons, or loosen $rtol."


class Result(GroundState):
    """A variational ground state. Under `jax.vmap` it is a batch, and `results[i]` is one.

    Attributes:
        energy: the energy of `state`, an upper bound on the ground-state energy.
        shifted_energy: the same, measured from the bare polaron: E + Σ g²/(4ω) for a spin.
        sigma_x, sigma_z: the spin averages; None unless the system has two levels.
        density_matrix: the system's reduced density matrix.
        status: an `mp.Status`, as an integer. `converged` means a minimum for this many polarons.
        state: the state, normalised. Polarons that the model has no use for have weight zero.
        model: the model that was solved.
        modes: the modes that the state's displacements refer to.
        settings: the solver's arguments.
        steps: how many steps the optimisers took in all.
        restarts: the `energies` and `shifted_energies` of the independent searches, and how many
            are `agreeing` with the lowest. It and `steps` are None if a file does not hold them.
    """

    state: Ansatz
    model: Model
    modes: Modes
    settings: SearchSettings
    steps: Int[Array, "*batch"] | None = eqx.field(default=None, kw_only=True)
    restarts: Restarts | None = eqx.field(default=None, kw_only=True)

    @property
    def n_polarons(self) -> int | None:
        """Coherent states for each level; None after `mp.refine` and `mp.minimise`."""
        return self.settings.n_polarons

    def _rows(self) -> list[tuple[str, str]]:
        n = self.n_polarons
        size = type(self.state).__name__ if n is None else f"{n} polaron{'s' * (n > 1)}"
        modes = f"{self.modes.n_modes:,} mode{'s' * (self.modes.n_modes > 1)}"
        rows = [("ground state", f"{size} on {modes}"), ("symmetry", self._symmetry())]
        rows += self._figures()
        if self.restarts is not None and self.settings.restarts > 1:
            agreeing = format_numbers(self.restarts.agreeing, 7)
            rows.append(("restarts", f"{agreeing} of {self.settings.restarts} agree"))
        return rows if self.steps is None else [*rows, ("steps", format_numbers(self.steps, 12))]

    def _advice(self, status: Status) -> str:
        if status == Status.NEEDS_MORE_POLARONS:
            return super()._advice(status)
        return f"the refinement stopped short of a minimum. {self._mend()}"

    def _mend(self) -> str:
        return _MENDS.get(self.settings.search, _MENDS["growth"])

    def _symmetry(self) -> str:
        model = self.model
        if self.n_polarons is None:
            return "that of the ansatz"
        if not hasattr(model, "epsilon"):
            return "none imposed" if getattr(model, "parity", None) is None else "parity imposed"
        if model.epsilon is None:
            return "symmetric state, even if localised (epsilon=0.0 allows the broken one)"
        if np.ndim(model.epsilon) or np.asarray(model.epsilon) != 0:
            return "none imposed"
        if abs(np.asarray(self.sigma_z)) < _UNPOLARISED:
            return "symmetric state, by choice of the search"
        return "broken state: the localised phase, or too few polarons"
