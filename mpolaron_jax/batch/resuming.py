"""Taking over the finished points of a store."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..storage import versions
from ..storage.records import Record
from . import flat, runners, tables
from .chunks import Job, Solved, Stored, Task
from .matching import Matcher
from .problems import Problems
from .runners import Chunk, Runner
from .store import Store

# The bounds on the relative difference at which two solves count as having one observable.
_TIGHTEST, _LOOSEST = 1e-6, 1e-3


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
    chunks = in_chunks(itertools.chain(tasks, _spot_checked(matcher, runner)), job.chunk_size)
    parts, used = [], [versions.installed()]
    here = ((indices, job.run(tasks)) for indices, tasks in chunks)
    for indices, solved in runners.run(runner, chunks) if job.observables else here:
        if solved is not None:
            parts.append((indices, solved.table))
            used.append(solved.versions)
            bar.update(len(indices))
    if matcher.conflict and not matcher.agrees:
        raise ValueError(
            f"The store {store.path} was made with {matcher.conflict}, and is left as it is. "
            "Name another store, or delete this one to start again."
        )
    indices = np.sort(np.concatenate([np.zeros(0, int), *(places for places, _ in parts)]))
    parts = [(np.searchsorted(indices, places), table) for places, table in parts]
    kept = Solved(tables.combine(parts, len(indices)), versions.merged(used + matcher.versions))
    store.take_over(indices, kept)
    if changed := [index for index in matcher.changed if not matcher.taken[index]]:
        warnings.warn(
            f"The sweep has changed at {len(changed):,} stored points, which are solved again. At "
            f"{problems.grid.point(changed[0])} the store has {matcher.changed[changed[0]]}.",
            stacklevel=3,
        )
    return indices, kept


def in_chunks(tasks: Iterable[tuple[int, Task]], size: int) -> Iterator[Chunk]:
    waiting = iter(tasks)
    while chunk := list(itertools.islice(waiting, size)):
        yield np.array([index for index, _ in chunk]), [task for _, task in chunk]


def _spot_checked(matcher: Matcher, runner: Runner) -> Iterator[tuple[int, Task]]:
    """The points without states, if solving a few of them again gives their stored observables."""
    points = {i: point for i, point in sorted(matcher.unchecked.items()) if not matcher.taken[i]}
    if not points:
        return
    indices = list(points)
    probes = {indices[0], indices[len(indices) // 2], indices[-1]}
    for name in matcher.job.observables:
        probes.add(max(indices, key=lambda i: np.nanmax(np.abs(points[i][1][name]))))  # noqa: B023
    chunks = in_chunks(((index, matcher.problems[index]) for index in probes), 1)
    for (index,), solved in runners.run(runner, chunks):
        if solved is None or not _agree(*points[index][:2], solved.table):
            return
    for index, (arrays, observed, used) in points.items():
        problem = matcher.problems[index]
        matcher.taken[index] = True
        matcher.versions.append(used)
        yield index, problem if isinstance(problem, str) else Stored(problem, arrays, observed)


def _agree(arrays: Record, observed: Record, table: Record) -> bool:
    """An observable may differ about as much as the solver's own numbers do between releases."""
    fresh = {name: column[0, ...] for name, column in table.items()}
    tolerance = np.clip(100 * flat.distance(arrays, fresh), _TIGHTEST, _LOOSEST)
    for name, stored in observed.items():
        old, new = (tables.unpadded(np.asarray(x)) for x in (stored, fresh.get(name, np.nan)))
        margin = tolerance * np.max(np.abs(old[np.isfinite(old)]), initial=0) + 1e-14
        if old.shape != new.shape or not np.allclose(old, new, 0, margin, equal_nan=True):
            return False
    return True
