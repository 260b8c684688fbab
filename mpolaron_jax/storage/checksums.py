"""Checksums of all that a netCDF file holds. HDF5's own leave out scalars, text and attributes.

A seal after the end of the file covers every byte. It is checked first, because HDF5 can loop for
ever on damage. Damage to the end takes the seal with it, so each variable and attribute also has a
checksum, in a group of their own. xarray neither shows nor copies either, so a dataset that a user
edits and writes with xarray carries no stale checksums.
"""

import io
import json
import zlib
from typing import Any, BinaryIO

import numpy as np

from .._support.checks import require_extra

GROUP = "integrity-checks"
_ATTRIBUTE = "crc32"
_SEAL = b"MPJCRC32"
_SEAL_SIZE = len(_SEAL) + 4
_BLOCK = 2**24

# These say who wrote the file, and must stay readable whatever a later format does with the rest.
_STAMP = ("format", "format_version", "versions")


def add(content: BinaryIO) -> None:
    with require_extra("h5py", "batch").File(content, "r+") as file:
        names = [name for name in file.attrs if name not in _STAMP and not name.startswith("_")]
        variables = [name for name in file if hasattr(file[name], "shape")]  # and no data types
        sums = _sums(file, variables, names)
        file.create_group(GROUP, track_order=True).attrs[_ATTRIBUTE] = json.dumps(sums)
    content.write(_seal(content, content.seek(0, io.SEEK_END)))


def seal_is_broken(content: BinaryIO) -> bool:
    start = content.seek(max(content.seek(0, io.SEEK_END) - _SEAL_SIZE, 0))
    end = content.read()
    return _SEAL in end and end != _seal(content, start)


def _seal(content: BinaryIO, size: int) -> bytes:
    content.seek(0)
    crc = 0
    for start in range(0, size, _BLOCK):
        crc = zlib.crc32(content.read(min(_BLOCK, size - start)), crc)
    return _SEAL + crc.to_bytes(4, "little")


def hold(content: BinaryIO) -> bool:
    """Whether nothing that has a checksum has changed."""
    with require_extra("h5py", "batch").File(content, "r") as file:
        if GROUP not in file:
            return True
        sums = json.loads(file[GROUP].attrs[_ATTRIBUTE])
        return sums == _sums(file, sums["variables"], sums["attributes"])


def _sums(file: Any, variables: list[str], attributes: list[str]) -> dict[str, dict[str, int]]:
    return {
        "variables": {name: _crc(file[name][()]) for name in variables},
        "attributes": {name: _crc(file.attrs[name]) for name in attributes},
    }


def _crc(value: Any) -> int:
    array = np.asarray(value, dtype=object if isinstance(value, str | bytes) else None)
    if array.dtype.kind != "O":
        return zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes())
    texts = (text if isinstance(text, bytes) else _encoded(text) for text in array.flat)
    return zlib.crc32(b"\0".join(texts))


def _encoded(text: Any) -> bytes:
    """An attribute without entries is no text, and has nothing to check."""
    return text.encode(errors="surrogateescape") if isinstance(text, str) else b""
