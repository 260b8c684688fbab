"""What a run of moving polarons returns."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt32

from ..._support.errors import Advice
from ..._support.printing import format_numbers
from ..._support.status import Status
from ...baths.base import Modes
from ..result import Evolution
from .ensemble import Members
from .modes import BathModes
from .obstacles import REASONS, Obstacle
from .thermal import Doubling

# A run has converged if its leakage is under the first number. The entries of its density matrix
# then hold to the second, as tests/dynamics/hostile_runs.py checks.
MOST_LEAKAGE, ACCURACY = 0.05, 0.03
_LONGER = 1 + 1e-9  # than its own times, beyond round-off: the age of a run that was continued


class RunSettings(eqx.Module):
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


class PolaronEvolution(Evolution):
    """An `mp.Evolution` by moving polarons.

    Attributes:
        energy: ⟨H⟩ with the drive, without the baths' initial thermal energy.
        occupations, displacements: ⟨b†b⟩ and ⟨b⟩ of each of `modes`.
        residual: ∫ ‖(∂_t + iH)Ψ‖ dt. It is a strict but loose bound on the error of Ψ. A
            continued run counts it from the first start.
        leakage: from that, a rough estimate of the probability that the terms have missed. The
            error of the system's averages is usually of that size, or smaller.
        sampling_error: the largest standard error over all times, of "density_matrix" and, for
            two levels, of "sigma_x", "sigma_y" and "sigma_z". It is 0 without samples.
        error, history: None, unless the run is from `mp.converge_evolution`.
        obstacles: what `no_derivative` says, as bits.
        n_steps: the integrator's accepted steps, summed over the samples.
        state: the final state.
        temperature, settings: the arguments.
    """

    energy: Float[Array, "*batch times"]
    occupations: Float[Array, "*batch times modes"]
    displacements: Complex[Array, "*batch times modes"]
    residual: Float[Array, "*batch times"]
    leakage: Float[Array, "*batch"]
    sampling_error: dict[str, Float[Array, "*batch"]]
    n_steps: Int[Array, "*batch"]
    state: State
    temperature: Float[Array, "*batch"]
    settings: RunSettings
    error: dict[str, Float[Array, "*batch"]] | None = None
    history: dict[str, Array] | None = None
    obstacles: Int[Array, "*batch"] | None = None

    @property
    def no_derivative(self) -> Advice:
        """Which derivatives of this run are NaN, why, and what to try. It is empty if none is.

        A derivative needs more terms than a value. So ask the run that was differentiated, which
        `jax.grad(..., has_aux=True)` can return.
        """
        failed = ["Every derivative is NaN, since the run has not converged."]
        found = 0 if self.obstacles is None else np.bitwise_or.reduce(np.ravel(self.obstacles))
        reasons = [text for obstacle, text in REASONS.items() if obstacle.value & found]
        return Advice(" ".join(failed * (not np.all(self.converged)) + reasons))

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

    def _method_rows(self) -> tuple[str, list[tuple[str, str]]]:
        n = self.n_polarons
        size = f"{n} polaron{'s' * (n > 1)} on {self.modes.n_modes:,} mode"
        size += "s" * (self.modes.n_modes > 1) + f", {self.n_samples} samples" * (
            self.n_samples > 0
        )
        rows = []
        if np.any(self.temperature):
            rows.append(("temperature", format_numbers(self.temperature, 6)))
        rows.append(("leakage", format_numbers(self.leakage, 2)))
        if self.obstacles is not None and np.any(
            self.converged & (self.obstacles & Obstacle.LEAKAGE.value > 0)
        ):
            rows.append(("derivatives", Advice(REASONS[Obstacle.LEAKAGE])))
        return size, rows

    def _margin(self, name: str) -> str:
        errors = self.sampling_error if self.error is None else self.error
        error = np.max(errors.get(name, errors["density_matrix"]))
        return f" ± {error:.1e}" + " (sampling)" * (self.error is None) if error > 0 else ""

    def _advice(self, status: Status) -> str:
        if status == Status.NEEDS_MORE_MODES and np.any(
            self.state.age > _LONGER * np.ptp(self.times, axis=-1)
        ):
            return (
                "the modes of the earlier run do not hold for so long, or do not reach the "
                "frequencies of this model and drive. Make one run, with a $drive for the change; "
                "or give the first a longer $horizon and a lower $tolerance; or use mp.OpenSystem."
            )
        if status == Status.NEEDS_MORE_MODES:
            return (
                "the modes are too few for this duration, so a false recurrence may appear. "
                "Raise $n_modes; outside jit and vmap it is chosen for you."
            )
        if status == Status.NEEDS_MORE_POLARONS and self.error is None:
            return (
                f"the leakage is over {MOST_LEAKAGE:g}, so the density matrix may be off by more "
                f"than {ACCURACY:g}. Raise $n_polarons. For a long or warm run use mp.OpenSystem."
            )
        if status == Status.NEEDS_MORE_POLARONS:
            return (
                "the error estimate is above $atol. Raise $max_polarons or $max_samples, or $atol. "
                "For a long or warm run use mp.OpenSystem."
            )
        reached = int(np.min(np.asarray(self.reached)[np.asarray(self.status) == status]))
        return (
            f"the run stopped after {reached:,} of {self.times.shape[-1]:,} times, and later "
            "values are NaN. Raise $max_steps, $tolerance or $n_polarons."
        )
