"""What an experiment measures: susceptibilities, scattering, absorption and emission."""

from .absorption import absorption
from .open.excitons import emission
from .open.results import Emission, PowerSpectrum
from .open.steady import power_spectrum
from .results import Absorption, Scattering, Susceptibility
from .susceptibility import scattering, susceptibility

__all__ = [
    "Absorption",
    "Emission",
    "PowerSpectrum",
    "Scattering",
    "Susceptibility",
    "absorption",
    "emission",
    "power_spectrum",
    "scattering",
    "susceptibility",
]
