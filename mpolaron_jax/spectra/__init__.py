"""What an experiment measures: susceptibilities, photon scattering and absorption."""

from .absorption import absorption
from .results import Absorption, Scattering, Susceptibility
from .susceptibility import scattering, susceptibility

__all__ = [
    "Absorption",
    "Scattering",
    "Susceptibility",
    "absorption",
    "scattering",
    "susceptibility",
]
