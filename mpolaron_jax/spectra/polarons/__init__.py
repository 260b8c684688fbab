"""Spectra from the polarons of a ground state or of a run."""
