"""What the spectra return."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int, UInt32

from .._support.printing import format_numbers
from .._support.report import Report
from .._support.status import Status
from ..models.base import Model
from ..numerics.flags import to_first_order, without_derivative

# The most that each check may be, in size.
RESPONSE_LIMITS = {"sum_rule": 5e-3, "unstable": 1e-3, "static": 1e-2, "slow": 0.1}
RESPONSE_LIMITS |= {"continuation": 0.1}
ABSORPTION_LIMITS = {"polarons": 3e-2, "ringing": 2e-2, "sampling": 1e-2}


def delivered(values: dict[str, Any], status: Int[Array, ""]) -> dict[str, Any]:
    """NaN for invalid input, and NaN derivatives of a failure and of second order."""

    def mark(x: Array) -> Array:
        x = to_first_order(without_derivative(x, status != Status.CONVERGED.value), True)
        missing = jnp.where(status == Status.INVALID_INPUT.value, jnp.nan, 0.0)
        return x + (jax.lax.complex(missing, missing) if jnp.iscomplexobj(x) else missing)

    return jax.tree.map(mark, values) | {"status": status}


class Settings(eqx.Module):
    """The arguments of a spectrum that are no physics, with the sizes that it chose."""

    seed: UInt32[Array, "*batch 2"]  # the random key's data
    n_polarons: int = eqx.field(static=True)
    n_modes: int = eqx.field(static=True)  # of all baths together


class Spectrum(Report):
    """What the three kinds share."""

    frequencies: Float[Array, "*batch frequencies"]
    error: Float[Array, "*batch frequencies"]
    checks: dict[str, Float[Array, "*batch"]]
    status: Int[Array, "*batch"]
    model: Model
    settings: Settings

    @property
    def n_polarons(self) -> int:
        """The coherent states that were used."""
        return self.settings.n_polarons

    def _frame(self, rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
        n, modes, omega = self.n_polarons, self.settings.n_modes, np.asarray(self.frequencies)
        size = f"{n} polaron{'s' * (n > 1)} on {modes:,} mode{'s' * (modes > 1)}"
        span = f"{omega.shape[-1]:,} from {omega.min():g} to {omega.max():g}"
        checks = (f"{name} {np.max(np.abs(x)):.1e}" for name, x in sorted(self.checks.items()))
        head = [(type(self).__name__.lower(), size), ("frequencies", span)]
        return [*head, *rows, ("checks", ", ".join(checks))]

    def _peak(self, values: Any) -> str:
        place = np.argmax(np.nan_to_num(values), axis=-1)[..., None]
        height, omega = (
            np.take_along_axis(np.asarray(x), place, -1)[..., 0] for x in (values, self.frequencies)
        )
        return f"{format_numbers(height, 4)} at ω = {format_numbers(omega, 5)}"

    def _failed(self, limits: dict[str, float], status: Status) -> dict[str, float]:
        """The checks that the elements with this status miss, and their worst values."""
        chosen = np.asarray(self.status) == status
        worst = {name: np.max(np.abs(np.asarray(self.checks[name])[chosen])) for name in limits}
        return {name: value for name, value in worst.items() if not value <= limits[name]}


class _Response(Spectrum):
    chi: Complex[Array, "*batch frequencies"]
    static: Float[Array, "*batch"]

    def _advice(self, status: Status) -> str:
        if status == Status.NOT_STATIONARY:
            return "the ground state is no minimum. Try another key, or fewer polarons."
        failed = self._failed(RESPONSE_LIMITS, status)
        faults = {
            "sum_rule": "the sum rule is off by {:.1%}",
            "unstable": "{:.1%} of the weight is in unstable directions",
            "static": "χ(0) and the static derivative differ by {:.1%}",
            "continuation": "the continuation to the real axis is uncertain by {:.0%}",
        }
        if "slow" in failed or not np.isfinite(list(failed.values())).all():
            return (
                "χ(0) is too large to resolve: the ground state is degenerate or nearly so, as in "
                "a localised phase. Lift that with a bias."
            )
        mend = "Raise n_polarons; if that does not help, the ground state may be degenerate."
        if failed.keys() == {"continuation"}:
            mend = (
                "`error` shows where. Raise n_polarons; sharp lines of several bosons need "
                "discrete modes, or mp.correlation."
            )
        return ", and ".join(faults[name].format(x) for name, x in failed.items()) + f". {mend}"


class Susceptibility(_Response):
    """The linear response of an operator. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        chi: χ(ω + i0). For discrete modes it is real, with poles at `energies`.
        static: χ(0).
        error: an estimate of what the continuation to the real axis adds to the error of `chi`.
        energies, weights: each rising E_j and its |⟨j|O|0⟩|², if all baths are discrete; else
            None. Lines without weight need not be states of the model.
        checks: the relative errors of the "sum_rule", of χ(0) against the "static" derivative and
            of the "continuation"; the share of the weight that is "unstable"; and how near the
            response is to being too "slow" for the modes.
        status: an `mp.Status`, as an integer. It is `CONVERGED` if all checks pass.
        model, operator, settings: the arguments.
    """

    operator: Inexact[Array, "*batch levels levels"]
    energies: Float[Array, "*batch lines"] | None = None
    weights: Float[Array, "*batch lines"] | None = None

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("χ(0)", format_numbers(self.static, 6))]
        if self.energies is None or self.weights is None:
            return self._frame([*rows, ("largest Im χ", self._peak(np.imag(self.chi)))])
        weights = np.asarray(self.weights)
        strong = np.argmax(weights >= 0.01 * weights.max(axis=-1, keepdims=True), axis=-1)
        for name, values in (("lowest strong line", self.energies), ("its weight", weights)):
            value = np.take_along_axis(np.asarray(values), strong[..., None], -1)[..., 0]
            rows.append((name, format_numbers(value, 6)))
        return self._frame(rows)


class Scattering(_Response):
    """What becomes of one photon. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        reflection, transmission: the complex amplitudes to leave with the same frequency.
        inelastic: the probability of anything else, 1 − |reflection|² − |transmission|².
        error: an estimate of what the continuation adds to the error of each amplitude.
        chi, static, checks, status: those of the `mp.Susceptibility` of twice the line's coupling
            operator, which is σz for a spin.
        model, geometry, line, settings: the arguments.
    """

    reflection: Complex[Array, "*batch frequencies"]
    transmission: Complex[Array, "*batch frequencies"]
    inelastic: Float[Array, "*batch frequencies"]
    geometry: str = eqx.field(static=True)
    line: int = eqx.field(static=True)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("geometry", "in a line" if self.geometry == "line" else "at the end of a line")]
        if self.geometry == "line":
            rows.append(("most reflected", self._peak(np.abs(self.reflection) ** 2)))
        return self._frame([*rows, ("most inelastic", self._peak(self.inelastic))])


class Absorption(Spectrum):
    """A linear absorption spectrum. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        spectrum: the line shape, whose integral over all ω is Σ |μ|².
        error: how much it changes with half the polarons.
        times, correlation: the dipoles' correlation function, without the broadening.
        checks: as shares of the peak, the largest change with half the "polarons", with 70% of
            the duration ("ringing"), and what lies where the "sampling" in time ends.
        status: an `mp.Status`, as an integer. It is `CONVERGED` if all checks pass.
        model, dipoles, temperature, broadening, settings: the arguments.
    """

    spectrum: Float[Array, "*batch frequencies"]
    times: Float[Array, "*batch times"]
    correlation: Complex[Array, "*batch times"]
    dipoles: Inexact[Array, "*batch levels directions"]
    temperature: Float[Array, "*batch"]
    broadening: Float[Array, "*batch"]

    def _rows(self) -> list[tuple[str, str]]:
        named = {"temperature": self.temperature, "broadening": self.broadening}
        rows = [(name, format_numbers(x, 6)) for name, x in named.items() if np.any(x)]
        rows.append(("duration", format_numbers(self.times[..., -1], 4)))
        return self._frame([*rows, ("peak", self._peak(self.spectrum))])

    def _advice(self, status: Status) -> str:
        failed = self._failed(ABSORPTION_LIMITS, status)
        if status == Status.NEEDS_MORE_MODES:
            return "the modes are too few for this duration. Raise n_modes, or give broadening."
        if status == Status.NEEDS_MORE_POLARONS:
            return (
                f"half the polarons change the spectrum by {failed['polarons']:.1%} of its peak. "
                "Raise n_polarons."
            )
        if not np.isfinite(list(failed.values())).all():
            return "the run stopped before its last time. Shorten duration, or give broadening."
        if "sampling" in failed:
            return "the times are too far apart for so wide a spectrum. Raise n_times."
        width = np.max(_WINDOW_WIDTH / np.asarray(self.times)[..., -1])
        return (
            f"the dipoles still ring at the last time, so lines narrower than {width:.2g} are "
            "widened to that. Give broadening, or raise duration and n_modes."
        )


_WINDOW_WIDTH = 5.0
