"""Sweeps, and files on disk. xarray and Dask are loaded on use."""

from ..io.records import to_result
from .files import load, save
from .sweeps import sweep

__all__ = ["load", "save", "sweep", "to_result"]
