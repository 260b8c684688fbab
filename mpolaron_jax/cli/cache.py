"""Keeping compiled programs between runs.

JAX's persistent cache spares a run the compiling, but finds a program only after tracing it, which
takes many times as long as a solve. So the traced program is kept too.
"""

import contextlib
import glob
import hashlib
import os
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._support.compiling import compiler_options
from ..batch import flat
from ..batch.methods import Problem
from ..ground.ground_state import checked_settings, ground_state
from ..ground.result import Result
from ..models.base import Model
from ..storage.atomic import write_atomically
from ..storage.settings import describe_settings
from ..storage.states import STATE

_FOLDER = "jax_compilation_cache_dir"
_UNREADABLE = r"Error reading persistent compilation cache entry for '([^'/]*)'"
_DIGEST = hashlib.sha256().digest_size


def use_cache() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder unless they chose another."""
    import platformdirs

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
    # The warning names the program, but not which of its entries. Zlib's checksum tells.
    entries = list(Path(folder).glob(f"{glob.escape(found[1])}-*-cache"))
    try:
        for entry in [entry for entry in entries if not _unpacks(entry)] or entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _unpacks(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return False
    return True


def cached_ground_state(model: Model, **arguments: Any) -> Result:
    """`ground_state`, through a program that is traced once for each shape and effort."""
    folder = jax.config.values[_FOLDER]
    if not (folder and jax.config.values["jax_enable_compilation_cache"] and os.path.isdir(folder)):
        return ground_state(model, **arguments)
    settings = checked_settings(model, **arguments)
    arguments.pop("key", None)
    leaves, structure = jax.tree.flatten(model)

    def solve(leaves: list[jax.Array], seed: jax.Array) -> dict[str, Any]:
        result = ground_state(jax.tree.unflatten(structure, leaves), key=seed, **arguments)
        return jax.tree.map(jnp.asarray, flat.flatten(result))

    described = describe_settings(settings)
    shapes = (str(structure), [str(jax.typeof(leaf)) for leaf in leaves], described | {"seed": 0})
    path = Path(folder, f"traced-{_name(repr(shapes))}")
    program = _read(path)
    if program is None:
        traced = jax.export.export(jax.jit(solve))(leaves, settings.seed)
        program = bytes(traced.serialize())
        with contextlib.suppress(OSError):
            write_atomically(path, hashlib.sha256(program).digest() + program)
    call = jax.export.deserialize(bytearray(program)).call
    arrays = jax.device_get(
        jax.jit(call, compiler_options=compiler_options())(leaves, settings.seed)
    )
    if not all(np.isfinite(arrays[name]).all() for name in arrays if name in STATE):
        return ground_state(model, key=settings.seed, **arguments)  # no constructor takes NaN
    return flat.restore(arrays, Problem(model, described))


def _name(shapes: str) -> str:
    """A digest of all that decides the traced program."""
    versions = (jax.__version__, jax.lib.__version__, eqx.__version__, np.__version__)
    flags = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    digest = hashlib.sha256(repr((shapes, versions, flags, jax.default_backend())).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> bytes | None:
    """The program in a file, unless that is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, program = content[:_DIGEST], content[_DIGEST:]
    return program if hashlib.sha256(program).digest() == digest else None
