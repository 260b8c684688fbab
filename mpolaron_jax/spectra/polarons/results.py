"""The polarons' spectra, with their checks and what to do when one fails."""

import abc

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt32

from ..._support.errors import Advice
from ..._support.printing import format_numbers
from ..._support.status import Status
from ...dynamics.polarons.obstacles import REASONS
from ..results import Absorption, Rows, Scattering, Spectrum, Susceptibility

# The most that each check may be, in size. docs/spectra.md gives the accuracy that these secure.
RESPONSE_LIMITS = {"sum_rule": 5e-3, "unstable": 1e-3, "static": 1e-2, "slow": 0.1}
RESPONSE_LIMITS |= {"infrared": 1e-2, "continuation": 0.15, "lines": 5e-2}
ABSORPTION_LIMITS = {"polarons": 3e-2, "ringing": 2e-2, "sampling": 1e-2}

_FAULTS = {
    "sum_rule": "the sum rule is off by {:.1%}",
    "unstable": "{:.1%} of the weight is in unstable directions",
    "static": "χ(0) and the static derivative differ by {:.1%}",
    "infrared": "the polarons miss low energies, which leaves χ(0) uncertain by {:.0%}",
    "continuation": "the continuation to the real axis is uncertain by {:.0%}",
    "lines": "the lines near these frequencies leave χ uncertain by {:.0%}",
}

# The window of `absorption` gives a sharp line about this full width, over the duration.
_WINDOW_WIDTH = 5.0


class PolaronSpectrumSettings(eqx.Module):
    """The arguments of a spectrum that are no physics, with the sizes that it chose."""

    seed: UInt32[Array, "*batch 2"]  # the random key's data
    n_polarons: int = eqx.field(static=True)
    n_modes: int = eqx.field(static=True)  # of all baths together


class PolaronSpectrum(Spectrum):
    """What the three kinds share. The status is `CONVERGED` if all `checks` pass."""

    checks: dict[str, Float[Array, "*batch"]]
    settings: PolaronSpectrumSettings
    # What keeps a converged result from having a derivative, as bits. `no_derivative` reads them.
    obstacles: Int[Array, "*batch"] | None = eqx.field(default=None, kw_only=True)

    @property
    def no_derivative(self) -> Advice:
        """Which first derivatives are NaN, why, and what to try. It is empty if none is."""
        failed = ["Every derivative is NaN, since the spectrum has not converged."]
        return Advice(" ".join(failed * (not np.all(self.converged)) + self._obstacles()))

    @abc.abstractmethod
    def _reasons(self) -> dict[int, str]:
        """What each bit of `obstacles` means."""

    def _obstacles(self) -> list[str]:
        bits = 0 if self.obstacles is None else np.asarray(self.obstacles * self.converged)
        return [text for bit, text in self._reasons().items() if np.any(bits & bit)]

    @property
    def n_polarons(self) -> int:
        """The coherent states that were used."""
        return self.settings.n_polarons

    def _method(self) -> str:
        n, modes = self.n_polarons, self.settings.n_modes
        return f"{n} polaron{'s' * (n > 1)} on {modes:,} mode{'s' * (modes > 1)}"

    def _accuracy(self) -> Rows:
        checks = (f"{name} {np.max(np.abs(x)):.1e}" for name, x in sorted(self.checks.items()))
        rows = [("checks", ", ".join(checks))]
        return rows + [("derivatives", Advice(text)) for text in self._obstacles()]

    def _failed(self, limits: dict[str, float], status: Status) -> dict[str, float]:
        """The checks that the elements with this status miss, and their worst values."""
        chosen = np.asarray(self.status) == status
        # A file from an earlier release has fewer checks.
        names = [name for name in limits if name in self.checks]
        worst = {name: np.max(np.abs(np.asarray(self.checks[name])[chosen])) for name in names}
        return {name: value for name, value in worst.items() if not value <= limits[name]}


class _Response(PolaronSpectrum):
    static: Float[Array, "*batch"]

    def _reasons(self) -> dict[int, str]:
        return {
            1: "The derivative by the strength of a bath that is switched off is NaN: give it a "
            "small strength, such as alpha = 1e-4."
        }

    def _advice(self, status: Status) -> str:
        if status == Status.NOT_STATIONARY:
            return "the ground state is no minimum. Try another $key, or lower $n_polarons."
        failed = self._failed(RESPONSE_LIMITS, status)
        if "slow" in failed or not np.isfinite(list(failed.values())).all():
            return (
                "χ(0) diverges, or is too large to resolve: the ground state is degenerate or "
                "nearly so, as in a localised phase. Lift that with a bias, or with a larger one."
            )
        mend = (
            "Raise $n_polarons. If that does not help, the ground state may be nearly degenerate, "
            "as in a localised phase: lift that with a bias."
        )
        if failed.keys() <= {"continuation"}:
            mend = (
                "`error` shows where. Polarons do not resolve a sharp feature of several bosons, "
                "such as the threshold of a biased spin: use mp.OpenSystem(model)."
            )
        if failed.keys() == {"lines"}:
            mend = "`error` shows where. Raise $n_polarons, or keep to lower frequencies."
        faults = [_FAULTS[name].format(x) for name, x in failed.items()] or ["a check failed"]
        return ", and ".join(faults) + f". {mend}"


class PolaronSusceptibility(_Response, Susceptibility):
    """An `mp.Susceptibility` from the linear response of a ground state.

    Attributes:
        static: χ(0).
        energies, weights: each rising E_j and its |⟨j|O|0⟩|², if all baths are discrete; else
            None. Lines without weight need not be states of the model.
        checks: those of `errors.checked`.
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

    def _reasons(self) -> dict[int, str]:
        return {obstacle.value: text for obstacle, text in REASONS.items()}

    def _advice(self, status: Status) -> str:
        failed = self._failed(ABSORPTION_LIMITS, status)
        given = np.any(np.asarray(self.broadening)[np.asarray(self.status) == status])
        widen = "raise $broadening" if given else "give $broadening"
        if status == Status.NEEDS_MORE_MODES:
            return f"the modes are too few for this duration. Raise $n_modes, or {widen}."
        if status == Status.NEEDS_MORE_POLARONS:
            return (
                f"half the polarons change the spectrum by {failed['polarons']:.1%} of its peak. "
                "Raise $n_polarons, or use mp.OpenSystem(model, temperature)."
            )
        if not np.isfinite(list(failed.values())).all():
            return f"the run stopped before its last time. Shorten $duration, or {widen}."
        if "sampling" in failed:
            return "the times are too far apart for so wide a spectrum. Raise $n_times."
        width = np.max(_WINDOW_WIDTH / np.asarray(self.times)[..., -1])
        return (
            f"the dipoles still ring at the last time, so lines narrower than {width:.2g} are "
            f"widened to that. Raise $duration, or {widen}."
        )
