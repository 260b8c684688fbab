"""Many first-order descents at once, from random starts."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._support.trees import select, take

# From the parameters and whatever else was drawn, to a value that is infinite where it is unsound.
Objective = Callable[[Any, Any], Float[Array, ""]]


def run_restarts(
    objective: Objective,
    draw: Callable[[PRNGKeyArray], tuple[Any, Any]],
    key: PRNGKeyArray,
    optimiser: Any,
    *,
    restarts: int,
    steps: int,
    chunk_size: int,
    keep: int,
) -> tuple[Float[Array, " restarts"], Int[Array, " keep"], tuple[Any, Any]]:
    """Each restart's lowest value, which restarts were the lowest `keep`, and where those lie.

    `draw` gives a restart's parameters, and constants that go with them. `optimiser` is any of
    optax. The restarts run under `vmap`, `chunk_size` at a time.
    """
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    def restart(index: Int[Array, ""]) -> tuple[Array, Array, tuple[Any, Any]]:
        start, constants = draw(jax.random.fold_in(key, index))

        def value_of(parameters: Any) -> Float[Array, ""]:
            return objective(parameters, constants)

        def step(_: Array, carry: tuple) -> tuple:
            parameters, state, lowest, best = carry
            value, gradient = jax.value_and_grad(value_of)(parameters)
            gradient = jax.tree.map(lambda g: jnp.nan_to_num(g, posinf=0, neginf=0), gradient)
            updates, state = optimiser.update(
                gradient, state, parameters, value=value, grad=gradient, value_fn=value_of
            )
            lowest, best = select(value < lowest, (value, parameters), (lowest, best))
            return optax.apply_updates(parameters, updates), state, lowest, best

        carry = start, optimiser.init(start), jnp.asarray(jnp.inf), start
        lowest, best = jax.lax.fori_loop(0, steps + 1, step, carry)[2:]
        return jnp.where(index < restarts, lowest, jnp.inf), index, (best, constants)

    def add_chunk(kept: tuple, indices: Int[Array, " chunk"]) -> tuple[tuple, Array]:
        found = jax.vmap(restart)(indices)
        both = jax.tree.map(lambda new, old: jnp.concatenate([new, old]), found, kept)
        # Slots that hold no restart yet come last, also after one that failed.
        order = jnp.lexsort((both[1], both[0]))
        return take(both, order[:keep]), found[0]

    chunks = -(-restarts // chunk_size)
    indices = jnp.arange(chunks * -(-restarts // chunks)).reshape(chunks, -1)
    shapes = jax.eval_shape(draw, key)
    nowhere = jax.tree.map(lambda x: jnp.zeros((keep, *x.shape), x.dtype), shapes)
    empty = jnp.full(keep, jnp.inf), jnp.full(keep, indices.size, indices.dtype), nowhere
    (_, chosen, places), values = jax.lax.scan(add_chunk, empty, indices)
    return values.ravel()[:restarts], chosen, places
