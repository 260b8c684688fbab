"""Compiling the library's programs: `jit`, `filter_jit` and `tuned_jit`.

Use these in place of `jax.jit` and `eqx.filter_jit`, whose programs could never be released.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array

from .checks import is_traced
from .memory_maps import releasable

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
}


# Where `jax.vmap` runs a `pointwise` program on one point after another.
_IN_TURN = ("cpu",)


def compiler_options(device: Any = None) -> dict[str, Any]:
    """Our options for programs on this device, by default JAX's, as far as its XLA knows them."""
    device = device or jax.config.values["jax_default_device"] or jax.local_devices()[0]
    return _cpu_options() if getattr(device, "platform", device) == "cpu" else {}


@functools.cache
def _cpu_options() -> dict[str, Any]:
    def known(options: dict[str, Any]) -> bool:
        try:
            with jax.default_device("cpu"):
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


def inside_jit() -> bool:
    return is_traced(_nothing())


def jit(function: Callable[..., Tree], **options: Any) -> Callable[..., Tree]:
    """`jax.jit`, with the same options. Its programs are released when memory maps run short."""

    def build() -> Callable[..., Tree]:
        # JAX keeps a function's programs for as long as the function lives, so it gets a copy.
        copy = functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))
        return jax.jit(copy, **options)

    current = releasable(build)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Tree:
        return current()(*args, **kwargs)

    return call


def filter_jit(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`tuned_jit` that traces the arrays and holds all else static, as `eqx.filter_jit` does."""

    def of_arrays(split: _Split) -> _Split:
        args, kwargs = split.joined()
        return _Split.of(function(*args, **kwargs))

    of_arrays.__name__ = function.__name__
    program = tuned_jit(of_arrays, differentiated=True)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Tree:
        return program(_Split.of((args, kwargs))).joined()

    return call


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class _Split:
    """A pytree whose leaves other than arrays are static."""

    arrays: list[Any]
    others: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    structure: Any = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> "_Split":
        leaves, structure = jax.tree.flatten(tree)
        # With its type, since 1, 1.0 and True are equal but do not give the same program.
        others = tuple(None if eqx.is_array(x) else (type(x), x) for x in leaves)
        return cls([x for x in leaves if eqx.is_array(x)], others, structure)

    def joined(self) -> Any:
        arrays = iter(self.arrays)
        leaves = [next(arrays) if other is None else other[1] for other in self.others]
        return jax.tree.unflatten(self.structure, leaves)


def tuned_jit(
    function: Callable[..., Tree],
    static: tuple[str, ...] = (),
    differentiated: bool = False,
    pointwise: bool = False,
) -> Callable[..., Tree]:
    """`jit` with `compiler_options`, which JAX allows only outside every other compiled call.

    Set `differentiated` if derivatives pass through the function. It then goes without the options
    for traced arguments, since JAX may run parts of a derivative later, inside another call.

    With `pointwise`, `jax.vmap` runs the function on one point after another on a CPU. That is
    faster there, since no point waits for the slowest. And each point gets the digits of a single
    solve, where other round-off could lead a search into another minimum.
    """

    @functools.wraps(function)
    def program(*args: Any, **fixed: Any) -> Tree:
        bound = functools.partial(function, **fixed)
        return (_batched_by_device(bound) if pointwise else bound)(*args)

    nested = jit(program, static_argnames=static)

    @functools.cache
    def tuned() -> Callable[..., Tree]:
        return jit(program, static_argnames=static, compiler_options=_cpu_options())

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Tree:
        inside = inside_jit() or (differentiated and is_traced(args))
        plain = inside or not compiler_options(_device_of(args))
        return (nested if plain else tuned())(*args, **kwargs)

    return call


def _device_of(args: Any) -> Any:
    """The device to which an argument is committed, if any is."""
    known = (x for x in jax.tree.leaves(args) if not isinstance(x, jax.core.Tracer))
    committed = (x for x in known if isinstance(x, jax.Array) and x.committed)
    return next((device for x in committed for device in x.devices()), None)


def _batched_by_device(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """The choice between the two ways to batch is left until the program is lowered."""
    shared = jax.jit(function)
    wrapped = custom_vmap(shared)

    @wrapped.def_vmap
    def batch(size: int, batched: Any, *args: Any) -> tuple[Tree, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        in_turn, lockstep = (
            jax.vmap(each, axes, axis_size=size) for each in (sequential_vmap(shared), shared)
        )
        choices = dict.fromkeys(_IN_TURN, in_turn)
        value = jax.lax.platform_dependent(*args, default=lockstep, **choices)
        return value, jax.tree.map(lambda _: True, value)

    return wrapped
