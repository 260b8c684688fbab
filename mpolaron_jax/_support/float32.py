"""A float64 island in a float32 program."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def with_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it runs in float64 while its caller stays in float32.

    Build the model inside `function`. Its arguments are arrays, or pytrees of them, and so is its
    value. The wrapper takes `jit`, `vmap` and first derivatives in either mode. It is a host
    callback, so it cannot be exported, and a derivative computes the whole Jacobian: return few
    numbers, or take few.

    >>> @mp.with_float64
    ... def coherence(delta):
    ...     return mp.ground_state(mp.SpinBoson(delta, mp.Modes([1.0], [2.0]))).sigma_x
    >>> with jax.enable_x64(False):
    ...     value = coherence(1.0)
    >>> value.dtype, round(float(value), 5)
    (dtype('float32'), -0.45052)
    """
    compiled = jax.jit(function)

    def jacobian(*args: Any) -> tuple[Any, list[list[jax.Array]]]:
        """The value, and a block for each of its floating leaves and each of the arguments'."""
        inputs, rebuild = _floats(args)

        def flat(inputs: list[jax.Array]) -> tuple[list[jax.Array], Any]:
            value = compiled(*rebuild(inputs))
            return _floats(value)[0], value

        outputs = _floats(jax.eval_shape(compiled, *args))[0]
        narrow = sum(x.size for x in inputs) < sum(x.size for x in outputs)
        blocks, value = (jax.jacfwd if narrow else jax.jacrev)(flat, has_aux=True)(inputs)
        return value, blocks

    compiled_jacobian = jax.jit(jacobian)

    @jax.custom_jvp
    def bridged(*args: Any) -> Any:
        return _on_host(compiled, args)

    @bridged.defjvp
    def bridged_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        value, blocks = _on_host(compiled_jacobian, primals)
        changes = _floats(tangents)[0]
        rows = [
            sum(jnp.tensordot(block, x, x.ndim) for block, x in zip(row, changes, strict=True))
            for row in blocks
        ]
        zeros = jax.tree.map(
            lambda x: x if _is_float(x) else np.zeros(x.shape, jax.dtypes.float0), value
        )
        return value, _floats(zeros)[1](rows)

    @functools.wraps(function)
    def wrapper(*args: Any) -> Any:
        return bridged(*jax.tree.map(jnp.asarray, args))

    return wrapper


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def _floats(tree: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """A pytree's floating leaves, and a function that puts others in their places."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuild(floats: list[Any]) -> Any:
        supply = iter(floats)
        return jax.tree.unflatten(structure, [next(supply) if _is_float(x) else x for x in leaves])

    return [x for x in leaves if _is_float(x)], rebuild


def _on_host(function: Callable[..., Any], args: tuple) -> Any:
    # `jax.enable_x64` around the call alone would not survive an outer transformation, which
    # revisits the traced operations after the context has ended.
    def wide(leaf: Any) -> Any:
        return np.float64 if _is_float(leaf) else leaf.dtype

    with jax.enable_x64(True):
        inputs = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, wide(x)), args)
        outputs = jax.eval_shape(function, *inputs)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)), outputs
    )

    def run(*args: Any) -> Any:
        with jax.enable_x64(True):
            value = function(*jax.tree.map(lambda x: np.asarray(x, wide(x)), args))
            return jax.tree.map(lambda x, shape: np.asarray(x).astype(shape.dtype), value, shapes)

    return jax.pure_callback(run, shapes, *args, vmap_method="sequential")
