"""`mp.sweep` over runs in real time."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from .._support.progress import progress_bar
from .._support.status import Status
from ..dynamics import Evolution, converge_evolution, evolve
from ..dynamics.drives import tabulate
from ..dynamics.result import PAULI
from ..ground.ground_state import MAX_STEPS
from ..io import evolutions, netcdf
from ..io.descriptions import checksum, describe_model, outline
from ..io.records import STATUS_ATTRIBUTES
from ..models.base import checked_model
from . import tables
from .chunks import FAILED_OBSERVABLE, Observables, describe
from .grid import Grid, checked_name
from .problems import BAD_POINT, storable

if TYPE_CHECKING:
    from xarray import Dataset

_DIMENSIONS = {
    **dict.fromkeys((*PAULI, "energy", "times"), ("time",)),
    "populations": ("time", "level"),
    "density_matrix": evolutions.SERIES["density_matrix"],
}
_SCALARS = ("status", "leakage", "n_polarons", "n_samples")
_TAKEN = [*_DIMENSIONS, *_SCALARS, "time", "error", "sampling_error"]


def shared_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a sweep's arguments that a run takes. The others must ask for nothing."""
    neutral = {"search": "growth", "effort": 1, "max_steps": MAX_STEPS, "compress": True}
    neutral |= {"restarts": 1, "dress": False, "states": False}
    given = {name: value for name, value in arguments.items() if value is not None}
    for name in given.keys() - {"n_polarons", "key"}:
        if given.pop(name) != neutral.get(name):
            raise ValueError(f"{name} is for sweeps of ground states: leave it out with evolve.")
    return given


def sweep_runs(
    make_model: Callable[..., Any],
    grid: Grid,
    arguments: Any,
    shared: dict[str, Any],
    observables: Observables,
    folder: Path | None,
    threads: int,
    progress: bool,
) -> "Dataset":
    """A run at each point. `shared` holds the sweep's own arguments that a run takes too."""
    axes = [checked_name(name, [n for n in _TAKEN if n != "n_polarons"]) for name in grid.axes]
    for name in observables:
        checked_name(name, _TAKEN + axes)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)

    def solve(index: int) -> dict[str, Any]:
        point = grid.point(index)
        with jax.enable_x64(True):
            try:
                model = checked_model(make_model(**point))
                run = _stored_run(model, _arguments_at(point, arguments, shared), folder)
            except BAD_POINT as error:
                message = storable(str(error) or type(error).__name__)
                return {"status": Status.INVALID_INPUT, "model": "null", "message": message}
            return _row(run, observables)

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
    if not any("times" in row for row in rows):
        raise ValueError(f"No point gives a run. At {grid.point(0)}: {rows[0]['message']}")
    return _dataset(rows, grid)


def _arguments_at(point: dict[str, Any], arguments: Any, shared: dict[str, Any]) -> dict[str, Any]:
    given = arguments(**point) if callable(arguments) else arguments
    if not isinstance(given, Mapping) or not {"initial", "times"} <= given.keys():
        raise TypeError(
            'evolve must be a dict of the arguments of mp.evolve, with "initial" and "times", '
            "or a function of a point's parameters that returns one."
        )
    for name in given.keys() & shared.keys():
        raise TypeError(f"{name} is given both to mp.sweep and in evolve: keep one of the two.")
    return {**given, **{name: x(**point) if callable(x) else x for name, x in shared.items()}}


def _stored_run(model: Any, arguments: dict[str, Any], folder: Path | None) -> Evolution:
    path = None if folder is None else folder / f"run-{_fingerprint(model, arguments)}.nc"
    if path is not None and path.exists():
        try:
            return evolutions.from_dataset(netcdf.read(path))
        except netcdf.Unreadable:
            pass  # and so it is made again
    if "atol" in arguments:
        run = converge_evolution(model, **{"progress": False} | arguments)
    else:
        run = evolve(model, **arguments)
    if path is not None:
        netcdf.write(path, evolutions.to_dataset(run))
    return run


def _fingerprint(model: Any, arguments: dict[str, Any]) -> str:
    """Of everything that a run depends on. A function counts by its values."""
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


def _row(run: Evolution, observables: Observables) -> dict[str, Any]:
    names = [*_SCALARS, "times", "energy"]
    names += (*PAULI,) if run.sigma_z is not None else ("populations", "density_matrix")
    row = {name: getattr(run, name) for name in names}
    for table in ("error", "sampling_error"):
        if (errors := getattr(run, table)) is not None:
            row[table] = max(errors.values())
    verdict = "" if run.converged else run.summary().rpartition("NO: ")[2]
    row |= {"model": describe(run.model, False), "message": verdict}
    for name, observable in observables.items():
        try:
            value = np.asarray(observable(run))
        except BAD_POINT as error:
            row["message"] = storable(f"{FAILED_OBSERVABLE} {name} failed: {error}")
            continue
        if value.dtype.kind not in "biuf":
            raise TypeError(f"The observable {name} must return a real number or array.")
        row[name] = value
    return row


def _dataset(rows: list[dict[str, Any]], grid: Grid) -> "Dataset":
    def column(value: Any) -> np.ndarray:
        return np.array([value], dtype=object if isinstance(value, str) else None)

    parts = [([i], {name: column(x) for name, x in row.items()}) for i, row in enumerate(rows)]
    table = {k: v for k, v in tables.combine(parts, grid.size).items() if k not in grid.axes}
    table["converged"] = table["status"] == Status.CONVERGED
    first = next(row for row in rows if "times" in row)
    n_times = table["times"].shape[1]
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    coordinates: dict[str, Any] = dict(grid.axes)
    if not grid.is_product:
        sizes, coordinates = {"point": grid.size}, {k: ("point", v) for k, v in grid.axes.items()}
        coordinates["point"] = np.arange(grid.size)
    if all(np.array_equal(row.get("times", first["times"]), first["times"]) for row in rows):
        del table["times"]
        coordinates["time"] = np.asarray(first["times"])

    variables = {}
    for name, array in table.items():
        inner = [f"{name}_axis_{i}" for i in range(array.ndim - 1)]
        inner[:1] = ["time"] if array.shape[1:2] == (n_times,) else inner[:1]
        dims = (*sizes, *_DIMENSIONS.get(name, inner))
        variables[name] = (dims, array.reshape(*sizes.values(), *array.shape[1:]))
    attributes = {"content": "sweep", "first_model": first["model"]}
    dataset = netcdf.require_xarray().Dataset(variables, coordinates, netcdf.stamp() | attributes)
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset
