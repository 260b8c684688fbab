"""Where chunks run: on this process's threads, or on the workers of a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.checks import require_extra
from ..models.base import Model
from .chunks import Job, Solved

Models = list[Model | str]

# Enough waiting chunks that a cluster which scales with its load sees a reason to grow.
_LEAST_WAITING = 16


class Runner(NamedTuple):
    submit: Callable[[Models], "Future[Solved]"]
    capacity: Callable[[], int]  # how many chunks to have under way


@contextlib.contextmanager
def on_threads(job: Job, threads: int) -> Iterator[Runner]:
    """Two chunks share the solving threads, which so have work while a third is being stored."""
    chunks, batches = ThreadPoolExecutor(2), ThreadPoolExecutor(threads)
    try:
        yield Runner(lambda models: chunks.submit(job.run, models, batches), lambda: 2)
    finally:
        batches.shutdown(cancel_futures=True)
        chunks.shutdown(cancel_futures=True)


@contextlib.contextmanager
def on_cluster(job: Job, client: Any) -> Iterator[Runner]:
    cloudpickle = require_extra("cloudpickle", "dask")
    executor = client.get_executor(pure=False)

    def submit(models: Models) -> "Future[Solved]":
        return executor.submit(solve_chunk, cloudpickle.dumps((job, models)))

    try:
        yield Runner(submit, lambda: max(_LEAST_WAITING, 2 * sum(client.nthreads().values())))
    finally:
        executor.shutdown(wait=False)


def solve_chunk(task: bytes) -> Solved:
    """A worker's task. Unpacked by Dask, with x64 off, its JAX arrays would become float32."""
    with jax.enable_x64(True):
        job, models = require_extra("cloudpickle", "dask").loads(task)
        return job.run(models)


def run(
    runner: Runner, chunks: Iterable[np.ndarray], build: Callable[[int], Model | str]
) -> Iterator[tuple[np.ndarray, Solved]]:
    """Each chunk as it finishes. Models are made only as they are needed, to bound the memory."""
    waiting = iter(chunks)
    running: dict[Future[Solved], np.ndarray] = {}
    while True:
        capacity = runner.capacity()
        while len(running) < capacity and (indices := next(waiting, None)) is not None:
            running[runner.submit([build(index) for index in indices])] = indices
            if any(future.done() for future in running):
                break
        if not running:
            return
        done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
        # Chunks that succeeded come first, so that they are stored before an error is raised.
        for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
            yield running.pop(future), future.result()
