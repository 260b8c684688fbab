"""Conversion and checking of users' arguments."""

import importlib
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .errors import ArgumentTypeError, ArgumentValueError


def require_x64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "mpolaron_jax needs 64-bit floats: call "
            'jax.config.update("jax_enable_x64", True) before building a model.'
        )


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module}: install mpolaron_jax with its '{extra}' extra "
            f'(in a checkout, pip install ".[{extra}]").'
        ) from error


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def without_qobj(value: Any) -> Any:
    """QuTiP's operators and kets as NumPy arrays, also in a list. Anything else stays as it is."""
    if isinstance(value, list | tuple) and any(hasattr(entry, "isket") for entry in value):
        return [without_qobj(entry) for entry in value]
    if not (hasattr(value, "isket") and hasattr(value, "full")):
        return value
    array = value.full().ravel() if value.isket else value.full()
    return array if array.imag.any() else array.real


def real(name: str, value: Any, ndim: int | None = 0) -> Float[Array, "..."]:
    """`value` as a float64 array of `ndim` dimensions; finite, unless it is being traced."""
    return _checked_array(name, value, ndim, "iuf")


def numbers(name: str, value: Any, ndim: int | None = 0) -> Inexact[Array, "..."]:
    """Like `real`, but complex entries are allowed, and give a complex128 array."""
    return _checked_array(name, value, ndim, "iufc")


def _checked_array(name: str, value: Any, ndim: int | None, kinds: str) -> Inexact[Array, "..."]:
    require_x64()
    kind = "" if "c" in kinds else "real "
    shapes = {
        None: f"an array of {kind}numbers",
        0: f"a single {kind}number",
        1: f"a flat list of {kind}numbers",
        2: f"a {kind}matrix",
    }
    wanted = shapes.get(ndim, f"{ndim}-dimensional")
    value = without_qobj(value)
    traced = is_traced(value)
    try:
        array = jnp.asarray(value) if traced else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ArgumentValueError(name, f"must be {wanted}, with rows of equal length.") from error
    if array.dtype.kind not in kinds:
        got = repr(value) if array.ndim == 0 else f"entries of type {array.dtype}"
        raise ArgumentTypeError(name, f"must be {wanted}, but got {got}.")
    if ndim is not None and array.ndim != ndim:
        hint = "For many values, use jax.vmap or mp.sweep." if array.ndim > ndim else ""
        raise ArgumentValueError(name, f"must be {wanted}, but has shape {array.shape}.", hint)
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    if traced:
        return jnp.asarray(array, dtype=dtype)
    require(name, array, np.isfinite, "finite")
    with jax.ensure_compile_time_eval():  # so that a known value stays known inside `jax.jit`
        return jax.device_put(np.array(array, dtype=dtype))


def positive(name: str, value: Any, ndim: int = 0) -> Float[Array, "..."]:
    array = real(name, value, ndim)
    require(name, value, lambda x: x > 0, "greater than 0")
    return array


def non_negative(name: str, value: Any, ndim: int = 0) -> Float[Array, "..."]:
    array = real(name, value, ndim)
    require(name, value, lambda x: x >= 0, "0 or greater")
    return array


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], wanted: str) -> None:
    """Name the first entry for which `holds` is false. Traced values pass unseen."""
    if is_traced(value):
        return
    array = np.asarray(without_qobj(value))
    good = np.asarray(holds(array))
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        raise ArgumentValueError(name, f"is {array[index]}, but must be {wanted}.", index=index)


def count(name: str, value: Any, most: int, least: int = 1) -> int:
    """A whole number that fixes an array's shape, and so cannot be traced."""
    if is_traced(value):
        raise ArgumentTypeError(
            name, "fixes array shapes: pass a Python int, static under jax.jit."
        )
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ArgumentTypeError(name, f"must be a whole number, but got {value!r}.")
    number = operator.index(value)
    if not least <= number <= most:
        raise ArgumentValueError(name, f"is {number}, but must be from {least} to {most:,}.")
    return number


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ArgumentValueError(
            name, f"is {value!r}, but must be one of {', '.join(map(repr, options))}."
        )
    return value
