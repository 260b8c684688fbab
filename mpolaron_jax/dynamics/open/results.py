"""What the calculations on an open system return."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from ..._support.printing import format_numbers
from ..._support.report import Report
from ..._support.status import Status
from ...models.matrices import SIGMA_X, SIGMA_Y, SIGMA_Z, hermitian_matrix
from ...models.open_system import OpenSystem
from ..result import PAULI, Evolution
from .history import History
from .runge_kutta import MAX_STEPS


class MemorySettings(eqx.Module):
    """How the baths' memory was built.

    Attributes:
        tolerance: the `atol` or `rtol` that was asked for.
        rates, duration: the system's time scales, on which each bath's paths were sampled.
        size: the states of each bath's memory.
        n_products: about how many products of those were kept.
        grown: whether the size was found by growing, and was not fixed beforehand.
    """

    tolerance: Float[Array, "*batch"]
    rates: Float[Array, "*batch baths"]
    duration: Float[Array, "*batch"]
    size: int = eqx.field(static=True)
    n_products: int = eqx.field(static=True)
    grown: bool = eqx.field(static=True, default=True)


class WithMemory(eqx.Module):
    """What the results of open systems share. They have the fields `memory` and `error`."""

    if TYPE_CHECKING:
        memory: MemorySettings
        error: Any
        model: Any
        status: Any

    @property
    def size(self) -> int:
        """The states of each bath's memory. Pass the result as `size` to a traced call."""
        return self.memory.size

    @property
    def no_derivative(self) -> str:
        """Why the derivatives are NaN. It is empty if they are not."""
        return "" if np.all(self.status == 0) else "the result has not converged."

    def _method(self) -> str:
        size, products = self.memory.size, self.memory.n_products
        if not self.model.baths:
            return "Lindblad equation"
        return f"memory of size {size}" + f", with {products:,} products" * (products > size)

    def _advice(self, status: Status) -> str:
        if status == Status.NOT_UNIQUE:
            return (
                "the steady state is not unique: a quantity is conserved, a state is dark, or "
                "nothing damps the system. Choose one with $initial, or add the missing decay."
            )
        if status == Status.STOPPED_EARLY:
            return (
                f"the run stopped after {MAX_STEPS:,} steps, and later values are NaN. Go to a "
                "rotating frame, or continue from a shorter run."
            )
        tolerance = "$atol" if isinstance(self, OpenEvolution | SteadyState) else "$rtol"
        error = np.max(self.error)
        found = f"the error estimate is {error:.1e}" if error < np.inf else "the memory fails"
        if not self.memory.grown:
            return (
                f"{found} at size {self.size}, which could not grow. Raise $size; or outside jit "
                "and vmap, leave it out."
            )
        return (
            f"{found}, and larger memories gain too little or take too long. Raise {tolerance}, "
            "shorten the run, or give discrete modes a width with mp.Brownian. At T = 0 and a "
            "strong coupling, give the plain model, which is solved with polarons."
        )


class OpenEvolution(WithMemory, Evolution):
    """A run of an `mp.OpenSystem`.

    Attributes:
        heat_currents: the energy that the system gains from each bath in unit time.
        error: an estimate of the largest error of any entry of `density_matrix`, at any time.
        history: all that a continued run needs.
    """

    heat_currents: Float[Array, "*batch times baths"]
    error: Float[Array, "*batch"]
    history: History
    memory: MemorySettings

    def _method_rows(self) -> tuple[str, list[tuple[str, str]]]:
        return self._method(), [("error", format_numbers(self.error, 2))]


class SteadyState(WithMemory, Report):
    """The state in which an open system comes to rest. Under `jax.vmap`, arrays gain its axes.

    Pass it to `mp.evolve` as `initial`, to start with its correlations with the baths.

    Attributes:
        density_matrix: the system's reduced density matrix.
        heat_currents: the energy that the system gains from each bath in unit time.
        error: an estimate of the largest error of any entry of `density_matrix`.
        current_error: the same for `heat_currents`.
        unique: whether every start ends in this state.
        status: an `mp.Status`, as an integer.
        model: the open system.
        history, memory: what a run from this state needs, and how the memory was built.
    """

    density_matrix: Complex[Array, "*batch levels levels"]
    heat_currents: Float[Array, "*batch baths"]
    error: Float[Array, "*batch"]
    current_error: Float[Array, "*batch"]
    unique: Bool[Array, "*batch"]
    status: Int[Array, "*batch"]
    model: OpenSystem
    history: History
    memory: MemorySettings

    @property
    def populations(self) -> Float[Array, "*batch levels"]:
        """The diagonal of `density_matrix`."""
        return jnp.diagonal(self.density_matrix, 0, -2, -1).real

    @property
    def sigma_x(self) -> Float[Array, "*batch"] | None:
        """⟨σx⟩; like `sigma_y` and `sigma_z`, None unless the system has two levels."""
        return self._pauli(SIGMA_X)

    @property
    def sigma_y(self) -> Float[Array, "*batch"] | None:
        """⟨σy⟩."""
        return self._pauli(SIGMA_Y)

    @property
    def sigma_z(self) -> Float[Array, "*batch"] | None:
        """⟨σz⟩."""
        return self._pauli(SIGMA_Z)

    def expect(self, operator: Any) -> Float[Array, "*batch"]:
        """The average of an operator of the system.

        Args:
            operator: a Hermitian matrix.

        Returns:
            Its average.
        """
        matrix = hermitian_matrix("operator", operator, self.density_matrix.shape[-1])
        return jnp.sum(self.density_matrix * matrix.T, axis=(-2, -1)).real

    def _pauli(self, matrix: np.ndarray) -> Float[Array, "*batch"] | None:
        return self.expect(matrix) if self.density_matrix.shape[-1] == 2 else None

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("steady state", self._method())]
        names = PAULI if self.density_matrix.shape[-1] == 2 else ["populations"]
        rows += [(name, format_numbers(getattr(self, name), 5)) for name in names]
        if len(self.model.baths) + len(self.model.jumps) > 1 and self.model.baths:
            margin = f" ± {np.max(self.current_error):.1e}"
            rows.append(("heat currents", format_numbers(self.heat_currents, 5) + margin))
        rows += [("unique", "no")] * (not np.all(self.unique))
        return [*rows, ("error", format_numbers(self.error, 2))]


class Correlation(WithMemory, Report):
    """A correlation function of an open system. Under `jax.vmap`, arrays gain its axes.

    Attributes:
        times: as they were given.
        values: ⟨C(0) A(t) B(0)⟩.
        error: an estimate of their error, at each time.
        status: an `mp.Status`, as an integer.
        model, memory: the open system, and how the memory was built.
    """

    times: Float[Array, "*batch times"]
    values: Complex[Array, "*batch times"]
    error: Float[Array, "*batch times"]
    status: Int[Array, "*batch"]
    model: OpenSystem
    memory: MemorySettings

    def _rows(self) -> list[tuple[str, str]]:
        times, values = np.asarray(self.times), np.asarray(self.values)
        return [
            ("correlation", self._method()),
            ("times", f"{times.shape[-1]:,} from {times.min():g} to {times.max():g}"),
            ("first value", format_numbers(values[..., 0], 5)),
            ("last value", format_numbers(values[..., -1], 5)),
            ("largest error", format_numbers(np.max(self.error, axis=-1), 2)),
        ]
