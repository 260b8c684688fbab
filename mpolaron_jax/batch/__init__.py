"""Sweeps, and files on disk."""
