"""Spectra of open systems, from the resolvent of their generator."""
