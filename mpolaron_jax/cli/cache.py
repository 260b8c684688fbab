"""Keeping compiled programs between runs, in JAX's persistent cache."""

import contextlib
import glob
import os
import re
import warnings
from pathlib import Path

import jax
import platformdirs

_FOLDER = "jax_compilation_cache_dir"
_UNREADABLE = r"Error reading persistent compilation cache entry for '([^'/]*)'"


def use_cache() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder unless they chose another."""
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE)
    folder = jax.config.values[_FOLDER] or platformdirs.user_cache_dir("mpolaron_jax")
    if "://" not in folder:
        with contextlib.suppress(OSError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
        folder = folder if os.path.isdir(folder) else None
    jax.config.update(_FOLDER, folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def mended(warning: str) -> bool:
    """If this is JAX's warning of an entry that it cannot read, delete that, and say so.

    JAX then compiles the program and stores it, but it never overwrites an entry.
    """
    found, folder = re.match(_UNREADABLE, warning), jax.config.values[_FOLDER]
    if not (found and folder and os.path.isdir(folder)):
        return False
    try:
        for entry in Path(folder).glob(f"{glob.escape(found[1])}-*-cache"):  # of any shape
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True
