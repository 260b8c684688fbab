"""A float64 island in a float32 program."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

_WIDE = ("float64", "complex128", "int64", "uint64")


def with_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it runs in float64 while its caller stays in float32.

    Args:
        function: builds its model inside. Its arguments are arrays, or pytrees of them, and so is
            its value. It may hold no host callback, such as `jax.debug.print`.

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

    value_at, jacobian_at = _sealed(compiled), _sealed(jacobian)

    @jax.custom_jvp
    def bridged(*args: Any) -> Any:
        return value_at(args)

    @bridged.defjvp
    def bridged_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        value, blocks = jacobian_at(primals)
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
            args = jax.tree.unflatten(
                structure, [x.astype(float) if _is_float(x) else x for x in leaves]
            )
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
