"""Sweeps, and files on disk. xarray and Dask are loaded on use."""

from .files import load, save
from .flat import to_result
from .sweeps import sweep

__all__ = ["load", "save", "sweep", "to_result"]


def __dir__() -> list[str]:
    return __all__
