"""The polarons' spectra, with their checks and what to do when one fails."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex, Float, UInt32

from ..._support.printing import format_numbers
from ..._support.status import Status
from ..results import Absorption, Rows, Scattering, Spectrum, Susceptibility

# The most that each check may be, in size.
RESPONSE_LIMITS = {"sum_rule": 5e-3, "unstable": 1e-3, "static": 1e-2, "slow": 0.1}
RESPONSE_LIMITS |= {"continuation": 0.1}
ABSORPTION_LIMITS = {"polarons": 3e-2, "ringing": 2e-2, "sampling": 1e-2}


class PolaronSpectrumSettings(eqx.Module):
    """The arguments of a spectrum that are no physics, with the sizes that it chose."""

    seed: UInt32[Array, "*batch 2"]  # the random key's data
    n_polarons: int = eqx.field(static=True)
    n_modes: int = eqx.field(static=True)  # of all baths together


class PolaronSpectrum(Spectrum):
    """What the three kinds share. The status is `CONVERGED` if all `checks` pass."""

    checks: dict[str, Float[Array, "*batch"]]
    settings: PolaronSpectrumSettings

    @property
    def n_polarons(self) -> int:
        """The coherent states that were used."""
        return self.settings.n_polarons

    def _method(self) -> str:
        n, modes = self.n_polarons, self.settings.n_modes
        return f"{n} polaron{'s' * (n > 1)} on {modes:,} mode{'s' * (modes > 1)}"

    def _accuracy(self) -> Rows:
        checks = (f"{name} {np.max(np.abs(x)):.1e}" for name, x in sorted(self.checks.items()))
        return [("checks", ", ".join(checks))]

    def _failed(self, limits: dict[str, float], status: Status) -> dict[str, float]:
        """The checks that the elements with this status miss, and their worst values."""
        chosen = np.asarray(self.status) == status
        worst = {name: np.max(np.abs(np.asarray(self.checks[name])[chosen])) for name in limits}
        return {name: value for name, value in worst.items() if not value <= limits[name]}


class _Response(PolaronSpectrum):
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


class PolaronSusceptibility(_Response, Susceptibility):
    """An `mp.Susceptibility` from the linear response of a ground state.

    Attributes:
        static: χ(0).
        energies, weights: each rising E_j and its |⟨j|O|0⟩|², if all baths are discrete; else
            None. Lines without weight need not be states of the model.
        checks: the relative errors of the "sum_rule", of χ(0) against the "static" derivative and
            of the "continuation"; the share of the weight that is "unstable"; and how near the
            response is to being too "slow" for the modes.
    """

    energies: Float[Array, "*batch lines"] | None = None
    weights: Float[Array, "*batch lines"] | None = None

    def _values(self) -> Rows:
        rows = [("χ(0)", format_numbers(self.static, 6))]
        if self.energies is None or self.weights is None:
            return rows + super()._values()
        weights = np.asarray(self.weights)
        strong = np.argmax(weights >= 0.01 * weights.max(axis=-1, keepdims=True), axis=-1)
        for name, values in (("lowest strong line", self.energies), ("its weight", weights)):
            value = np.take_along_axis(np.asarray(values), strong[..., None], -1)[..., 0]
            rows.append((name, format_numbers(value, 6)))
        return rows


class PolaronScattering(_Response, Scattering):
    """An `mp.Scattering`, with the `static` and `checks` of its `PolaronSusceptibility`."""


class PolaronAbsorption(PolaronSpectrum, Absorption):
    """An `mp.Absorption` from a run of moving polarons.

    Attributes:
        times, correlation: the dipoles' correlation function, without the broadening.
        checks: as shares of the peak, the largest change with half the "polarons", with 70% of
            the duration ("ringing"), and what lies where the "sampling" in time ends.
    """

    times: Float[Array, "*batch times"]
    correlation: Complex[Array, "*batch times"]

    def _values(self) -> Rows:
        *arguments, peak = super()._values()
        return [*arguments, ("duration", format_numbers(self.times[..., -1], 4)), peak]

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
