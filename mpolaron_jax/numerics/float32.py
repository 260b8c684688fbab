"""A float64 island in a float32 program."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from .._support.checks import is_traced
from .jacobians import change_of, size_in_reals, value_and_jacobian

_WIDE = ("float64", "complex128", "int64", "uint64")


def with_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it runs in float64 while its caller stays in float32.

    Args:
        function: builds its model inside. Its arguments are real or complex arrays, or pytrees of
            them, and so is its value. It may hold no host callback, such as `jax.debug.print`, and
            must take every traced value as an argument.

    Returns:
        A function that takes `jit`, `vmap` and first derivatives in either mode. A derivative
        computes the whole Jacobian: return few numbers, or take few.

    >>> @mp.with_float64
    ... def coherence(delta):
    ...     return mp.ground_state(mp.SpinBoson(delta, mp.Modes([1.0], [2.0]))).sigma_x
    >>> with jax.enable_x64(False):
    ...     value = coherence(1.0)
    >>> value.dtype, round(float(value), 5)
    (dtype('float32'), -0.45052)
    """
    compiled = jax.jit(function)

    def jacobian(*args: Any) -> tuple[Any, jax.Array]:
        forward = size_in_reals(args) < size_in_reals(jax.eval_shape(compiled, *args))
        return value_and_jacobian(lambda args: compiled(*args), args, forward)

    value_at, jacobian_at = _sealed(compiled), _sealed(jacobian)

    @jax.custom_jvp
    def bridged(*args: Any) -> Any:
        return value_at(args)

    @bridged.defjvp
    def bridged_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        value, matrix = jacobian_at(primals)
        return value, change_of(value, matrix, tangents)

    @functools.wraps(function)
    def wrapper(*args: Any) -> Any:
        return bridged(*jax.tree.map(jnp.asarray, args))

    return wrapper


def _widened(leaf: jax.Array) -> jax.Array:
    if not jnp.issubdtype(leaf.dtype, jnp.inexact):
        return leaf
    return leaf.astype(jnp.promote_types(leaf.dtype, np.float64))


def _require_no_traced_closure(program: Callable[..., Any], shapes: tuple) -> None:
    """An exported program holds what it closes over as constants, which a tracer cannot be."""
    if is_traced(jax.make_jaxpr(program)(*shapes).consts):
        raise TypeError(
            "A function under with_float64 cannot close over a value that is traced by jit, vmap "
            "or grad: pass that value to the function as an argument."
        )


def _sealed(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, lowered in float64 behind a float32 signature, once for each shape.

    `jax.enable_x64` around the call alone would not survive an outer transformation, which revisits
    the traced operations after the context has ended. And JAX can deadlock if it is called from a
    host callback.
    """

    @functools.cache
    def program(structure: Any, shapes: tuple, x64: bool) -> Callable[..., Any]:
        narrow = {"f": np.float32, "c": np.complex64, "i": np.int32, "u": np.uint32}

        def widened(*leaves: jax.Array) -> list[jax.Array]:
            args = jax.tree.unflatten(structure, list(map(_widened, leaves)))
            values, value_structure[0] = jax.tree.flatten(function(*args))
            return [
                x.astype(narrow[x.dtype.kind]) if not x64 and x.dtype.name in _WIDE else x
                for x in values
            ]

        value_structure: list[Any] = [None]
        # One program for each kind of device, since the caller's arrays may be on any.
        platforms = list(dict.fromkeys([jax.export.default_export_platform(), "cpu"]))
        try:
            with jax.enable_x64(True):
                _require_no_traced_closure(widened, shapes)
                exported = jax.export.export(jax.jit(widened), platforms=platforms)(*shapes)
        except NotImplementedError as error:
            if "callback" not in str(error):
                raise
            raise TypeError(
                "A function under with_float64 cannot call back to the host, as jax.debug.print "
                "does: return the value instead, or call "
                'jax.config.update("jax_enable_x64", True) and leave out with_float64.'
            ) from error
        call = jax.jit(sequential_vmap(lambda leaves: exported.call(*leaves)))
        return lambda leaves: jax.tree.unflatten(value_structure[0], call(leaves))

    def run(args: tuple) -> Any:
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
        return program(structure, shapes, jax.config.read("jax_enable_x64"))(leaves)

    return run
