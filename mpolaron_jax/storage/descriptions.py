"""Models and arguments as plain data, by which a sweep shows them and tells them apart."""

import contextlib
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._support.checks import without_qobj
from ..baths.base import Bath, Modes, Sum
from ..baths.function import FromFunction
from ..models.base import Model
from ..models.discrete import discretise
from ..models.open_system import OpenSystem
from ..models.spin_boson import SpinBoson
from .codec import Place, describe, is_ours, replaced

LONG = 256  # arrays with more entries than this are kept out of the text
GOLDEN_RATIO = 0.6180339887498949  # its multiples, modulo 1, fall in step with no pattern

_PROBES = 1024  # in each of the three sets of points at which a function is tried

Description = dict[str, Any]


def with_known_baths(model: Any, sampled: bool = False) -> Any:
    """A model with each bath of a user's class as its modes; unless `sampled`, a function too."""
    if isinstance(model, OpenSystem):
        return replaced(model, model=with_known_baths(model.model, sampled=True))
    if not isinstance(model, Model):
        return model

    def known(bath: Bath, index: int) -> Bath:
        if type(bath) is Sum:
            return replaced(bath, parts=tuple(known(part, index) for part in bath.parts))
        if is_ours(type(bath)) and (sampled or not isinstance(bath, FromFunction)):
            return bath
        modes = bath.discretise(discretise(model).tunnelling[index])
        return Modes(modes.frequencies, modes.couplings)

    return with_baths(model, [known(bath, index) for index, bath in enumerate(model.baths)])


def with_baths(model: Model, baths: list[Bath]) -> Model:
    if isinstance(model, SpinBoson):
        return replaced(model, bath=baths[0])
    return replaced(model, baths=tuple(baths))


def listed(array: np.ndarray, long: Callable[[np.ndarray], Any] = np.ndarray.tolist) -> Any:
    if np.iscomplexobj(array):
        return {"real": listed(array.real, long), "imaginary": listed(array.imag, long)}
    return long(array) if array.size > LONG else array.tolist()


def checksum(array: np.ndarray) -> Description:
    """Sums that tell arrays apart, and that another machine's round-off leaves almost alone."""
    entries = array.ravel().astype(float)
    weights = 1 + np.arange(array.size) * GOLDEN_RATIO % 1
    sums = [float(np.sum(weights * np.maximum(sign * entries, 0))) for sign in (1, -1)]
    # Plain sums overlook the slowest modes, which lie many decades under the rest.
    logarithms = np.abs(np.log(np.where(entries != 0, np.abs(entries), 1)))
    return {
        "shape": list(array.shape),
        "checksum": sums,
        "log_checksum": float(np.sum(weights * logarithms)),
    }


def described(
    value: Any, long: Callable[[np.ndarray], Any] = checksum, context: Any = None
) -> Description:
    """A model, or a dict of arguments.

    Args:
        long: describes the long arrays.
        context: the whole problem, whose numbers say where to try any functions.
    """

    def leaf(part: Any, place: Place) -> Any:
        part = without_qobj(part)
        if isinstance(part, jax.Array) and jax.dtypes.issubdtype(part.dtype, jax.dtypes.prng_key):
            part = jax.random.key_data(part)
        if callable(part):
            return _function(part, _probes((value, context)))
        if isinstance(part, eqx.Module):
            return describe([str(jax.tree.structure(part)), jax.tree.leaves(part)], leaf)
        return listed(array, long) if (array := np.asarray(part)).dtype != object else repr(part)

    if isinstance(value, Mapping):
        value = {name: _numbers_as_array(entry) for name, entry in value.items()}
    return describe(with_known_baths(value), leaf)


def _numbers_as_array(value: Any) -> Any:
    is_flat = type(value) in (list, tuple) and all(isinstance(x, int | float) for x in value)
    return np.array(value, dtype=float) if is_flat and len(value) else value


def _function(function: Callable[[Any], Any], probes: np.ndarray) -> Description:
    """A function of time or frequency counts by its values, and by its program if JAX can trace it.

    The program catches a change that falls between the probes, as in a very short pulse.
    """

    def at(points: Any) -> Any:
        try:
            return np.broadcast_to(np.asarray(function(points), dtype=complex), np.shape(points))
        except Exception:  # it may take single numbers only, and refuse those outside its range
            return np.array([at(x) for x in points.tolist()]) if np.ndim(points) else np.nan

    digest = hashlib.sha256()
    with np.errstate(all="ignore"):
        values = np.arcsinh(np.nan_to_num(np.array(at(probes.copy()), complex).view(float)))
        with contextlib.suppress(Exception):
            program = jax.make_jaxpr(lambda x: function(x))(0.0)
            digest.update(b"".join([str(program).encode(), *map(_bytes, program.consts)]))
    return {"kind": "function", "values": checksum(values), "program": digest.hexdigest()}


def _bytes(array: Any) -> bytes:
    return np.asarray(array).tobytes()


def _probes(problem: Any) -> np.ndarray:
    """The problem's own numbers, such as its times and frequencies, and two grids around them."""
    leaves = (
        np.ravel(x)
        for x in jax.tree.leaves(problem)
        if isinstance(x, int | float) or eqx.is_inexact_array(x)
    )
    numbers = np.unique(np.concatenate([[0.0, 1.0], *leaves]).real)
    numbers = numbers[np.isfinite(numbers)]
    own = numbers[np.linspace(0, len(numbers) - 1, _PROBES).round().astype(int)]
    decades = np.geomspace(numbers[numbers > 0][0] / 100, numbers[-1] * 100, _PROBES)
    return np.concatenate([own, np.linspace(numbers[0], numbers[-1], _PROBES), decades])


def difference(old: Any, new: Any, name: str) -> str | None:
    """In words, the first place where two descriptions differ by more than round-off."""
    # Format version 1 has no log_checksum.
    if (
        isinstance(old, dict)
        and isinstance(new, dict)
        and old.keys() ^ new.keys() <= {"log_checksum"}
    ):
        pairs = [(old[key], new[key], key) for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if all(isinstance(entry, float) for entry in old + new):
            return None if _close(old, new) else f"other {name}"
        pairs = [(a, b, name) for a, b in zip(old, new, strict=True)]
    elif old == new or (isinstance(old, float) and isinstance(new, float) and _close(old, new)):
        return None
    elif isinstance(old, dict) or isinstance(new, dict):
        return f"another {name}"
    else:
        return f"{name} = {old!r:.60}, not {new!r:.60}"
    return next(filter(None, (difference(*pair) for pair in pairs)), None)


def _close(old: Any, new: Any) -> bool:
    floor = 1e-14 * np.max(np.abs(np.nan_to_num(old, posinf=0, neginf=0)), initial=0)
    return np.allclose(old, new, rtol=1e-12, atol=floor, equal_nan=True)


def outline(value: Any) -> str:
    """A description in one short line."""
    if isinstance(value, dict) and "shape" in value:
        return f"[{' x '.join(map(str, value['shape']))} numbers]"
    if isinstance(value, dict) and value.get("kind") == "function":
        return "function"
    if isinstance(value, dict):
        shown = {name: part for name, part in value.items() if name != "kind" and part is not None}
        parts = ", ".join(f"{name}={outline(part)}" for name, part in shown.items())
        return f"{value.get('kind', '')}({parts})"
    if isinstance(value, list) and not _is_array(value):
        return f"[{', '.join(map(outline, value))}]"
    if isinstance(value, list):
        return outline({"shape": np.shape(value)})
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _is_array(entries: Any) -> bool:
    try:
        return len(entries) > 0 and np.asarray(entries).dtype != object
    except ValueError:
        return False
