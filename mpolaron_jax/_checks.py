"""Conversion and checking of users' arguments."""

import importlib
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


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


def real(name: str, value: Any, ndim: int | None = 0) -> Float[Array, "..."]:
    """`value` as a float64 array of `ndim` dimensions; finite, unless it is being traced."""
    require_x64()
    shapes = {0: "a single real number", 1: "a flat list of real numbers", 2: "a real matrix"}
    wanted = "an array of real numbers" if ndim is None else shapes.get(ndim, f"{ndim}-dimensional")
    traced = is_traced(value)
    try:
        array = jnp.asarray(value) if traced else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be {wanted}, with rows of equal length.") from error
    if array.dtype.kind not in "iuf":
        got = repr(value) if array.ndim == 0 else f"entries of type {array.dtype}"
        raise TypeError(f"{name} must be {wanted}, but got {got}.")
    if ndim is not None and array.ndim != ndim:
        hint = " For many values, use jax.vmap or mp.sweep." if array.ndim > ndim else ""
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}.{hint}")
    if traced:
        return jnp.asarray(array, dtype=jnp.float64)
    require(name, array, np.isfinite, "finite")
    return jax.device_put(np.array(array, dtype=np.float64))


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
    array = np.asarray(value)
    good = np.asarray(holds(array))
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        entry = f"{name}{list(index)}" if index else name
        raise ValueError(f"{entry} is {array[index]}, but must be {wanted}.")


def count(name: str, value: Any, most: int, least: int = 1) -> int:
    """A whole number that fixes an array's shape, and so cannot be traced."""
    if is_traced(value):
        raise TypeError(f"{name} fixes array shapes: pass a Python int, static under jax.jit.")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, but got {value!r}.")
    number = operator.index(value)
    if not least <= number <= most:
        raise ValueError(f"{name} is {number}, but must be from {least} to {most:,}.")
    return number


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name} is {value!r}, but must be one of {', '.join(map(repr, options))}."
        )
    return value
