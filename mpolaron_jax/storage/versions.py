"""The versions of the libraries that took part in a result, as the JSON text that files hold."""

import contextlib
import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterable

from .. import __version__

_LIBRARIES = (
    *("jax", "jaxlib", "equinox", "jaxopt", "optax"),
    *("numpy", "scipy", "xarray", "h5netcdf", "h5py"),
)
_SEPARATOR = ", "


@functools.cache
def installed(*more: str) -> str:
    """Those of this process."""
    versions = {"mpolaron_jax": __version__, "python": platform.python_version()}
    for name in (*_LIBRARIES, *more):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return json.dumps(versions)


def merged(texts: Iterable[str]) -> str:
    """Every version that any of these names, such as {"jax": "0.10.2, 0.12.1"}."""
    found: dict[str, set[str]] = {}
    for text in dict.fromkeys(texts):
        for name, versions in _parsed(text).items():
            found.setdefault(name, set()).update(versions.split(_SEPARATOR))
    return json.dumps({name: _SEPARATOR.join(sorted(found[name])) for name in found})


def are_installed(text: str) -> bool:
    """Whether this process has the very versions that a file names."""
    return _parsed(installed()).items() <= _parsed(text).items()


def _parsed(text: str) -> dict[str, str]:
    try:
        return {name: str(version) for name, version in json.loads(text).items()}
    except (ValueError, TypeError, AttributeError):
        return {"mpolaron_jax": "unknown"}
