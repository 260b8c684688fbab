"""One global search, over every parity sector."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from .candidates import TRIES, Starts, first_polarons
from .growth import Budget, grow
from .space import Point
from .task import Task
from .tracing import tuned_jit


class Found(NamedTuple):
    sector: Int[Array, ""]
    point: Point
    stationary: Bool[Array, ""]


@tuned_jit
def search(task: Task, seed: UInt32[Array, "2"], budget: Budget) -> Found:
    def in_sector(task: Task) -> tuple[Point, Array]:
        # One-polaron states fill the tries that are left, and catch a given start that is refused.
        tries = np.arange(TRIES)
        chosen = jnp.where(tries < task.given, tries, TRIES + tries - task.given)
        pairs = zip(task.starts, first_polarons(task.space), strict=True)
        starts = Starts(*(jnp.concatenate(pair)[chosen] for pair in pairs))
        return grow(task.space, starts, jax.random.wrap_key_data(seed, impl="threefry2x32"), budget)

    points, flags = jax.lax.map(in_sector, task)
    sector = jnp.argmin(points.energy)
    return Found(sector, *jax.tree.map(lambda x: x[sector], (points, flags)))
