"""Solving many models on the cores or the devices of this process."""

import functools
import os
import threading
from collections import defaultdict
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from .._support.compiling import compiler_options
from ..ground.ground_state import ground_state
from ..ground.result import Result
from ..models.base import Model

# A CPU searches the points of a batch one after another, and a batch of one shares its
# compiled program with single solves.
_BATCH_SIZE_ON_CPU = 1
_BATCH_SIZE_ELSEWHERE = 256

_compiling = threading.Lock()
_compiled: set[Hashable] = set()


def default_batch_size(devices: Sequence[Any]) -> int:
    return _BATCH_SIZE_ON_CPU if devices[0].platform == "cpu" else _BATCH_SIZE_ELSEWHERE


def default_threads(devices: Sequence[Any]) -> int:
    """One compiled program keeps about one core busy."""
    if devices[0].platform != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // len(devices))


def solve_all(
    models: Sequence[Model],
    arguments: dict[str, Any],
    devices: Sequence[Any],
    batch_size: int,
    pool: Executor | None,
) -> list[Result]:
    """Each model's `ground_state`, in NumPy arrays. Models of one shape share batches."""
    by_shape = defaultdict(list)
    for index, model in enumerate(models):
        leaves, structure = jax.tree.flatten(model)
        by_shape[structure, *map(np.shape, leaves)].append(index)
    width = batch_size * len(devices)
    batches = [
        (shape, indices[start : start + width])
        for shape, indices in by_shape.items()
        for start in range(0, len(indices), width)
    ]
    options = tuple(sorted(item for item in arguments.items() if item[0] != "key"))

    def solve(batch: tuple[Hashable, list[int]]) -> list[Result]:
        shape, indices = batch
        program = (shape, options, tuple(devices), width)
        run = functools.partial(
            _solve_batch, [models[i] for i in indices], arguments["key"], *program[1:]
        )
        with jax.enable_x64(True):
            # Threads that met a new program together would each compile it.
            if program not in _compiled:
                with _compiling:
                    if program not in _compiled:
                        results = run()
                        _compiled.add(program)
                        return results
            return run()

    solved = (pool.map if pool else map)(solve, batches)
    found: dict[int, Result] = {}
    for (_, indices), results in zip(batches, solved, strict=True):
        found.update(zip(indices, results, strict=True))
    return [found[index] for index in range(len(models))]


def _solve_batch(
    models: list[Model], key: np.ndarray, options: tuple, devices: tuple, width: int
) -> list[Result]:
    if width == 1 and devices == (jax.local_devices()[0],):
        return [jax.tree.map(np.asarray, ground_state(models[0], key=key, **dict(options)))]
    padded = models + models[-1:] * (width - len(models))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
    results = jax.device_get(_sharded_solver(options, devices)(stacked, key))
    return [jax.tree.map(lambda x, i=i: x[i, ...], results) for i in range(len(models))]


@functools.cache
def _sharded_solver(options: tuple, devices: tuple) -> Any:
    """Each device runs its own loops, so none waits for the slowest point of another."""

    def batched(models: Model, key: np.ndarray) -> Result:
        return jax.vmap(lambda model: ground_state(model, key=key, **dict(options)))(models)

    mesh = jax.sharding.Mesh(np.array(devices), ("points",))
    split, shared = jax.P("points"), jax.P()
    sharded = jax.shard_map(
        batched, mesh=mesh, in_specs=(split, shared), out_specs=split, check_vma=False
    )
    return jax.jit(sharded, compiler_options=compiler_options())
