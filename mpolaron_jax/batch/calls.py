"""`mp.sweep` over runs or spectra: a call at each point, whose result is a series."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._support.progress import progress_bar
from .._support.status import Status
from ..dynamics import Evolution
from ..dynamics.drives import tabulate
from ..ground.ground_state import MAX_STEPS
from ..models.base import checked_model
from ..storage import netcdf
from ..storage.descriptions import checksum, describe_model, outline
from ..storage.records import STATUS_ATTRIBUTES
from . import runners, tables
from .chunks import FAILED_OBSERVABLE, Observables, describe
from .grid import Grid, checked_name
from .problems import BAD_POINT, storable

if TYPE_CHECKING:
    from xarray import Dataset


class Kind(NamedTuple):
    """A function that a sweep can call.

    Attributes:
        name: the function's, and that of the sweep's argument.
        needed: its arguments without a default. The last one gives the series its points.
        axis: the dimension along those.
        stem: of the names of its files in a store.
        codec: the module with `to_dataset` and `from_dataset` for its results.
        row: the variables of a result.
        dimensions: those of each variable that a row can have.
    """

    name: str
    call: Callable[..., Any]
    needed: tuple[str, ...]
    axis: str
    stem: str
    codec: ModuleType
    row: Callable[[Any], dict[str, Any]]
    dimensions: Mapping[str, tuple[str, ...]]


def shared_arguments(kind: Kind, arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a sweep's arguments that each call takes. The others must ask for nothing."""
    neutral = {"search": "growth", "effort": 1, "max_steps": MAX_STEPS, "compress": True}
    neutral |= {"restarts": 1, "dress": False, "states": False}
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in given.keys() - {"n_polarons", "key"}:
        if given.pop(name) != neutral.get(name):
            raise ValueError(
                f"{name} is for sweeps of ground states: leave it out with {kind.name}."
            )
    return given


def sweep_calls(
    kind: Kind,
    make_model: Callable[..., Any],
    grid: Grid,
    arguments: Any,
    shared: dict[str, Any],
    observables: Observables,
    folder: Path | None,
    threads: int,
    client: Any,
    progress: bool,
) -> "Dataset":
    """`shared` holds the sweep's own arguments that each call takes too."""
    inner = (dim for dims in kind.dimensions.values() for dim in dims)
    taken = [*kind.dimensions, *inner]
    axes = [checked_name(name, set(taken) - {"n_polarons"}) for name in grid.axes]
    for name in observables:
        checked_name(name, taken + axes)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    call = kind.call
    if client is not None:
        call, threads = runners.remotely(call, client)

    def solve(index: int) -> dict[str, Any]:
        point = grid.point(index)
        with jax.enable_x64(True):
            try:
                model = checked_model(make_model(**point))
                given = _arguments_at(kind, point, arguments, shared)
                result = _stored(kind, call, model, given, folder)
            except BAD_POINT as error:
                message = storable(str(error) or type(error).__name__)
                return {"status": Status.INVALID_INPUT, "model": "null", "message": message}
            return _row(kind, result, observables)

    with progress_bar(total=grid.size, unit="point", show=progress) as bar:
        rows = [solve(0)]  # alone, since threads that met a new program would each compile it
        bar.update()
        pool = ThreadPoolExecutor(threads)
        try:
            for row in pool.map(solve, range(1, grid.size)):
                rows.append(row)
                bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
    if not any(kind.needed[-1] in row for row in rows):
        raise ValueError(f"No point gives a {kind.stem}. At {grid.point(0)}: {rows[0]['message']}")
    return _dataset(kind, rows, grid)


def _arguments_at(
    kind: Kind, point: dict[str, Any], arguments: Any, shared: dict[str, Any]
) -> dict[str, Any]:
    given = arguments(**point) if callable(arguments) else arguments
    if not isinstance(given, Mapping) or not set(kind.needed) <= given.keys():
        needed = " and ".join(f'"{name}"' for name in kind.needed)
        raise TypeError(
            f"{kind.name} must be a dict of the arguments of mp.{kind.name}, with {needed}, "
            "or a function of a point's parameters that returns one."
        )
    for name in given.keys() & shared.keys():
        raise TypeError(
            f"{name} is given both to mp.sweep and in {kind.name}: keep one of the two."
        )
    return {**given, **{name: x(**point) if callable(x) else x for name, x in shared.items()}}


