"""One global search, over every parity sector."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from ..._support.compiling import tuned_jit
from ...numerics.descent import Outcome
from ...variational.space import Point
from .budget import Budget
from .growth import grow
from .preparation import Task
from .starts import TRIES, Starts, first_polarons


class Found(NamedTuple):
    sector: Int[Array, ""]
    point: Point
    stationary: Bool[Array, ""]
    steps: Int[Array, ""]  # of L-BFGS, in all


@functools.partial(tuned_jit, pointwise=True)
def search(task: Task, seed: UInt32[Array, "2"], budget: Budget) -> Found:
    def in_sector(task: Task) -> Outcome:
        # One-polaron states fill the tries that are left, and catch a given start that is refused.
        tries = np.arange(TRIES)
        chosen = jnp.where(tries < task.given, tries, TRIES + tries - task.given)
        pairs = zip(task.starts, first_polarons(task.space), strict=True)
        starts = Starts(*(jnp.concatenate(pair)[chosen] for pair in pairs))
        # Without a parity the starts differ in polarisation, and lie in competing minima.
        least_effort = 1 if task.space.parity is None else 2
        contested = (task.given > 0) | (budget.effort >= least_effort)
        return grow(task.space, starts, TRIES * contested, seed, budget)

    found = jax.lax.map(in_sector, task)
    sector = jnp.argmin(found.point.energy)
    point = jax.tree.map(lambda x: x[sector], found.point)
    return Found(sector, point, found.stationary[sector], jnp.sum(found.steps))
