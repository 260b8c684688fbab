"""One global search, over every parity sector."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from ..._support.compiling import tuned_jit
from ..._support.keys import key_of
from ..._support.trees import take
from ...numerics.pencil import Mask
from ...variational.space import Point
from .budget import Budget
from .preparation import Task
from .rivals import explore


class Found(NamedTuple):
    sector: Int[Array, ""]
    point: Point
    at_minimum: Bool[Array, ""]
    faint: Mask  # the terms that only serve a response
    degenerate: Bool[Array, ""]
    steps: Int[Array, ""]  # of L-BFGS, in all


@functools.partial(tuned_jit, pointwise=True)
def search(task: Task, seed: UInt32[Array, "2"], budget: Budget) -> Found:
    found = jax.lax.map(lambda t: explore(t.space, t.starts, t.given, key_of(seed), budget), task)
    sector = jnp.argmin(found.outcome.point.energy)
    (point, at_minimum, _), faint, degenerate = take(found, sector)
    return Found(sector, point, at_minimum, faint, degenerate, jnp.sum(found.outcome.steps))
