"""Taking over the finished points of a store."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..storage import migrations, versions
from . import runners, tables
from .chunks import Job, Solved, Task
from .matching import Matcher
from .problems import Problems
from .runners import Chunk, Runner
from .store import Store


def resume(
    store: Store, problems: Problems, job: Job, runner: Runner, remeasure: bool, bar: Any
) -> tuple[np.ndarray, Solved]:
    """The points that need no solve, with this sweep's observables.

    Raises:
        ValueError: if the store is another sweep's. Nothing has been written then.
    """
    matcher = Matcher(problems, job)
    stored = store.chunks(latest_first=not remeasure and bool(job.observables))
    tasks = (task for chunk, latest in stored for task in matcher.tasks(chunk, latest))
    older = matcher.point_files(store.path) if any(store.path.glob(migrations.POINT_FILES)) else ()
    chunks = in_chunks(itertools.chain(tasks, older), job.chunk_size)
    parts, used = [], [versions.installed()]
    here = ((indices, job.run(tasks)) for indices, tasks in chunks)
    for indices, solved in runners.run(runner, chunks) if job.observables else here:
        if solved is not None:
            parts.append((indices, solved.table))
            used.append(solved.versions)
            bar.update(len(indices))
    if job.kind.many_quick_points and matcher.conflict and not matcher.agrees:
        raise ValueError(
            f"The store {store.path} was made with {matcher.conflict}, and is left as it is. "
            "Name another store, or delete this one to start again."
        )
    indices = np.sort(np.concatenate([np.zeros(0, int), *(places for places, _ in parts)]))
    parts = [(np.searchsorted(indices, places), table) for places, table in parts]
    kept = Solved(tables.combine(parts, len(indices)), versions.merged(used + matcher.versions))
    store.take_over(indices, kept)
    changed = [index for index in matcher.changed if not matcher.taken[index]]
    if changed and job.kind.many_quick_points:
        warnings.warn(
            f"The sweep has changed at {len(changed):,} stored points, which are solved again. At "
            f"{problems.grid.point(changed[0])} the store has {matcher.changed[changed[0]]}.",
            stacklevel=4,
        )
    return indices, kept


def in_chunks(tasks: Iterable[tuple[int, Task]], size: int) -> Iterator[Chunk]:
    waiting = iter(tasks)
    while chunk := list(itertools.islice(waiting, size)):
        yield np.array([index for index, _ in chunk]), [task for _, task in chunk]
