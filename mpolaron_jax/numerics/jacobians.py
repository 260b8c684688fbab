"""Derivative rules that compute a whole Jacobian first, and then only multiply by it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._support.checks import is_traced
from .._support.compiling import filter_jit, inside_jit
from .flags import flag

# Each number costs a pass in forward mode. Beyond these, reverse mode is much faster to run.
_FEW = 4


def as_reals(tree: Any) -> tuple[Float[Array, " size"], Callable[[Array], Any]]:
    """The real and imaginary parts of a pytree's inexact leaves, and the way back to the tree."""
    leaves, structure = jax.tree.flatten(tree)
    parts = [[part.ravel() for part in _parts(leaf)] for leaf in leaves]

    def rebuild(vector: Array) -> Any:
        start, new = 0, []
        for leaf, own in zip(leaves, parts, strict=True):
            if own:
                size = len(own) * leaf.size
                rows = vector[start : start + size].reshape(len(own), *leaf.shape)
                value = rows[0] if len(own) == 1 else jax.lax.complex(*rows)
                leaf, start = value.astype(leaf.dtype), start + size
            new.append(leaf)
        return jax.tree.unflatten(structure, new)

    flat = [part for own in parts for part in own]
    return jnp.concatenate(flat) if flat else jnp.zeros(0), rebuild


def _parts(leaf: Any) -> list[Array]:
    if jnp.issubdtype(leaf.dtype, jnp.complexfloating):
        return [leaf.real, leaf.imag]
    return [leaf] if jnp.issubdtype(leaf.dtype, jnp.floating) else []


def size_in_reals(tree: Any) -> int:
    """The length of `as_reals(tree)`. The leaves may be shapes alone."""
    return jax.eval_shape(lambda tree: as_reals(tree)[0], tree).size


def value_and_jacobian(
    function: Callable[[Any], Any], at: Any, forward: bool = True
) -> tuple[Any, Float[Array, "outputs inputs"]]:
    """The Jacobian is between `as_reals` of the argument and of the value."""
    inputs, rebuild = as_reals(at)

    def flat(inputs: Array) -> tuple[Array, Any]:
        value = function(rebuild(inputs))
        return as_reals(value)[0], value

    if not forward:
        return jax.jacrev(flat, has_aux=True)(inputs)[::-1]
    # One column after another, so that the memory is that of a single derivative.
    _, column, value = jax.linearize(flat, inputs, has_aux=True)
    return value, jax.lax.map(column, jnp.eye(len(inputs), dtype=inputs.dtype)).T


def change_of(value: Any, jacobian: Float[Array, "outputs inputs"], tangents: Any) -> Any:
    """The tangent of `value`. A NaN in the Jacobian reaches only what depends on that entry."""
    numbers, rest = zip(*map(_number_or_zero, jax.tree.leaves(value)), strict=True)
    changes = iter(jax.tree.leaves(_product(numbers, jacobian, _without_float0(tangents))))
    leaves = [next(changes) if zero is None else zero for zero in rest]
    return jax.tree.unflatten(jax.tree.structure(value), leaves)


def _number_or_zero(leaf: Array) -> tuple[Any, Any]:
    if jnp.issubdtype(leaf.dtype, jnp.inexact):
        return leaf, None
    return None, np.zeros(leaf.shape, jax.dtypes.float0)


def _without_float0(tangents: Any) -> list[Array]:
    return [x for x in jax.tree.leaves(tangents) if x.dtype != jax.dtypes.float0]


@filter_jit
def _product(like: Any, jacobian: Array, tangents: list[Array]) -> Any:
    missing = jnp.isnan(jacobian)
    changes = flag(jnp.broadcast_to(as_reals(tangents)[0], jacobian.shape), missing)
    return as_reals(like)[1](jnp.sum(jnp.where(missing, 1, jacobian) * changes, axis=1))


def by_forward_mode(function: Callable[[Any, Any], Any], parameters: Any, held: Any) -> Any:
    """`function(parameters, held)`, differentiated by one program if few parameters are traced.

    `jax.grad` would split each program within the function in two, and compile both without the
    options of `tuned_jit`. That takes several times as long. `held` has no derivative.
    """
    leaves, structure = jax.tree.flatten(parameters)
    traced = [x if is_traced(x) else None for x in leaves]
    if inside_jit() or not 0 < size_in_reals(traced) <= _FEW:
        return function(parameters, held)
    constant = [None if is_traced(x) else x for x in leaves]
    return _with_forward_rule(function, structure, traced, (constant, held))


def _called(function: Callable, structure: Any, traced: list, fixed: tuple) -> Any:
    leaves = [x if y is None else y for x, y in zip(traced, fixed[0], strict=True)]
    return function(jax.tree.unflatten(structure, leaves), fixed[1])


_with_forward_rule = jax.custom_jvp(_called, nondiff_argnums=(0, 1))


@_with_forward_rule.defjvp
def _forward_rule(function: Callable, structure: Any, primals: tuple, tangents: tuple) -> tuple:
    value, jacobian = _linearised(function, structure, *primals)
    return value, change_of(value, jacobian, tangents[0])


@filter_jit
def _linearised(function: Callable, structure: Any, traced: list, fixed: tuple) -> tuple:
    return value_and_jacobian(functools.partial(_called, function, structure, fixed=fixed), traced)
