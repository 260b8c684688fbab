"""What `mp.sweep` keeps of a spectrum."""

from typing import Any

from ..spectra import absorption, scattering, susceptibility
from ..spectra.polarons.results import ABSORPTION_LIMITS, RESPONSE_LIMITS, PolaronSpectrum
from ..storage import spectra
from .calls import Kind

# The call's own arguments, and what has another length at each point.
_LEFT_OUT = ("operator", "dipoles", "temperature", "broadening", "times", "correlation")


def _row(spectrum: PolaronSpectrum) -> dict[str, Any]:
    arrays = {k: x for k, x in spectra.arrays_of(spectrum).items() if k not in _LEFT_OUT}
    return {"status": spectrum.status, "n_polarons": spectrum.n_polarons} | arrays


def _kind(call: Any, needed: tuple[str, ...], limits: dict[str, float]) -> Kind:
    name = call.__name__
    variables = ["status", "n_polarons", "frequencies", "error", *spectra.KINDS[name][1]]
    variables += [f"check_{check}" for check in limits]
    dimensions = {k: spectra.DIMENSIONS.get(k, ()) for k in variables if k not in _LEFT_OUT}
    return Kind(name, call, (*needed, "frequencies"), "frequency", name, spectra, _row, dimensions)


SPECTRA = (
    _kind(susceptibility, (), RESPONSE_LIMITS),
    _kind(scattering, (), RESPONSE_LIMITS),
    _kind(absorption, ("dipoles",), ABSORPTION_LIMITS),
)
