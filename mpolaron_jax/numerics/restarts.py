"""Many first-order descents at once, from random starts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._support.trees import select, take

# From the parameters and whatever else was drawn, to a value that is infinite where it is unsound.
Objective = Callable[[Any, Any], Float[Array, ""]]

# From a key to a restart's parameters, and constants that go with them.
Draw = Callable[[PRNGKeyArray], tuple[Any, Any]]


class Lowest(NamedTuple):
    """The lowest few restarts so far, in order."""

    values: Float[Array, " keep"]
    indices: Int[Array, " keep"]
    places: tuple[Any, Any]  # their parameters and constants


def chunks_of(restarts: int, most: int) -> Int[np.ndarray, "chunks size"]:
    """The restarts' indices in equal chunks, up to that size. The last may have spare ones."""
    chunks = -(-restarts // most)
    return np.arange(chunks * -(-restarts // chunks)).reshape(chunks, -1)


def none_yet(draw: Draw, key: PRNGKeyArray, keep: int) -> Lowest:
    nowhere = jax.tree.map(
        lambda x: jnp.zeros((keep, *x.shape), x.dtype), jax.eval_shape(draw, key)
    )
    return Lowest(jnp.full(keep, jnp.inf, float), jnp.full(keep, np.iinfo(int).max, int), nowhere)


def run_chunk(
    objective: Objective,
    draw: Draw,
    key: PRNGKeyArray,
    optimiser: Any,
    kept: Lowest,
    indices: Int[Array, " size"],
    *,
    restarts: int,
    steps: int,
) -> tuple[Lowest, Float[Array, " size"]]:
    """The lowest restarts with those of `indices` included, and the lowest value of each of these.

    They run under `vmap`, with any `optimiser` of optax.
    """
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    def restart(index: Int[Array, ""]) -> Lowest:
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
        return Lowest(jnp.where(index < restarts, lowest, jnp.inf), index, (best, constants))

    found = jax.vmap(restart)(indices)
    both = jax.tree.map(lambda new, old: jnp.concatenate([new, old]), found, kept)
    # Slots that hold no restart yet come last, also after one that failed.
    order = jnp.lexsort((both.indices, both.values))
    return take(both, order[: len(kept.values)]), found.values
