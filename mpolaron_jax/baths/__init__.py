"""Spectral densities, discrete modes, and the ways from one to the other."""

from .grids import linear, logarithmic

__all__ = ["linear", "logarithmic"]
