"""What a solve returns."""

import enum
import html
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._checks import is_traced
from ..ansatz.expansion import Ansatz
from ..baths.base import Modes
from ..models import Model, SpinBoson, symmetric_matrix


class Status(enum.IntEnum):
    """The values of `Result.status`."""

    CONVERGED = 0
    NOT_STATIONARY = 1
    INVALID_INPUT = 2
    NEEDS_MORE_POLARONS = 3


_ADVICE = {
    Status.CONVERGED: "yes",
    Status.NOT_STATIONARY: (
        "NO: the refinement stopped short of a minimum. "
        "Raise max_steps, or try another key or fewer polarons."
    ),
    Status.INVALID_INPUT: (
        "NO: a parameter is not finite or is out of range. "
        "Build the model outside jit, vmap and grad to see which."
    ),
    Status.NEEDS_MORE_POLARONS: (
        "NO: the error estimate is above rtol. Raise max_polarons, or loosen rtol."
    ),
}


class Settings(eqx.Module):
    """The arguments of the solve that gave a result."""

    seed: UInt32[Array, "2"]  # the random key's data
    n_polarons: int | None = eqx.field(static=True)
    search: str = eqx.field(static=True)
    effort: int = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)
    compress: bool = eqx.field(static=True)


class Result(eqx.Module):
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
    def converged(self) -> Bool[Array, ""]:
        """Whether the state is a minimum for its number of polarons. See also `mp.converge`."""
        return self.status == Status.CONVERGED.value

    @property
    def n_polarons(self) -> int | None:
        """Coherent states for each level; None after `mp.refine`."""
        return self.settings.n_polarons

    def expect(self, operator: Any) -> Float[Array, ""]:
        """The average of a real symmetric operator of the system."""
        matrix = symmetric_matrix("operator", operator, self.density_matrix.shape[-1])
        return jnp.sum(self.density_matrix * matrix, axis=(-2, -1))

    def summary(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)

    def __repr__(self) -> str:
        printable = isinstance(self.status, Array | np.ndarray) and not is_traced(self)
        return self.summary() if printable else eqx.tree_pformat(self)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (cell("th", html.escape(a)) + cell("td", html.escape(b)) for a, b in self._rows())
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def _rows(self) -> list[tuple[str, str]]:
        n = self.n_polarons
        size = type(self.state).__name__ if n is None else f"{n} polaron{'s' * (n > 1)}"
        modes = f"{self.modes.n_modes:,} mode{'s' * (self.modes.n_modes > 1)}"
        rows = [("ground state", f"{size} on {modes}"), ("symmetry", self._symmetry())]
        names = ["energy", "shifted_energy"] + ["sigma_x", "sigma_z"] * (self.sigma_x is not None)
        rows += [(name, self._figure(name)) for name in names]
        if self.sigma_x is None:
            rows.append(("populations", _format(np.diagonal(self.density_matrix, 0, -2, -1), 4)))
        status = np.asarray(self.status)
        verdict = _ADVICE[Status(int(status.max(initial=0)))]
        if status.ndim:
            verdict = f"{np.sum(status == 0)} of {status.size}" + f"; {verdict}" * bool(
                status.any()
            )
        return [*rows, ("converged", verdict)]

    def _figure(self, name: str) -> str:
        return _format(np.asarray(getattr(self, name)), 10)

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


def _format(values: np.ndarray, digits: int) -> str:
    if values.ndim == 0:
        return f"{values + 0.0:.{digits}g}"
    return np.array2string(values, precision=min(digits, 6), threshold=8, max_line_width=200)
