"""Spectral densities, discrete modes, and the ways from one to the other."""

from .base import Sum
from .environments import from_qutip, to_qutip
from .function import FromFunction
from .grids import linear, logarithmic
from .lorentzian import Brownian, DrudeLorentz
from .reading import read_bath
from .tabulated import Tabulated
from .units import convert_units

__all__ = [
    "Brownian",
    "DrudeLorentz",
    "FromFunction",
    "Sum",
    "Tabulated",
    "convert_units",
    "from_qutip",
    "linear",
    "logarithmic",
    "read_bath",
    "to_qutip",
]