def _stored(
    kind: Kind, call: Callable[..., Any], model: Any, arguments: dict[str, Any], folder: Path | None
) -> Any:
    path = None if folder is None else folder / f"{kind.stem}-{_fingerprint(model, arguments)}.nc"
    if path is not None and path.exists():
        try:
            return kind.codec.from_dataset(netcdf.read(path))
        except netcdf.Unreadable:
            pass  # and so it is made again
    result = call(model, **arguments)
    if path is not None:
        netcdf.write(path, kind.codec.to_dataset(result))
    return result


def _fingerprint(model: Any, arguments: dict[str, Any]) -> str:
    """Of everything that a result depends on. A function counts by its values."""
    digest = hashlib.sha256(outline(describe_model(model, checksum)).encode())
    given = {name: value for name, value in arguments.items() if value is not None}
    if given.get("drive"):
        times = jnp.asarray(given["times"], float)
        start = given["initial"].times[-1] if isinstance(given["initial"], Evolution) else times[0]
        given["drive"] = tabulate(given["drive"], model.n_levels, start, times - start)
    for path, leaf in jax.tree.leaves_with_path((model, given)):
        if hasattr(leaf, "full"):  # QuTiP
            leaf = leaf.full()
        elif callable(leaf):
            leaf = leaf(jnp.geomspace(1e-12, 1e18, 2**20))
        elif isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        digest.update(f"{jax.tree_util.keystr(path)}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


def _row(kind: Kind, result: Any, observables: Observables) -> dict[str, Any]:
    verdict = "" if result.converged else result.summary().rpartition("NO: ")[2]
    row = kind.row(result) | {"model": describe(result.model, False), "message": verdict}
    for name, observable in observables.items():
        try:
            value = np.asarray(observable(result))
        except BAD_POINT as error:
            row["message"] = storable(f"{FAILED_OBSERVABLE} {name} failed: {error}")
            continue
        if value.dtype.kind not in "biuf":
            raise TypeError(f"The observable {name} must return a real number or array.")
        row[name] = value
    return row


def _dataset(kind: Kind, rows: list[dict[str, Any]], grid: Grid) -> "Dataset":
    def column(value: Any) -> np.ndarray:
        return np.array([value], dtype=object if isinstance(value, str) else None)

    parts = [([i], {name: column(x) for name, x in row.items()}) for i, row in enumerate(rows)]
    table = {k: v for k, v in tables.combine(parts, grid.size).items() if k not in grid.axes}
    table["converged"] = table["status"] == Status.CONVERGED
    series = kind.needed[-1]
    first = next(row for row in rows if series in row)
    length = table[series].shape[1]
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    coordinates: dict[str, Any] = dict(grid.axes)
    if not grid.is_product:
        sizes, coordinates = {"point": grid.size}, {k: ("point", v) for k, v in grid.axes.items()}
        coordinates["point"] = np.arange(grid.size)
    if all(np.array_equal(row.get(series, first[series]), first[series]) for row in rows):
        del table[series]
        coordinates[kind.axis] = np.asarray(first[series])

    variables = {}
    for name, array in table.items():
        inner = [f"{name}_axis_{i}" for i in range(array.ndim - 1)]
        inner[:1] = [kind.axis] if array.shape[1:2] == (length,) else inner[:1]
        dims = (*sizes, *kind.dimensions.get(name, inner))
        variables[name] = (dims, array.reshape(*sizes.values(), *array.shape[1:]))
    attributes = {"content": "sweep", "first_model": first["model"]}
    dataset = netcdf.require_xarray().Dataset(variables, coordinates, netcdf.stamp() | attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset
