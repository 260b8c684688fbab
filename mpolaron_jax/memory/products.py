"""Products of the states of several memories, of which only the weightiest are kept."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from .._support.arrays import Array, numpy_or_compiled
from .projection import Memory

_DENSE_SHARE = 0.08  # of its entries, from which a matrix is faster to apply as a dense one
_DENSE_ENTRIES = 20_000  # and the size up to which it always is


def product_states(
    weights: list[np.ndarray], count: int, least: int
) -> Int[np.ndarray, "products memories"]:
    """The state of each memory, in the `count` products with the largest product of weights.

    The weights of each memory fall from 1. So with a product, all that lie below it are kept.
    The first `least` states of each memory are kept alone, however light they are. They take the
    places of the lightest products.
    """
    states, scores = np.zeros((1, 0), np.int16), np.ones(1)
    for own in weights:
        candidates = np.outer(scores, own).ravel()
        cut = np.partition(candidates, -count)[-count] if len(candidates) > count else 0.0
        good = np.flatnonzero((candidates >= cut) & (candidates > 0))
        best = good[np.argsort(-candidates[good], kind="stable")[:count]]
        states = np.column_stack([states[best // len(own)], best % len(own)]).astype(np.int16)
        scores = candidates[best]
    alone = [
        state * np.eye(1, len(weights), i, np.int16)
        for i, own in enumerate(weights)
        for state in range(states[:, i].max() + 1, np.count_nonzero(own[:least]))
    ]
    return np.vstack([states[: max(count - len(alone), count // 2)], *alone])


def neighbours(states: np.ndarray, memory: int, pattern: np.ndarray | None) -> np.ndarray:
    """The pairs of products that differ in one memory alone, and that its matrices connect.

    Returns:
        Four rows: the two products, and their states of that memory.
    """
    others = np.delete(states, memory, axis=1)
    hashes = others @ np.random.default_rng(0).integers(2**62, size=others.shape[1])
    groups = np.unique(hashes, return_inverse=True)[1]
    members = scipy.sparse.csr_array((np.ones(len(states)), (np.arange(len(states)), groups)))
    pairs = np.stack((members @ members.T).tocoo().coords).astype(int)
    found = np.vstack([pairs, states[pairs, memory]])
    # No matrix of a memory takes its state 0 to itself.
    connected = found[2:].any(0) if pattern is None else pattern[found[2], found[3]]
    return found[:, connected]


@jax.tree_util.register_pytree_node_class
class Sparse:
    """A matrix from its entries, which add where they coincide, for NumPy or JAX."""

    def __init__(self, rows: Any, columns: Any, values: Any, shape: tuple[int, int]):
        self.rows, self.columns, self.values, self.shape = rows, columns, values, shape

    def tree_flatten(self) -> tuple[tuple, tuple[int, int]]:
        return (self.rows, self.columns, self.values), self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, int], arrays: tuple) -> "Sparse":
        return cls(*arrays, shape=shape)  # type: ignore[misc]

    def dense(self, xp: Any) -> Float[Array, "rows columns"]:
        if xp is np:
            places = self.rows * self.shape[1] + self.columns
            return np.bincount(places, self.values, np.prod(self.shape)).reshape(self.shape) + 0.0
        return xp.zeros(self.shape).at[self.rows, self.columns].add(self.values)

    def first_row(self, xp: Any) -> Float[Array, " columns"]:
        values = xp.where(self.rows == 0, self.values, 0.0)
        return Sparse(0 * self.rows, self.columns, values, (1, self.shape[1])).dense(xp)[0]

    def fastest(self, xp: Any) -> Any:
        """The form in which `@` is quickest."""
        size = self.shape[0] * self.shape[1]
        if size <= _DENSE_ENTRIES or len(self.values) > _DENSE_SHARE * size:
            return self.dense(xp)
        return self.compressed() if xp is np else self

    @property
    def T(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.values, self.shape[::-1])

    def diagonal(self, xp: Any) -> Float[Array, " rows"]:
        values = xp.where(self.rows == self.columns, self.values, 0.0)
        return Sparse(0 * self.rows, self.columns, values, (1, self.shape[1])).dense(xp)[0]

    def __matmul__(self, other: Any) -> Any:
        terms = self.values[:, None] * other[self.columns]
        return jax.ops.segment_sum(terms, self.rows, self.shape[0])

    def compressed(self) -> Any:
        matrix = scipy.sparse.csr_array((self.values, (self.rows, self.columns)), self.shape)
        matrix.eliminate_zeros()
        return matrix


class Environment(NamedTuple):
    """The matrices of all memories, on the products of their states.

    Attributes:
        drift: the sum of each A0.
        coupled: for each bath, Ax and Ay of each channel, with their columns interleaved.
    """

    drift: Sparse
    coupled: tuple[Sparse, ...]


@numpy_or_compiled
def on_products(
    xp: Any, memories: list[Memory], pairs: list, owners: tuple, channels: tuple, count: int
) -> Environment:
    """From each memory, its `neighbours` and its bath; and the channels of each bath."""

    def gathered(chosen: list[int], terms: int, matrices: Callable[[Memory], Any]) -> Sparse:
        found = np.zeros((2, 0), int), *(pairs[i][:2] for i in chosen)
        rows, columns = xp.concatenate(found, axis=1)
        values = [matrices(memories[i])[:, pairs[i][2], pairs[i][3]] for i in chosen]
        values = xp.concatenate([xp.zeros((terms, 0)), *values], axis=1).ravel()
        columns = (terms * columns + np.arange(terms)[:, None]).ravel()
        return Sparse(xp.tile(rows, terms), columns, values, (count, terms * count))

    drift = gathered(list(range(len(owners))), 1, lambda memory: memory.a0[None])
    coupled = (
        gathered([i for i, x in enumerate(owners) if x == b], 2 * n, lambda m: xp.vstack(m[1:]))
        for b, n in enumerate(channels)
    )
    return Environment(drift, tuple(coupled))
