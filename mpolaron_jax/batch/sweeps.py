"""`mp.sweep`."""

import contextlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._support.checks import count, require_x64
from .._support.progress import progress_bar
from .._support.status import Status
from ..ground.ground_state import MAX_STEPS
from ..models.base import Model
from ..storage import netcdf, versions
from ..storage.descriptions import describe_model
from ..storage.records import Record
from . import flat, runners, tables
from .calls import shared_arguments, sweep_calls
from .chunks import FAILED_OBSERVABLE, Job, Observables, Solved
from .evolutions import RUNS
from .grid import MAX_POINTS, Grid, checked_name
from .problems import Problems
from .resuming import in_chunks, resume
from .solving import default_batch_size, default_threads
from .spectra import SPECTRA
from .store import Store, opened

if TYPE_CHECKING:
    from xarray import Dataset

Arguments = Mapping[str, Any] | Callable[..., Mapping[str, Any]]

# For each thread. Storing a chunk takes about as long as a few solves.
_POINTS_IN_CHUNK = 32

_MOST_NAMED = 32
_GIVEN_UP = "Dask gave up on this point's chunk, since the workers that ran it died."


def sweep(
    make_model: Callable[..., Model],
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    n_polarons: int | Callable[..., int] | None = None,
    *,
    key: Any = None,
    search: str | Callable[..., str] = "growth",
    effort: int | Callable[..., int] = 1,
    max_steps: int | Callable[..., int] = MAX_STEPS,
    compress: bool | Callable[..., bool] = True,
    restarts: int | Callable[..., int] = 1,
    rtol: float | Callable[..., float] | None = None,
    max_polarons: int | Callable[..., int] | None = None,
    dress: bool = False,
    evolve: Arguments | None = None,
    susceptibility: Arguments | None = None,
    scattering: Arguments | None = None,
    absorption: Arguments | None = None,
    observables: Observables | None = None,
    states: bool = False,
    path: str | os.PathLike[str] | None = None,
    remeasure: bool = True,
    chunk_size: int | None = None,
    batch_size: int | None = None,
    threads: int | None = None,
    devices: Sequence[Any] | None = None,
    client: Any = None,
    progress: bool = True,
) -> "Dataset":
    """`mp.ground_state`, or with `rtol` `mp.converge`, at every point of a grid.

    The solver compiles once for each shape of model. A point at which `make_model` raises a
    `ValueError` or an `ArithmeticError` gets NaN, a `status` and a `message`; the rest go on.

    Args:
        make_model: takes a point's parameters by name, as Python numbers or strings, and returns
            its model. It is not traced, so it may be any Python.
        grid: a dict of axes, for their product; or a list of points, each a dict.
        n_polarons, key, search, effort, max_steps, compress, restarts: as for `mp.ground_state`,
            so with 8 polarons by default. Each is one value for all points, or a function that
            takes what `make_model` takes.
        rtol, max_polarons: as for `mp.converge`, in place of `n_polarons`; values or functions.
        dress: apply `mp.dress` at every point.
        evolve: the arguments of `mp.evolve`, or with "atol" of `mp.converge_evolution`, as a dict
            or a function that returns one. Each point is then a run, and so is what an observable
            takes. Of the other arguments, runs take `n_polarons`, `key`, `observables`, `path`,
            `threads`, `client` and `progress`.
        susceptibility, scattering, absorption: likewise, the arguments of that function.
        observables: more variables, each a name and a function from an `mp.Result`, or with `dress`
            from an `mp.Dressed`, to a real number or array.
        states: keep each point's state and modes, for `mp.batch.to_result`.
        path: a folder in which to store each chunk as it finishes. A later call solves only the
            points whose models and settings are not there.
        remeasure: measure the observables of stored points again, in case their functions have
            changed. False vouches that they have not.
        chunk_size: the points that are stored together, or sent to a worker together.
        batch_size: the points that one device solves at once, under `jax.vmap`. By default 1 on a
            CPU and 256 elsewhere.
        threads: the batches that run at once. By default, enough for every core of a CPU.
        devices: the JAX devices to shard over. By default, all local ones.
        client: a `dask.distributed.Client`, to run on its workers, each with its own threads
            and devices.
        progress: show a progress bar on standard error.

    Returns:
        An `xarray.Dataset`, with a dimension for each axis or one for the list of points.

    >>> def rabi(g):
    ...     return mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [g]))
    >>> mp.sweep(rabi, {"g": [0.0, 2.0]}, progress=False).energy.values.round(6).tolist()
    [-0.5, -1.147946]
    """
    require_x64()
    netcdf.require_xarray()
    points = Grid(grid)
    chunk_size, batch_size, threads = _sizes(chunk_size, batch_size, threads, devices, client)
    arguments = {"n_polarons": n_polarons, "key": key, "search": search, "effort": effort}
    arguments |= {"max_steps": max_steps, "compress": compress, "restarts": restarts}
    arguments |= {"rtol": rtol, "max_polarons": max_polarons, "dress": bool(dress)}
    calls = zip((RUNS, *SPECTRA), (evolve, susceptibility, scattering, absorption), strict=True)
    asked = [(kind, given) for kind, given in calls if given is not None]
    if len(asked) > 1:
        raise ValueError(f"Give {asked[0][0].name} and {asked[1][0].name} a sweep each.")
    for kind, given in asked:
        others = {"states": states, "devices": devices, "batch_size": batch_size}
        each = (given, shared_arguments(kind, arguments | others), observables or {})
        folder = None if path is None else Path(path).expanduser()
        return sweep_calls(kind, make_model, points, *each, folder, threads, client, progress)
    problems = Problems(make_model, points, arguments)
    job = Job(
        observables=_checked_observables({} if observables is None else observables, problems),
        states=bool(states),
        storing=path is not None,
        settings_vary=bool(problems.varied),
        chunk_size=min(chunk_size, points.size),
        batch_size=batch_size,
        devices=devices,
    )
    attributes = netcdf.stamp() | {"content": "sweep", "settings": json.dumps(problems.settings)}
    finished = _Finished(points)

    with contextlib.ExitStack() as stack:
        store = None
        if path is not None:
            described = attributes | {"sweep": _describe_sweep(problems, job)}
            store = stack.enter_context(opened(Path(path).expanduser(), points, described))
        place = runners.on_cluster(job, client) if client else runners.on_threads(job, threads)
        runner = stack.enter_context(place)
        if store and store.found:
            with progress_bar(desc="resuming", unit="point", show=progress, leave=False) as bar:
                finished.add(*resume(store, problems, job, runner, remeasure, bar))
        rest = np.flatnonzero(finished.missing)
        chunks = in_chunks(((index, problems[index]) for index in map(int, rest)), job.chunk_size)
        counts = {"total": points.size, "initial": points.size - len(rest)}
        bar = stack.enter_context(progress_bar(**counts, unit="point", show=progress))
        for indices, solved in runners.run(runner, chunks):
            if solved is not None:
                if store:
                    store.add(indices, solved)
                finished.add(indices, solved)
            bar.update(len(indices))

    if finished.missing.any():
        _report_given_up(finished, store)
    attributes["versions"] = versions.merged([attributes["versions"], *finished.versions])
    attributes["first_model"] = json.dumps(describe_model(problems.first.model))
    return finished.dataset((*flat.expected(problems.first.model), *job.observables), attributes)


