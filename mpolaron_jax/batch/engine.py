"""Running a sweep of any kind of calculation."""

import contextlib
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._support.checks import count
from .._support.progress import progress_bar
from ..kinds import Kind
from ..kinds.ranges import MAX_POINTS
from ..storage import migrations, netcdf, versions
from . import runners, tables
from .chunks import FAILED_OBSERVABLE, Job, Solved, failed_row, model_text
from .problems import Problems
from .resuming import in_chunks, resume
from .solving import default_batch_size, default_threads
from .store import Store, opened

if TYPE_CHECKING:
    from xarray import Dataset

# For each thread. Storing a chunk takes about as long as a few quick solves.
_POINTS_IN_CHUNK = 32
_MOST_NAMED = 32


def run_sweep(
    problems: Problems,
    observables: Any = None,
    states: bool = False,
    *,
    path: Any = None,
    remeasure: bool = True,
    chunk_size: Any = None,
    batch_size: Any = None,
    threads: Any = None,
    devices: Any = None,
    client: Any = None,
    progress: bool = True,
) -> "Dataset":
    """The arguments are those of `mp.sweep`."""
    netcdf.require_xarray()
    kind, grid, varies = problems.kind, problems.grid, bool(problems.varied)
    chunk_size, batch_size, threads = _sizes(kind, chunk_size, batch_size, threads, devices, client)
    observables = _checked_observables({} if observables is None else observables)
    tables.check_names(
        [*grid.axes, *observables], [*tables.reserved_names(kind)] + ["settings"] * varies
    )
    if states and not kind.states:
        raise ValueError(f"states is for sweeps of ground states: leave it out with {kind.name}.")
    sizes = min(chunk_size, grid.size), batch_size
    job = Job(kind, observables, states, path is not None, varies, *sizes, devices)
    attributes = netcdf.stamp() | {"content": "sweep", "calculation": kind.name}
    attributes["settings"] = json.dumps(problems.settings)
    finished = _Finished(problems)

    with contextlib.ExitStack() as stack:
        store = None
        if path is not None:
            described = attributes | {"sweep": _describe_sweep(problems, job)}
            store = stack.enter_context(opened(Path(path).expanduser(), kind, grid, described))
        place = runners.on_cluster(job, client) if client else runners.on_threads(job, threads)
        runner = stack.enter_context(place)
        if store and (store.found or any(store.path.glob(migrations.POINT_FILES))):
            with progress_bar(desc="resuming", unit="point", show=progress, leave=False) as bar:
                finished.add(*resume(store, problems, job, runner, remeasure, bar))
        rest = np.flatnonzero(finished.missing)
        chunks = in_chunks(((index, problems[index]) for index in map(int, rest)), job.chunk_size)
        counts = {"total": grid.size, "initial": grid.size - len(rest)}
        bar = stack.enter_context(progress_bar(**counts, unit="point", show=progress))
        for indices, solved in runners.run(runner, chunks):
            if solved is not None:
                if store:
                    store.add(indices, solved)
                finished.add(indices, solved)
            bar.update(len(indices))

    if finished.missing.any():
        finished.give_up(store if kind.many_quick_points else None)
    attributes["versions"] = versions.merged([attributes["versions"], *finished.versions])
    attributes["first_model"] = model_text(problems.first.model, in_full=True)
    return finished.dataset(list(observables), attributes)


