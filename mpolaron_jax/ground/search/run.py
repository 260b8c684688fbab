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
from .competitors import Explored, explore
from .preparation import Task


class Found(NamedTuple):
    sector: Int[Array, ""]
    point: Point
    at_minimum: Bool[Array, ""]
    faint: Mask  # the terms that only serve a response
    degenerate: Bool[Array, ""]
    steps: Int[Array, ""]  # of L-BFGS, in all


@functools.partial(tuned_jit, pointwise=True)
def search(task: Task, seed: UInt32[Array, "2"], budget: Budget) -> Found:
    def in_sector(task: Task) -> Explored:
        return explore(task.space, task.starts, task.given, key_of(seed), budget)

    if len(task.given) == 1:
        (point, at_minimum, steps), faint, degenerate = in_sector(take(task, 0))
        return Found(jnp.asarray(0), point, at_minimum, faint, degenerate, steps)
    found = jax.lax.map(in_sector, task)
    sector = jnp.argmin(found.outcome.point.energy)
    (point, at_minimum, _), faint, degenerate = take(found, sector)
    return Found(sector, point, at_minimum, faint, degenerate, jnp.sum(found.outcome.steps))
