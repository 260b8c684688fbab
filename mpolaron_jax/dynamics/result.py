"""What a run returns."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt32

from .._support.printing import format_numbers
from .._support.report import Report
from .._support.status import Status
from ..baths.base import Modes
from ..models.base import Model
from ..models.matrices import SIGMA_X, SIGMA_Y, SIGMA_Z, hermitian_matrix
from .polarons.derivative import TRUSTED_LEAKAGE
from .polarons.ensemble import Members
from .polarons.modes import BathModes
from .polarons.thermal import Doubling

PAULI = {"sigma_x": SIGMA_X, "sigma_y": SIGMA_Y, "sigma_z": SIGMA_Z}


class Settings(eqx.Module):
    """The arguments of a run, with the sizes that it chose."""

    seed: UInt32[Array, "*batch 2"]  # the random key's data
    tolerance: Float[Array, "*batch"]
    n_polarons: int = eqx.field(static=True)
    n_samples: int = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)


class State(eqx.Module):
    """The system and its baths at one time.

    Attributes:
        age: the time since the modes were chosen.
        energy, occupations: what is added to those of the members, for what they do not hold.
    """

    members: Members
    baths: BathModes
    doubling: Doubling
    age: Float[Array, "*batch"]
    energy: Float[Array, "*batch"]
    occupations: Float[Array, "*batch modes"]


class Evolution(Report):
    """A run in real time. Under `jax.vmap`, every array gains the batch's axes.

    Pass it to `mp.evolve` as `initial` to continue from its last time.

    Attributes:
        times: as they were given. Every value at a time that the run did not reach is NaN.
        density_matrix: the system's reduced density matrix at each time.
        energy: ⟨H⟩ with the drive, without the baths' initial thermal energy.
        occupations, displacements: ⟨b†b⟩ and ⟨b⟩ of each of `modes`.
        residual: ∫ ‖(∂_t + iH)Ψ‖ dt. It is a strict but loose bound on the error of Ψ.
        leakage: from that, a rough estimate of the probability that the terms have missed. The
            error of the system's averages is usually of that size, or smaller.
        sampling_error: the largest standard error over all times, of "density_matrix" and, for
            two levels, of "sigma_x", "sigma_y" and "sigma_z". It is 0 without samples.
        error, history: None, unless the run is from `mp.converge_evolution`.
        status: an `mp.Status`, as an integer.
        n_steps: the integrator's accepted steps, summed over the samples.
        state: the final state.
        model, temperature, settings: the arguments.
    """

    times: Float[Array, "*batch times"]
    density_matrix: Complex[Array, "*batch times levels levels"]
    energy: Float[Array, "*batch times"]
    occupations: Float[Array, "*batch times modes"]
    displacements: Complex[Array, "*batch times modes"]
    residual: Float[Array, "*batch times"]
    leakage: Float[Array, "*batch"]
    sampling_error: dict[str, Float[Array, "*batch"]]
    status: Int[Array, "*batch"]
    n_steps: Int[Array, "*batch"]
    state: State
    model: Model
    temperature: Float[Array, "*batch"]
    settings: Settings
    error: dict[str, Float[Array, "*batch"]] | None = None
    history: dict[str, Array] | None = None

    @property
    def modes(self) -> Modes:
        """The modes that stood for the baths, one bath after another."""
        return self.state.baths.modes

    @property
    def n_polarons(self) -> int:
        """The coherent states, which all levels share."""
        return self.settings.n_polarons

    @property
    def n_samples(self) -> int:
        """The thermal samples; 0 if none were drawn."""
        return self.settings.n_samples

    @property
    def reached(self) -> Int[Array, "*batch"]:
        """How many of `times` the run reached."""
        return jnp.sum(~jnp.isnan(self.residual), axis=-1)

    @property
    def populations(self) -> Float[Array, "*batch times levels"]:
        """The diagonal of `density_matrix`."""
        return jnp.diagonal(self.density_matrix, 0, -2, -1).real

    @property
    def sigma_x(self) -> Float[Array, "*batch times"] | None:
        """⟨σx⟩; like `sigma_y` and `sigma_z`, None unless the system has two levels."""
        return self._pauli(SIGMA_X)

    @property
    def sigma_y(self) -> Float[Array, "*batch times"] | None:
        """⟨σy⟩."""
        return self._pauli(SIGMA_Y)

    @property
    def sigma_z(self) -> Float[Array, "*batch times"] | None:
        """⟨σz⟩."""
        return self._pauli(SIGMA_Z)

    def expect(self, operator: Any) -> Float[Array, "*batch times"]:
        """The average of an operator of the system.

        Args:
            operator: a Hermitian matrix.

        Returns:
            Its average at each time.
        """
        matrix = hermitian_matrix("operator", operator, self.density_matrix.shape[-1])
        return jnp.sum(self.density_matrix * matrix.T, axis=(-2, -1)).real

    def _pauli(self, matrix: np.ndarray) -> Float[Array, "*batch times"] | None:
        return self.expect(matrix) if self.density_matrix.shape[-1] == 2 else None

    def _rows(self) -> list[tuple[str, str]]:
        n, times = self.n_polarons, np.asarray(self.times)
        size = f"{n} polaron{'s' * (n > 1)} on {self.modes.n_modes:,} mode"
        size += "s" * (self.modes.n_modes > 1) + f", {self.n_samples} samples" * (
            self.n_samples > 0
        )
        rows = [("evolution", size)]
        rows.append(("times", f"{times.shape[-1]:,} from {times.min():g} to {times.max():g}"))
        if np.any(self.temperature):
            rows.append(("temperature", format_numbers(self.temperature, 6)))
        last = np.maximum(np.asarray(self.reached) - 1, 0)
        place = (*np.indices(last.shape), last)
        two_levels = self.density_matrix.shape[-1] == 2
        for name in PAULI if two_levels else ["populations"]:
            figure = format_numbers(np.asarray(getattr(self, name))[place], 4)
            rows.append((f"last {name}", figure + self._margin(name)))
        rough = "; large, so check with mp.converge_evolution"
        rough *= bool(self.error is None and np.any(self.leakage > TRUSTED_LEAKAGE))
        return [*rows, ("leakage", format_numbers(self.leakage, 2) + rough)]

    def _margin(self, name: str) -> str:
        errors = self.sampling_error if self.error is None else self.error
        error = np.max(errors.get(name, errors["density_matrix"]))
        return f" ± {error:.1e}" + " (sampling)" * (self.error is None) if error > 0 else ""

    def _advice(self, status: Status) -> str:
        if status == Status.NEEDS_MORE_MODES:
            return (
                "the modes are too few for this duration, so a false recurrence may appear. "
                "Raise n_modes; outside jit and vmap it is chosen for you."
            )
        if status == Status.NEEDS_MORE_POLARONS:
            return "the error estimate is above atol. Raise max_polarons or max_samples, or atol."
        reached = int(np.min(np.asarray(self.reached)[np.asarray(self.status) == status]))
        return (
            f"the run stopped after {reached:,} of {self.times.shape[-1]:,} times, and later "
            "values are NaN. Raise max_steps or tolerance."
        )