class _Finished:
    """The points that have their values."""

    def __init__(self, problems: Problems):
        self.kind, self.grid = problems.kind, problems.grid
        self.missing = np.ones(self.grid.size, dtype=bool)
        self.parts: list[tables.Part] = []
        self.versions: set[str] = set()
        self.warned = False

    def add(self, indices: np.ndarray, solved: Solved) -> None:
        if not len(indices):
            return
        self.missing[indices] = False
        shown = {name: x for name, x in solved.table.items() if not name.startswith(tables.HIDDEN)}
        self.parts.append((indices, shown))
        self.versions.add(solved.versions)
        # The status is that of the solve, so nothing else would draw attention to this.
        failures = [text for text in shown["message"] if text.startswith(FAILED_OBSERVABLE)]
        if failures and not self.warned:
            warnings.warn(f"{failures[0]} It is NaN there: see `message`.", stacklevel=4)
            self.warned = True

    def give_up(self, store: Store | None) -> None:
        """Raise if the other points are safe in a store. Without one, that would lose them."""
        indices = np.flatnonzero(self.missing)
        named = ", ".join(str(self.grid.point(index)) for index in indices[:_MOST_NAMED])
        more = f" and {len(indices) - _MOST_NAMED:,} more" * (len(indices) > _MOST_NAMED)
        text = f"Dask gave up on the points {named}{more}, since the workers that ran them died."
        advice = "Give the workers more memory, or find the point at fault with chunk_size=1."
        if store:
            raise RuntimeError(f"{text} All others are in the store {store.path}. {advice}")
        warnings.warn(f"{text} They are NaN. {advice}", stacklevel=4)
        row = failed_row("Dask gave up on this point's chunk, since the workers that ran it died.")
        self.parts.append((indices, tables.stacked([row] * len(indices))))

    def dataset(self, observables: list[str], attributes: dict[str, Any]) -> "Dataset":
        kind, grid, table = self.kind, self.grid, tables.combine(self.parts, self.grid.size)
        if table.keys() == failed_row("").keys():
            raise ValueError(f"No point gives a result. At {grid.point(0)}: {table['message'][0]}")
        for name in observables:
            table.setdefault(name, np.full(grid.size, np.nan))
        if grid.is_product:
            sizes = dict(zip(grid.dims, grid.shape, strict=True))
            dataset = tables.to_dataset(kind, table, sizes, grid.axes, attributes)
        else:
            dataset = tables.to_list(kind, table, np.arange(grid.size), grid.axes, attributes)
        return tables.with_series(kind, dataset)


def _describe_sweep(problems: Problems, job: Job) -> str:
    grid = {"parameters": list(problems.grid.axes), "shape": list(problems.grid.shape)}
    holds = {"observables": sorted(job.observables), "states": job.states}
    return json.dumps({"grid": grid, **holds, "varied": problems.varied})


def _checked_observables(observables: Any) -> dict[str, Any]:
    if not isinstance(observables, Mapping) or not all(map(callable, observables.values())):
        raise TypeError(
            "observables must be a dict of functions of a result, such as "
            '{"variance": lambda r: mp.variance(r.state, r.model)}.'
        )
    return dict(observables)


def _sizes(
    kind: Kind, chunk_size: Any, batch_size: Any, threads: Any, devices: Any, client: Any
) -> tuple[int, int | None, int]:
    """A batch size that was not given stays open, since a worker's devices may not be like ours."""
    if client is not None and not hasattr(client, "get_executor"):
        raise TypeError("client must be a dask.distributed.Client, such as Client(address).")
    if client is not None and (devices is not None or threads is not None):
        raise ValueError(
            "Each worker has its own devices and threads: leave those out with client."
        )
    devices = jax.local_devices() if devices is None else devices
    listed = isinstance(devices, Sequence) and all(isinstance(d, jax.Device) for d in devices)
    if not (listed and 0 < len(set(devices)) == len(devices)):
        raise TypeError("devices must list different JAX devices, as jax.local_devices() does.")
    if batch_size is not None:
        batch_size = count("batch_size", batch_size, MAX_POINTS)
    threads = default_threads(devices) if threads is None else count("threads", threads, 4096)
    if chunk_size is not None:
        return count("chunk_size", chunk_size, MAX_POINTS), batch_size, threads
    if not kind.many_quick_points:
        return 1, batch_size, threads
    width = (batch_size or default_batch_size(devices)) * (1 if client else len(devices))
    each = width * -(-_POINTS_IN_CHUNK // width)
    return each * (1 if client else threads), batch_size, threads
