"""What the spectra return, whichever method computed them."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from .._support.printing import format_numbers
from .._support.report import Report
from .._support.status import Status
from ..numerics.flags import to_first_order, without_derivative

Rows = list[tuple[str, str]]


def delivered(values: dict[str, Any], status: Int[Array, ""]) -> dict[str, Any]:
    """NaN for invalid input, and NaN derivatives of a failure and of second order."""

    def mark(x: Array) -> Array:
        x = to_first_order(without_derivative(x, status != Status.CONVERGED.value), True)
        missing = jnp.where(status == Status.INVALID_INPUT.value, jnp.nan, 0.0)
        return x + (jax.lax.complex(missing, missing) if jnp.iscomplexobj(x) else missing)

    return jax.tree.map(mark, values) | {"status": status}


class Spectrum(Report):
    """What all spectra share. Each method subclasses the kinds below, and adds its own fields."""

    title: ClassVar[str]

    frequencies: Float[Array, "*batch frequencies"]
    error: Float[Array, "*batch frequencies"]
    status: Int[Array, "*batch"]
    model: Any

    @abc.abstractmethod
    def _method(self) -> str:
        """How it was computed, for the first line of the summary."""

    @abc.abstractmethod
    def _values(self) -> Rows:
        """The main figures."""

    def _accuracy(self) -> Rows:
        return [("largest error", format_numbers(np.max(self.error, axis=-1), 2))]

    def _rows(self) -> Rows:
        omega = np.asarray(self.frequencies)
        span = f"{omega.shape[-1]:,} from {omega.min():g} to {omega.max():g}"
        head = [(self.title, self._method()), ("frequencies", span)]
        return head + self._values() + self._accuracy()

    def _peak(self, values: Any) -> str:
        place = np.argmax(np.nan_to_num(values), axis=-1)[..., None]
        height, omega = (
            np.take_along_axis(np.asarray(x), place, -1)[..., 0] for x in (values, self.frequencies)
        )
        return f"{format_numbers(height, 4)} at ω = {format_numbers(omega, 5)}"


class Susceptibility(Spectrum):
    """The linear response of an operator. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        chi: χ(ω + i0).
        error: an estimate of the error of `chi`, at each frequency.
        status: an `mp.Status`, as an integer.
        model, operator: the arguments.

    From polarons it also has `static`, `energies`, `weights`, `checks`, `n_polarons` and
    `settings`, which the manual's page on spectra explains.
    """

    title: ClassVar[str] = "susceptibility"

    chi: Complex[Array, "*batch frequencies"]
    operator: Inexact[Array, "*batch levels levels"]

    def _values(self) -> Rows:
        return [("largest Im χ", self._peak(np.imag(self.chi)))]


class Scattering(Spectrum):
    """What becomes of one photon. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        reflection, transmission: the complex amplitudes to leave with the same frequency.
        inelastic: the probability of anything else, 1 − |reflection|² − |transmission|².
        error: an estimate of the error of each amplitude, at each frequency.
        chi: the susceptibility of twice the line's coupling operator, which is σz for a spin.
        status: an `mp.Status`, as an integer.
        model, geometry, line: the arguments.

    From polarons it also has `static`, `checks`, `n_polarons` and `settings`, which the manual's
    page on spectra explains.
    """

    title: ClassVar[str] = "scattering"

    chi: Complex[Array, "*batch frequencies"]
    reflection: Complex[Array, "*batch frequencies"]
    transmission: Complex[Array, "*batch frequencies"]
    inelastic: Float[Array, "*batch frequencies"]
    geometry: str = eqx.field(static=True)
    line: int = eqx.field(static=True)

    def _values(self) -> Rows:
        rows = [("geometry", "in a line" if self.geometry == "line" else "at the end of a line")]
        if self.geometry == "line":
            rows.append(("most reflected", self._peak(np.abs(self.reflection) ** 2)))
        return [*rows, ("most inelastic", self._peak(self.inelastic))]


class Absorption(Spectrum):
    """A linear absorption spectrum. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        spectrum: the line shape, whose integral over all ω is Σ |μ|².
        error: an estimate of its error, at each frequency.
        status: an `mp.Status`, as an integer.
        model, dipoles, temperature, broadening: the arguments.

    From polarons it also has `times`, `correlation`, `checks`, `n_polarons` and `settings`, which
    the manual's page on spectra explains.
    """

    title: ClassVar[str] = "absorption"

    spectrum: Float[Array, "*batch frequencies"]
    dipoles: Inexact[Array, "*batch levels directions"]
    temperature: Float[Array, "*batch"]
    broadening: Float[Array, "*batch"]

    def _values(self) -> Rows:
        named = {"temperature": self.temperature, "broadening": self.broadening}
        rows = [(name, format_numbers(x, 6)) for name, x in named.items() if np.any(x)]
        return [*rows, ("peak", self._peak(self.spectrum))]
