"""Datasets in netCDF files that say what they are."""

import io
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._support.checks import require_extra
from . import checksums, versions
from .atomic import write_atomically

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT = "mpolaron_jax"
VERSION = 3
# netCDF has no complex numbers. netCDF4's `auto_complex` knows a last dimension of this name.
_PARTS = "ri"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# What h5py, h5netcdf and xarray raise on meeting damage, depending on where it is.
_FAILURES = (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError)


class Unreadable(ValueError):
    """A file that is damaged or foreign, so that no release could read it."""


def require_xarray() -> ModuleType:
    for module in ("h5py", "h5netcdf"):
        require_extra(module, "batch")
    return require_extra("xarray", "batch")


def stamp() -> dict[str, Any]:
    return {"format": FORMAT, "format_version": VERSION, "versions": versions.installed()}


def write(path: Path, dataset: "Dataset") -> None:
    xarray = require_xarray()
    attributes = stamp() | dataset.attrs | {"format": FORMAT, "format_version": VERSION}
    dataset = _with_parts(dataset.compute().drop_encoding().assign_attrs(attributes))
    # For other programs that read the file.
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
    checksums.add(content)
    write_atomically(path, content.getbuffer())


def read(path: Path) -> "Dataset":
    xarray = require_xarray()
    foreign = Unreadable(f"{path} was not written by mpolaron_jax: give a file from mp.save.")
    with open(path, "rb") as file:
        if checksums.seal_is_broken(file):
            raise damaged(path)
        file.seek(0)
        if not _SIGNATURE.startswith(file.read(len(_SIGNATURE))):
            raise foreign
        try:
            with require_extra("h5py", "batch").File(file, "r") as raw:
                name, version = (_first(raw.attrs.get(key)) for key in ("format", "format_version"))
            ours = name in (FORMAT, FORMAT.encode()) and isinstance(version, int)
            if ours and version <= VERSION:
                if not checksums.hold(file):
                    raise ValueError("A checksum does not match.")
                file.seek(0)
                with xarray.open_dataset(file, engine="h5netcdf", phony_dims="sort") as dataset:
                    return _with_complex(dataset.load().drop_encoding())
        except _FAILURES as error:
            raise damaged(path) from error
    if not ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {version}, but mpolaron_jax {__version__} reads up to "
        f"version {VERSION}: upgrade mpolaron_jax."
    )


def _with_parts(dataset: "Dataset") -> "Dataset":
    split = {
        name: ((*array.dims, _PARTS), np.stack([array.real, array.imag], axis=-1), array.attrs)
        for name, array in dataset.data_vars.items()
        if array.dtype.kind == "c"
    }
    return dataset.assign(split)


def _with_complex(dataset: "Dataset") -> "Dataset":
    if dataset.sizes.get(_PARTS) != 2 or _PARTS in dataset.coords:  # as a parameter would be
        return dataset
    joined = {
        name: (
            array.dims[:-1],
            np.array(array, float, order="C").view(complex)[..., 0],
            array.attrs,
        )
        for name, array in dataset.transpose(..., _PARTS).data_vars.items()
        if _PARTS in array.dims
    }
    return dataset.assign(joined)


def damaged(path: Path) -> Unreadable:
    return Unreadable(f"{path} is truncated or damaged: copy it or make it again.")


def _first(attribute: Any) -> Any:
    """netCDF libraries differ in whether they write one value as a scalar or as an array."""
    return next(iter(np.ravel(attribute).tolist()), None)
