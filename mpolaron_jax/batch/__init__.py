"""Sweeps, and files on disk. xarray and Dask are loaded on use."""

from .files import load, save
from .sweeps import sweep, to_result

__all__ = ["load", "save", "sweep", "to_result"]


def __dir__() -> list[str]:
    return __all__
