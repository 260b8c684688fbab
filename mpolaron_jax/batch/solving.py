"""Solving many models on the cores or the devices of this process."""

import contextlib
import functools
import os
import threading
from collections import defaultdict
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._support.compiling import compiler_options
from .._support.trees import take
from ..kinds import Kind
from .problems import BAD_POINT, Problem, reason

# A CPU searches the points of a batch one after another, and a batch of one shares its
# compiled program with single solves.
_BATCH_SIZE_ON_CPU = 1
_BATCH_SIZE_ELSEWHERE = 256

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

# jaxlib's batched LAPACK calls on large matrices wait for other threads of XLA's pool, which has
# one for each core. If programs that make such calls take all of those, they wait for ever.
_all_cores_but_one = threading.Semaphore(max(_CORES - 1, 1))
_compiling = threading.Lock()
_compiled: set[Hashable] = set()


def default_batch_size(devices: Sequence[Any]) -> int:
    return _BATCH_SIZE_ON_CPU if devices[0].platform == "cpu" else _BATCH_SIZE_ELSEWHERE


def default_threads(devices: Sequence[Any]) -> int:
    """One compiled program keeps about one core busy."""
    return max(1, _CORES // len(devices)) if devices[0].platform == "cpu" else 1


def solve_all(
    kind: Kind,
    problems: Sequence[Problem],
    devices: Sequence[Any],
    batch_size: int,
    pool: Executor | None,
) -> list[Any]:
    """Each problem's result, or why it was refused. Problems of one shape share batches."""
    by_program: dict[Any, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        width = batch_size * len(devices) if kind.can_vmap(problem.arguments) else 1
        leaves, structure = jax.tree.flatten((problem.model, problem.arguments))
        shapes = (
            x if isinstance(x, int | str) else (np.shape(x), np.iscomplexobj(x)) for x in leaves
        )
        by_program[kind.name, tuple(devices), width > 1 and structure, *shapes, width].append(index)
    batches = [
        (program, indices[start : start + program[-1]])
        for program, indices in by_program.items()
        for start in range(0, len(indices), program[-1])
    ]

    def solve(batch: tuple[tuple, list[int]]) -> list[Any]:
        program, indices = batch
        points = [(problems[i].model, problems[i].arguments) for i in indices]
        run = functools.partial(_solve_batch, kind, points, tuple(devices), program[-1])
        turn = contextlib.nullcontext() if kind.many_quick_points else _all_cores_but_one
        with turn, jax.enable_x64(True):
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


def _solve_batch(
    kind: Kind, points: list[tuple[Any, Any]], devices: tuple, width: int
) -> list[Any]:
    if width == 1:
        usual = devices[0] == jax.local_devices()[0]  # naming it would compile another program
        with contextlib.nullcontext() if usual else jax.default_device(devices[0]):
            try:
                return [jax.block_until_ready(kind.call(*points[0], progress=False))]
            except BAD_POINT as error:
                return [reason(error)]
    padded = points + points[-1:] * (width - len(points))
    parts = [eqx.partition(point, lambda x: isinstance(x, int | str)) for point in padded]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(traced for _, traced in parts))
    static, structure = jax.tree.flatten(parts[0][0])
    results = jax.device_get(_sharded_solver(kind, tuple(static), structure, devices)(stacked))
    return [take(results, (i, ...)) for i in range(len(points))]


@functools.cache
def _sharded_solver(kind: Kind, static: tuple, structure: Any, devices: tuple) -> Any:
    """Each device runs its own loops, so none waits for the slowest point of another."""
    fixed = jax.tree.unflatten(structure, static)

    @jax.vmap
    def batched(traced: Any) -> Any:
        model, arguments = eqx.combine(fixed, traced)
        return kind.call(model, arguments, progress=False)

    mesh = jax.sharding.Mesh(np.array(devices), ("points",))
    split = jax.P("points")
    sharded = jax.shard_map(batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(sharded, compiler_options=compiler_options(devices[0]))
