"""Helpers for writing compiled programs."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

from .checks import is_traced

Tree = TypeVar("Tree")

# The solver is hundreds of kernels on tiny arrays.
_CPU_OPTIONS: dict[str, Any] = {
    # With these, XLA compiles such a program about four times faster, and it runs no slower.
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Splitting a product or a sum, between threads or into stages, costs more than it saves.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
_FIRST_UNTRIED = (0, 13)  # version of JAX, for `one_kernel`
_SHORT_SUM = 2048  # by default, XLA hands sums of 4,096 numbers to a library


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of our options that this version of XLA knows."""
    if not _on_cpu():
        return {}

    def known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: None).lower().compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if known({name: value})}


@jax.jit
def _nothing() -> Array:
    """A value that is traced only inside a compiled call."""
    return jnp.zeros(0)


def tuned_jit(
    function: Callable[..., Tree],
    static: tuple[str, ...] = (),
    differentiated: bool = False,
    pointwise: bool = False,
) -> Callable[..., Tree]:
    """`jax.jit` with `compiler_options`, which JAX allows only outside every other compiled call.

    A derivative keeps parts of a program for later, and those might then run inside one.

    With `pointwise`, `jax.vmap` runs the function on one point after another on a CPU. That is
    faster there, since no point waits for the slowest. And each point gets the digits of a single
    solve, where other round-off could lead a search into another minimum.
    """

    @functools.wraps(function)
    def program(*args: Any, **fixed: Any) -> Tree:
        bound = functools.partial(function, **fixed)
        return (sequential_vmap(bound) if pointwise and _on_cpu() else bound)(*args)

    nested = jax.jit(program, static_argnames=static)

    @functools.cache
    def outermost() -> Callable[..., Tree]:
        return jax.jit(program, static_argnames=static, compiler_options=compiler_options())

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Tree:
        inside = is_traced(_nothing()) or (differentiated and is_traced(args))
        return (nested if inside else outermost())(*args, **kwargs)

    return call


def one_kernel(function: Callable[..., Array], size: int) -> Callable[..., Array]:
    """Ask XLA to compile a function, loops and all, into a single kernel on a CPU.

    Such a kernel cannot call a library, as LAPACK and long sums do; `size` is the length of the
    function's longest sum. And XLA aborts the process if an argument goes unused. So this is for
    functions, and versions of JAX, that the tests cover.
    """
    if not (_on_cpu() and size <= _SHORT_SUM and jax.__version_info__ < _FIRST_UNTRIED):
        return function

    def call(*args: Any) -> Array:
        value = jax.jit(function)(*args)
        return set_xla_metadata(value, xla_cpu_small_call="true", inlineable="false")

    return call
