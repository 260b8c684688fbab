"""What a run returns, whichever method made it."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from .._support.printing import format_numbers
from .._support.report import Report
from ..models.matrices import SIGMA_X, SIGMA_Y, SIGMA_Z, hermitian_matrix

PAULI = {"sigma_x": SIGMA_X, "sigma_y": SIGMA_Y, "sigma_z": SIGMA_Z}


class Evolution(Report):
    """A run in real time. Under `jax.vmap`, every array gains the batch's axes.

    Pass it to `mp.evolve` as `initial` to continue from its last time. Each method adds attributes
    of its own, which `help(run)` lists. Those of moving polarons include `energy`, `modes`,
    `occupations`, `displacements`, `leakage`, `error` and `n_polarons`.

    Attributes:
        times: as they were given. Every value at a time that the run did not reach is NaN.
        density_matrix: the system's reduced density matrix at each time.
        status: an `mp.Status`, as an integer.
        model: what was evolved.
    """

    times: Float[Array, "*batch times"]
    density_matrix: Complex[Array, "*batch times levels levels"]
    status: Int[Array, "*batch"]
    model: Any

    @property
    def reached(self) -> Int[Array, "*batch"]:
        """How many of `times` the run reached."""
        return jnp.sum(~jnp.isnan(self.density_matrix[..., 0, 0]), axis=-1)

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

    @abc.abstractmethod
    def _method_rows(self) -> tuple[str, list[tuple[str, str]]]:
        """For the summary: the method and its sizes in a few words, and the method's own rows."""

    def _margin(self, name: str) -> str:
        """For the summary: the text that follows the last value of this attribute."""
        return ""

    def _rows(self) -> list[tuple[str, str]]:
        (method, own), times = self._method_rows(), np.asarray(self.times)
        rows = [("evolution", method)]
        rows.append(("times", f"{times.shape[-1]:,} from {times.min():g} to {times.max():g}"))
        last = np.maximum(np.asarray(self.reached) - 1, 0)
        place = (*np.indices(last.shape), last)
        for name in PAULI if self.density_matrix.shape[-1] == 2 else ["populations"]:
            figure = format_numbers(np.asarray(getattr(self, name))[place], 4)
            rows.append((f"last {name}", figure + self._margin(name)))
        return rows + own
