"""`mp.sweep`."""

import contextlib
import functools
import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._support.checks import count, is_traced, require_x64
from .._support.progress import progress_bar
from ..ground.ground_state import MAX_STEPS, checked_settings
from ..io import netcdf
from ..io.descriptions import describe_model
from ..io.records import NUMBERS
from ..io.settings import describe_settings
from ..models.base import Model
from . import runners, tables
from .chunks import BAD_POINT, Job, Observables
from .grid import MAX_POINTS, Grid, checked_name
from .solving import default_batch_size, default_threads
from .store import Store

if TYPE_CHECKING:
    from xarray import Dataset

# For each thread. Storing a chunk takes about as long as one solve.
_POINTS_IN_CHUNK = 32


def sweep(
    make_model: Callable[..., Model],
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    n_polarons: int = 8,
    *,
    key: Any = None,
    search: str = "growth",
    effort: int = 1,
    max_steps: int = MAX_STEPS,
    compress: bool = True,
    observables: Observables | None = None,
    states: bool = False,
    path: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    batch_size: int | None = None,
    threads: int | None = None,
    devices: Sequence[Any] | None = None,
    client: Any = None,
    progress: bool = True,
) -> "Dataset":
    """`mp.ground_state` at every point of a grid, as an `xarray.Dataset`.

    The solver compiles once for each shape of model. A point at which `make_model` raises a
    `ValueError` or an `ArithmeticError` gets NaN, a `status` and a `message`; the rest go on.

    Args:
        make_model: takes a point's parameters by name, as Python numbers or strings, and returns
            its model. It is not traced, so it may be any Python.
        grid: a dict of axes, for their product; or a list of points, each a dict.
        n_polarons, key, search, effort, max_steps, compress: as for `mp.ground_state`. Every point
            gets the same key.
        observables: more variables, each a name and a function from an `mp.Result` to a real
            number or array.
        states: keep each point's state and modes, for `mp.batch.to_result`.
        path: a folder in which to store each chunk as it finishes. The same call then resumes.
        chunk_size: the points that are stored together, or sent to a worker together.
        batch_size: the points that one device solves at once, under `jax.vmap`. By default 1 on a
            CPU and 256 elsewhere.
        threads: the batches that run at once. By default, enough for every core of a CPU.
        devices: the JAX devices to shard over. By default, all local ones.
        client: a `dask.distributed.Client`, to run on its workers, each with its own threads
            and devices.
        progress: show a progress bar on standard error.

    >>> def rabi(g):
    ...     return mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [g]))
    >>> mp.sweep(rabi, {"g": [0.0, 2.0]}, progress=False).energy.values.round(6).tolist()
    [-0.5, -1.147946]
    """
    require_x64()
    netcdf.require_xarray()
    if not callable(make_model):
        raise TypeError("make_model must be a function from a point's parameters to a model.")
    points = Grid(grid)
    build = functools.partial(_build, make_model, points)
    first = _first_model(build, points)
    settings = checked_settings(first, n_polarons, key, search, effort, max_steps, compress)
    chunk_size, batch_size, threads = _sizes(chunk_size, batch_size, threads, devices, client)
    job = Job(
        describe_settings(settings),
        _checked_observables({} if observables is None else observables, points),
        bool(states),
        min(chunk_size, points.size),
        batch_size,
        devices,
    )
    texts = {"settings": job.settings, "first_model": describe_model(first)}
    attributes = netcdf.stamp() | {"content": "sweep"} | {k: json.dumps(texts[k]) for k in texts}
    store = None if path is None else Store(Path(path).expanduser(), points, job, build, attributes)

    with contextlib.ExitStack() as stack:
        parts = stack.enter_context(store.opened()) if store else []
        missing = np.ones(points.size, dtype=bool)
        for indices, _ in parts:
            missing[indices] = False
        rest = np.flatnonzero(missing)
        chunks = (rest[i : i + chunk_size] for i in range(0, len(rest), chunk_size))
        place = runners.on_cluster(job, client) if client else runners.on_threads(job, threads)
        runner = stack.enter_context(place)
        counts = {"total": points.size, "initial": points.size - len(rest)}
        bar = stack.enter_context(progress_bar(**counts, unit="point", show=progress))
        warned = False
        for indices, solved in runners.run(runner, chunks, build):
            if store:
                store.add(indices, solved)
            parts.append((indices, solved.table))
            bar.update(len(indices))
            warned = warned or _warn_of_failed_observable(solved.table)

    table = tables.combine(parts, points.size)
    for name in (*NUMBERS[: 4 if first.n_levels == 2 else 2], *job.observables):
        table.setdefault(name, np.full(points.size, np.nan))
    if not points.is_product:
        return tables.to_list(table, np.arange(points.size), points.axes, attributes)
    sizes = dict(zip(points.dims, points.shape, strict=True))
    return tables.to_dataset(table, sizes, points.axes, attributes)


def _build(make_model: Callable[..., Model], points: Grid, index: int) -> Model | str:
    """A point's model, or the reason why it has none."""
    try:
        model = make_model(**points.point(index))
    except BAD_POINT as error:
        return str(error) or type(error).__name__
    if not isinstance(model, Model):
        raise TypeError(
            "make_model must return an mp.SpinBoson or mp.SystemBath, "
            f"but returned {type(model).__name__}."
        )
    if is_traced(model):
        raise TypeError("mp.sweep cannot be traced: under jit or grad, vmap mp.ground_state.")
    return model


def _first_model(build: Callable[[int], Model | str], points: Grid) -> Model:
    for model in map(build, range(points.size)):
        if not isinstance(model, str):
            return model
    raise ValueError(f"No point of the grid gives a model. At {points.point(0)}: {build(0)}")


def _checked_observables(observables: Any, points: Grid) -> Observables:
    if not isinstance(observables, Mapping) or not all(map(callable, observables.values())):
        raise TypeError(
            "observables must be a dict of functions of a result, such as "
            '{"variance": lambda r: mp.variance(r.state, r.model)}.'
        )
    return {checked_name(name, points.axes): observables[name] for name in observables}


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


def _warn_of_failed_observable(table: Mapping[str, np.ndarray]) -> bool:
    """The status is that of the solve, so nothing else would draw attention to this."""
    failures = [text for text in table["message"] if text.startswith("The observable")]
    if failures:
        warnings.warn(f"{failures[0]} It is NaN there: see `message`.", stacklevel=3)
    return bool(failures)
