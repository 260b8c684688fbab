"""One code for NumPy and JAX.

Compiling a program takes seconds, where NumPy needs milliseconds for small arrays. So a function
that is written for both runs on NumPy unless JAX is tracing its arguments.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .checks import is_traced
from .compiling import filter_jit

Tree = TypeVar("Tree")

# An array of either library. Their stubs share no protocol, so the type checker takes it as Any.
if TYPE_CHECKING:
    Array = Any
else:
    Array = jax.Array | np.ndarray


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if anything here is traced, and `numpy` otherwise."""
    return jnp if is_traced(trees) else np


def held(tree: Tree) -> Tree:
    """The values without their derivatives, as NumPy arrays wherever they are known.

    They are known under `jax.grad` alone, and not under `jit` or `vmap`.
    """

    def hold(leaf: Any) -> Any:
        if is_traced(leaf):
            leaf = jax.lax.stop_gradient(leaf)
        return np.asarray(leaf) if isinstance(leaf, jax.Array) and not is_traced(leaf) else leaf

    with jax.ensure_compile_time_eval():
        return jax.tree.map(hold, tree)


def on_host(tree: Tree) -> Tree:
    """Every array that is not traced as a NumPy array, so that `jit` does not trace its uses."""

    def convert(leaf: Any) -> Any:
        return np.asarray(leaf) if isinstance(leaf, jax.Array) and not is_traced(leaf) else leaf

    return jax.tree.map(convert, tree)


def on_device(tree: Tree) -> Tree:
    """Every NumPy array as a JAX array, which is how results hold them."""

    def convert(leaf: Any) -> Any:
        return jax.device_put(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf

    with jax.ensure_compile_time_eval():
        return jax.tree.map(convert, tree)


def numpy_or_compiled(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Supply a function's first argument: `numpy`, or `jax.numpy` within one compiled program."""
    compiled = filter_jit(functools.wraps(function)(lambda *args: function(jnp, *args)))

    @functools.wraps(function)
    def call(*args: Any) -> Tree:
        if is_traced(args):
            return compiled(*args)
        with np.errstate(all="ignore"):
            return function(np, *on_host(args))

    return call


def fingerprint(tree: Any) -> tuple:
    """A key that is equal for equal pytrees. A traced array equals only itself."""

    def key(leaf: Any) -> Any:
        if is_traced(leaf):
            return id(leaf)
        if isinstance(leaf, jax.Array | np.ndarray | np.generic):
            return leaf.shape, hashlib.blake2b(np.asarray(leaf).tobytes()).digest()
        return leaf

    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(key, leaves)
