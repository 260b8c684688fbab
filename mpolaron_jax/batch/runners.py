"""Where chunks run: on this process's threads, or on the workers of a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.checks import require_extra
from ..storage import versions
from .chunks import Job, Solved, Task

Chunk = tuple[np.ndarray, list[Task]]

# Enough waiting chunks that a cluster which scales with its load sees a reason to grow.
_LEAST_WAITING = 16

_LOST = (
    "The Dask scheduler is gone, or has cancelled the sweep: start the cluster again. "
    "With a store, the same sweep then resumes."
)


class Runner(NamedTuple):
    submit: Callable[[list[Task]], "Future[Solved]"]
    collect: Callable[["Future[Solved]"], Solved | None]  # None if the chunk was given up
    capacity: Callable[[], int]  # how many chunks to have under way


@contextlib.contextmanager
def on_threads(job: Job, threads: int) -> Iterator[Runner]:
    """A spare chunk keeps the solving threads at work while a finished one is being stored."""
    width = 1 + -(-threads // job.chunk_size)
    chunks, batches = ThreadPoolExecutor(width), ThreadPoolExecutor(threads)
    try:
        yield Runner(
            lambda tasks: chunks.submit(job.run, tasks, batches), Future.result, lambda: width
        )
    finally:
        batches.shutdown(cancel_futures=True)
        chunks.shutdown(cancel_futures=True)


@contextlib.contextmanager
def on_cluster(job: Job, client: Any) -> Iterator[Runner]:
    cloudpickle, distributed = (require_extra(n, "dask") for n in ("cloudpickle", "distributed"))
    executor = client.get_executor(pure=False)
    lost = ConnectionError(_LOST)

    def submit(tasks: list[Task]) -> "Future[Solved]":
        task = cloudpickle.dumps((job, tasks))
        with _connected(client, lost):
            return executor.submit(solve_chunk, task)

    def collect(future: "Future[Solved]") -> Solved | None:
        try:
            return future.result()
        except distributed.KilledWorker:
            return None
        except CancelledError:
            raise lost from None

    def capacity() -> int:
        with _connected(client, lost):
            return max(_LEAST_WAITING, 2 * sum(client.nthreads().values()))

    try:
        yield Runner(submit, collect, capacity)
    finally:
        with contextlib.suppress(ConnectionError), _connected(client, lost):
            executor.shutdown(wait=False)


@contextlib.contextmanager
def _connected(client: Any, lost: ConnectionError) -> Iterator[None]:
    """A client without its scheduler raises errors of many kinds, down to a bare `Exception`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise lost from error
        raise


def solve_chunk(task: bytes) -> Solved:
    """A worker's task. Unpacked by Dask, with x64 off, its JAX arrays would become float32."""
    with jax.enable_x64(True):
        job, tasks = require_extra("cloudpickle", "dask").loads(task)
        return job.run(tasks)._replace(versions=versions.installed("distributed"))


def run(runner: Runner, chunks: Iterable[Chunk]) -> Iterator[tuple[np.ndarray, Solved | None]]:
    """Each chunk as it finishes. They are asked for only when needed, to bound the memory."""
    waiting = iter(chunks)
    running: dict[Future[Solved], np.ndarray] = {}
    while True:
        try:
            capacity = runner.capacity()
            while len(running) < capacity and (chunk := next(waiting, None)) is not None:
                running[runner.submit(chunk[1])] = chunk[0]
                if any(future.done() for future in running):
                    break
        except Exception:
            # A fault in make_model, or a lost scheduler, costs no chunk that is already solved.
            for future in filter(_succeeded, running):
                yield running[future], future.result()
            raise
        if not running:
            return
        done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
        # Chunks that succeeded come first, so that they are stored before an error is raised.
        for future in sorted(done, key=_succeeded, reverse=True):
            yield running.pop(future), runner.collect(future)


def _succeeded(future: "Future[Solved]") -> bool:
    return future.done() and not future.cancelled() and future.exception() is None
