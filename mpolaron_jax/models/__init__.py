"""Hamiltonians, their symmetries, and the discrete form that all later layers take."""
