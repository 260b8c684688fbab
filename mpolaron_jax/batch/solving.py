"""Solving many models on the cores or the devices of this process."""

import contextlib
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
from . import methods
from .methods import Problem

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
    problems: Sequence[Problem], devices: Sequence[Any], batch_size: int, pool: Executor | None
) -> list[Any]:
    """Each problem's result in NumPy arrays, or why it was refused. Like ones share batches."""
    by_program = defaultdict(list)
    for index, (model, settings) in enumerate(problems):
        width = batch_size * len(devices) if methods.can_batch(settings) else 1
        shape = methods.shape_of(model)
        by_program[shape, methods.options(settings), tuple(devices), width].append(index)
    batches = [
        (program, indices[start : start + program[-1]])
        for program, indices in by_program.items()
        for start in range(0, len(indices), program[-1])
    ]

    def solve(batch: tuple[tuple, list[int]]) -> list[Any]:
        program, indices = batch
        run = functools.partial(_solve_batch, [problems[i] for i in indices], *program[1:])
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
    found: dict[int, Any] = {}
    for (_, indices), results in zip(batches, solved, strict=True):
        found.update(zip(indices, results, strict=True))
    return [found[index] for index in range(len(problems))]


def _solve_batch(problems: list[Problem], options: tuple, devices: tuple, width: int) -> list[Any]:
    points = [(model, methods.key(settings)) for model, settings in problems]
    if width == 1:
        usual = devices[0] == jax.local_devices()[0]  # naming it would compile another program
        with contextlib.nullcontext() if usual else jax.default_device(devices[0]):
            try:
                return [jax.tree.map(np.asarray, methods.solve(*points[0], options))]
            except ValueError as error:  # a limit that adding polarons has run into
                return [str(error)]
    padded = points + points[-1:] * (width - len(points))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
    results = jax.device_get(_sharded_solver(options, devices)(*stacked))
    return [jax.tree.map(lambda x, i=i: x[i, ...], results) for i in range(len(points))]


@functools.cache
def _sharded_solver(options: tuple, devices: tuple) -> Any:
    """Each device runs its own loops, so none waits for the slowest point of another."""
    batched = jax.vmap(lambda model, key: methods.solve(model, key, options))
    mesh = jax.sharding.Mesh(np.array(devices), ("points",))
    split = jax.P("points")
    sharded = jax.shard_map(batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(sharded, compiler_options=compiler_options(devices[0]))
