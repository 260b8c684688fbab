"""Every kind of spectrum."""

from typing import Any

from .. import spectra
from .._support.checks import count
from ..models.open_system import OpenSystem
from ..plot import spectrum
from ..storage.results import Record
from .base import Kind, Setup, attributes
from .ground_states import SOLVER
from .options import (
    MATRIX,
    NUMBER,
    NUMBERS,
    TEXT,
    WHOLE,
    Given,
    Option,
    Options,
    Type,
    as_arguments,
)
from .quantities import (
    FREQUENCIES,
    MEMORY,
    OPERATOR,
    START,
    UNITS,
    frequencies,
    initial,
    operator,
    units,
)


def _dipoles(value: Any) -> Any:
    if type(value) is list and value and type(value[0]) is list:
        return MATRIX.from_toml(value)
    return NUMBERS.from_toml(value)


_DIPOLES = Type("a number or a vector for each level", _dipoles, NUMBERS.from_flag)
_SHARED = FREQUENCIES | UNITS | MEMORY
_RESPONSE = {
    "polarons": Option(WHOLE, "N", "for each level (default: 16, or fewer)", "n_polarons"),
    "effort": SOLVER["effort"],
    "seed": SOLVER["seed"],
    "n_modes": Option(WHOLE, "N", "for each continuous bath (default: 24; 16 if several)"),
}


def _probe(text: str) -> Option:
    names = "sigma_x, sigma_minus and so on, a level 2, or a step 2-1"
    return Option(OPERATOR, "OPERATOR", f"{names} ({text})", "operator")


def _curves(*names: str) -> dict[str, tuple[str, ...]]:
    return dict.fromkeys(("frequencies", *names, "error"), ("frequency",))


class _Spectra(Kind):
    """`plain` are the options that go to the function as they are."""

    series = "frequencies"
    required: tuple[tuple[str, ...], ...] = (("omega_to", "omegas"),)
    opened_by: tuple[str, ...] | None = (*MEMORY, "temperature", "initial")
    plain: Options

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        return getattr(spectra, self.name)(model, **arguments)

    def values(self, result: Any) -> Record:
        checks = {f"check_{name}": x for name, x in getattr(result, "checks", {}).items()}
        return super().values(result) | checks | attributes(result, ["n_polarons"])

    def arguments(self, given: Given, setup: Setup) -> dict[str, Any]:
        arguments = as_arguments(given, MEMORY | dict(self.plain)) | initial(given, setup.model)
        if "line" in given:
            arguments["line"] = count("line", given["line"], len(setup.model.baths)) - 1
        if "temperature" in given and not isinstance(setup.model, OpenSystem):
            arguments["temperature"] = units(given, setup.unit)[1] * given["temperature"]
        if "probe" in given:
            arguments["operator"] = operator("probe", given["probe"], setup.model.n_levels)
        return arguments | {"frequencies": frequencies(given)}

    def as_json(self, result: Any) -> Record:
        sizes = attributes(getattr(result, "settings", result), ("n_modes", "size"))
        return super().as_json(result) | sizes

    def draw(self, result: Any, given: Given) -> Any:
        return spectrum(result).figure

    def draw_sweep(self, dataset: Any, quantities: list[str]) -> Any:
        """A curve for each point, unless a number such as χ(0) is asked for."""
        if any(name in dataset and self.axis not in dataset[name].dims for name in quantities):
            return None
        if len(quantities) > 1:
            raise ValueError("a sweep of spectra is drawn for one --quantity at a time.")
        return spectrum(dataset, *quantities).figure


class Respond(_Spectra):
    name = "susceptibility"
    help = "find the linear response of an operator"
    example = "--alpha 0.3 --delta 0.1 --omega-to 0.2 --plot chi.png"
    result = spectra.Susceptibility
    variables = _curves("chi") | {"static": (), "energies": ("line",), "weights": ("line",)}
    more = ("operator",)
    plain = _RESPONSE
    options = _SHARED | START | plain | {"probe": _probe("default: sigma_z")}


class Scatter(_Spectra):
    name = "scattering"
    help = "find the reflection and transmission of one photon"
    example = "--alpha 0.3 --delta 0.1 --omega-from 1e-3 --omega-to 1 --log"
    result = spectra.Scattering
    variables = _curves("reflection", "transmission", "inelastic", "chi") | {"static": ()}
    plain = _RESPONSE | {
        "geometry": Option(TEXT, "WORD", "line (default), or end for a system at a line's end"),
        "line": Option(WHOLE, "N", "which bath is the line, counted from 1 (default: 1)"),
    }
    options = _SHARED | START | plain


class Absorb(_Spectra):
    name = "absorption"
    help = "find the absorption spectrum of excitons"
    example = "run.toml --temperature 300 --output spectrum.nc"
    result = spectra.Absorption
    variables = _curves("spectrum")
    more = ("times", "correlation", "dipoles", "temperature", "broadening")
    required = (*_Spectra.required, ("dipoles",))
    opened_by = tuple(MEMORY)  # the polarons take a temperature here
    plain = {
        "dipoles": Option(_DIPOLES, "X,X,...", "of each level (required); in a run file, vectors"),
        "broadening": Option(NUMBER, "X", "the half width from a finite lifetime (default: 0)"),
        "duration": Option(NUMBER, "X", "of the run (default: until the dipoles stop ringing)"),
        "polarons": Option(
            WHOLE, "N", "coherent states (default: 32; 4 for one level)", "n_polarons"
        ),
        "seed": Option(WHOLE, "N", "the seed of the spare terms (default: 0)", "key"),
        "n_modes": Option(WHOLE, "N", "for each bath (default: as the duration needs)"),
        "n_times": Option(WHOLE, "N", "samples in time (default: as the spectrum's width needs)"),
    }
    options = _SHARED | plain


class Emit(_Spectra):
    name = "emission"
    help = "find the emission spectrum of excitons"
    example = "run.toml --temperature 300 --plot spectrum.png"
    result = spectra.Emission
    variables = _curves("spectrum")
    more = ("dipoles", "broadening")
    required = Absorb.required
    opened_by = None
    plain = {name: Absorb.plain[name] for name in ("dipoles", "broadening")}
    options = _SHARED | START | plain


class Fluctuate(_Spectra):
    name = "power_spectrum"
    help = "find the spectrum of an operator's fluctuations"
    example = "--delta 1 --decay 0.1 --probe sigma_minus --omega-from -2 --omega-to 2"
    result = spectra.PowerSpectrum
    variables = _curves("spectrum") | {"coherent": ()}
    more = ("operator",)
    required = (*_Spectra.required, ("probe",))
    opened_by = None
    plain = {}
    options = _SHARED | START | {"probe": _probe("required")}
