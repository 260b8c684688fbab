"""The ways from a spectral density to modes, and from many modes to a few."""
