"""Spectral densities, discrete modes, and the ways from one to the other."""
