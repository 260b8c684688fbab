"""Datasets in netCDF files that say what they are."""

import functools
import importlib.metadata
import io
import json
import platform
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._support.checks import require_extra
from .atomic import write_atomically

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT = "mpolaron_jax"
VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def require_xarray() -> ModuleType:
    for module in ("h5py", "h5netcdf"):
        require_extra(module, "batch")
    return require_extra("xarray", "batch")


@functools.cache
def stamp() -> dict[str, Any]:
    libraries = ("jax", "jaxlib", "equinox", "numpy", "scipy", "xarray")
    versions = {"mpolaron_jax": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in libraries}
    return {"format": FORMAT, "format_version": VERSION, "versions": json.dumps(versions)}


def write(path: Path, dataset: "Dataset") -> None:
    xarray = require_xarray()
    dataset = dataset.compute().drop_encoding().assign_attrs(stamp() | dataset.attrs)
    checked = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    # In memory first: HDF5 can take the process down with it when a disk fills.
    content = io.BytesIO()
    # Not `to_netcdf`, which with a Dask client open asks the cluster for a lock on this buffer.
    with require_extra("h5netcdf", "batch").File(content, "w") as file:
        dataset.dump_to_store(xarray.backends.H5NetCDFStore(file, lock=False), encoding=checked)
    write_atomically(path, content.getbuffer())


def read(path: Path) -> "Dataset":
    xarray = require_xarray()
    foreign = ValueError(f"{path} was not written by mpolaron_jax: give a file from mp.save.")
    with open(path, "rb") as file:
        if not _SIGNATURE.startswith(file.read(len(_SIGNATURE))):
            raise foreign
        file.seek(0)
        try:
            with xarray.open_dataset(file, engine="h5netcdf", phony_dims="sort") as dataset:
                name, version = (dataset.attrs.get(key) for key in ("format", "format_version"))
                ours = str(name) == FORMAT and isinstance(version, int | np.integer)
                if ours and version <= VERSION:
                    return dataset.load().drop_encoding()
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise damaged(path) from error
    if not ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {version}, but mpolaron_jax {__version__} reads up to "
        f"version {VERSION}: upgrade mpolaron_jax."
    )


def damaged(path: Path) -> ValueError:
    return ValueError(f"{path} is truncated or damaged: copy it or make it again.")