class _Finished:
    """The points that have their values."""

    def __init__(self, grid: Grid):
        self.grid = grid
        self.missing = np.ones(grid.size, dtype=bool)
        self.parts: list[tables.Part] = []
        self.versions: set[str] = set()
        self.warned = False

    def add(self, indices: np.ndarray, solved: Solved) -> None:
        if len(indices):
            self.missing[indices] = False
            self.parts.append((indices, tables.shown(solved.table)))
            self.versions.add(solved.versions)
            self.warned = self.warned or _warn_of_failed_observable(solved.table)

    def dataset(self, expected: Iterable[str], attributes: dict[str, Any]) -> "Dataset":
        grid = self.grid
        table = tables.combine(self.parts, grid.size)
        for name in expected:
            table.setdefault(name, np.full(grid.size, np.nan))
        if not grid.is_product:
            return tables.to_list(table, np.arange(grid.size), grid.axes, attributes)
        sizes = dict(zip(grid.dims, grid.shape, strict=True))
        return tables.to_dataset(table, sizes, grid.axes, attributes)


def _describe_sweep(problems: Problems, job: Job) -> str:
    grid = {"parameters": list(problems.grid.axes), "shape": list(problems.grid.shape)}
    holds = {"observables": sorted(job.observables), "states": job.states}
    return json.dumps({"grid": grid, **holds, "varied": problems.varied})


def _report_given_up(finished: _Finished, store: Store | None) -> None:
    """Raise if the other points are safe in a store. Without one, that would lose them."""
    indices = np.flatnonzero(finished.missing)
    named = ", ".join(str(finished.grid.point(index)) for index in indices[:_MOST_NAMED])
    more = f" and {len(indices) - _MOST_NAMED:,} more" * (len(indices) > _MOST_NAMED)
    text = f"Dask gave up on the points {named}{more}, since the workers that ran them died."
    advice = "Give the workers more memory, or find the point at fault with chunk_size=1."
    if store:
        raise RuntimeError(f"{text} All others are in the store {store.path}. {advice}")
    warnings.warn(f"{text} They are NaN. {advice}", stacklevel=3)
    texts = {"message": _GIVEN_UP, "model": "null"}
    table = {name: np.full(len(indices), text, dtype=object) for name, text in texts.items()}
    finished.parts.append(
        (indices, table | {"status": np.full(len(indices), Status.INVALID_INPUT)})
    )


def _checked_observables(observables: Any, problems: Problems) -> Observables:
    if not isinstance(observables, Mapping) or not all(map(callable, observables.values())):
        raise TypeError(
            "observables must be a dict of functions of a result, such as "
            '{"variance": lambda r: mp.variance(r.state, r.model)}.'
        )
    axes = list(problems.grid.axes)
    ours = flat.names(problems.first.settings) + ["settings"] * bool(problems.varied)
    checked = {checked_name(name, axes + ours): observables[name] for name in observables}
    for name in (*axes, *checked):
        dimension = re.sub(r"_axis_\d+$", "", name) in checked.keys() - {name}
        checked_name(name, ours + [name] * dimension)
    return checked


def _sizes(
    chunk_size: Any, batch_size: Any, threads: Any, devices: Any, client: Any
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
    width = (batch_size or default_batch_size(devices)) * (1 if client else len(devices))
    each = width * -(-_POINTS_IN_CHUNK // width)
    return each * (1 if client else threads), batch_size, threads


def _warn_of_failed_observable(table: Record) -> bool:
    """The status is that of the solve, so nothing else would draw attention to this."""
    failures = [text for text in table["message"] if text.startswith(FAILED_OBSERVABLE)]
    if failures:
        warnings.warn(f"{failures[0]} It is NaN there: see `message`.", stacklevel=4)
    return bool(failures)
