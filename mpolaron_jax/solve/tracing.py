"""Helpers for writing compiled programs."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._checks import is_traced
from ..models import Model

Tree = TypeVar("Tree")

# The solver is hundreds of kernels on tiny arrays. With these, XLA compiles such a program about
# four times faster, and it runs no slower.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of our options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(lambda: None).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def tuned_jit(
    function: Callable[..., Tree], static: tuple[str, ...] = (), differentiated: bool = False
) -> Callable[..., Tree]:
    """`jax.jit` with `compiler_options`, which JAX allows only outside every other compiled call.

    A derivative keeps parts of a program for later, and those might then run inside one.
    """
    nested = jax.jit(function, static_argnames=static)

    @functools.cache
    def outermost() -> Callable[..., Tree]:
        return jax.jit(function, static_argnames=static, compiler_options=compiler_options())

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Tree:
        inside = is_traced(jax.device_put(0.0)) or (differentiated and is_traced(args))
        return (nested if inside else outermost())(*args, **kwargs)

    return call


def stack(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def select(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def blank(function: Callable[..., Tree], *args: Any) -> Tree:
    """Zeros shaped like a function's value, to start a loop without compiling it twice."""
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(function, *args))


def sanitise(model: Model) -> tuple[Model, Bool[Array, ""]]:
    """The model, or a harmless one if its traced values are invalid, and which of the two.

    A NaN would keep a batch's loops running, and reach the derivatives of shared parameters.
    """
    valid = model._is_valid()
    numbers, rest = eqx.partition(model, eqx.is_inexact_array)
    return eqx.combine(_ones_unless(valid, numbers), rest), valid


@jax.custom_jvp
def _ones_unless(valid: Bool[Array, ""], numbers: Any) -> Any:
    return jax.tree.map(lambda x: jnp.where(valid, x, 1.0), numbers)


_ones_unless.defjvp(lambda primals, tangents: (_ones_unless(*primals), tangents[1]))
