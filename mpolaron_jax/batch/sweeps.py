"""`mp.sweep`, and a point of one as a result."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import require_x64
from ..ground.ground_state import MAX_STEPS
from ..ground.result import Result
from ..kinds import DEFAULT, KINDS
from ..kinds.ground_states import DEFAULTS
from ..kinds.options import suggestion
from ..storage import codec, migrations
from . import tables
from .chunks import Observables
from .engine import run_sweep
from .grid import Grid
from .problems import Problems

if TYPE_CHECKING:
    from xarray import Dataset

Arguments = Mapping[str, Any] | Callable[..., Mapping[str, Any]]


def sweep(
    make_model: Callable[..., Any],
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
    **calculation: Arguments | None,
) -> "Dataset":
    """A calculation at every point of a grid: the ground state, unless another is named.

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
        observables: more variables, each a name and a function from a point's result to a real
            number or array.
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
        calculation: one other function by its name, such as `evolve=` or `absorption=`, with its
            arguments as a dict, or as a function of the point that returns one. Of the arguments
            for ground states, it takes only `n_polarons` and `key`.

    Returns:
        An `xarray.Dataset`, with a dimension for each axis or one for the list of points.

    >>> def rabi(g):
    ...     return mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [g]))
    >>> mp.sweep(rabi, {"g": [0.0, 2.0]}, progress=False).energy.values.round(6).tolist()
    [-0.5, -1.147946]
    """
    require_x64()
    if not callable(make_model):
        raise TypeError("make_model must be a function from a point's parameters to a model.")
    shared = {"n_polarons": n_polarons, "key": key, "search": search, "effort": effort}
    shared |= {"max_steps": max_steps, "compress": compress, "restarts": restarts}
    shared |= {"rtol": rtol, "max_polarons": max_polarons, "dress": bool(dress)}
    shared = {
        name: x
        for name, x in shared.items()
        if x is not None and (name == "key" or x != DEFAULTS[name])
    }
    kind, own = _chosen(calculation, shared)

    def pose(point: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        model, given = make_model(**point), own(**point) if callable(own) else own
        if not isinstance(given, Mapping):
            raise TypeError(
                f"{kind.name} must be a dict of the arguments of mp.{kind.name}, or a function of "
                "a point's parameters that returns one."
            )
        for name in given.keys() & shared.keys():
            raise TypeError(f"{name} is given both to mp.sweep and in {kind.name}: keep one.")
        return model, {**given, **{n: x(**point) if callable(x) else x for n, x in shared.items()}}

    problems = Problems(kind, pose, Grid(grid), [name for name in shared if callable(shared[name])])
    return run_sweep(
        problems,
        observables,
        bool(states),
        path=path,
        remeasure=remeasure,
        chunk_size=chunk_size,
        batch_size=batch_size,
        threads=threads,
        devices=devices,
        client=client,
        progress=progress,
    )


def _chosen(calculation: dict[str, Any], shared: dict[str, Any]) -> tuple[Any, Any]:
    """The kind of calculation, and its own arguments."""
    others = [name for name in KINDS if name != DEFAULT.name]
    for name in calculation.keys() - others:
        raise TypeError(f"mp.sweep has no argument {name}.{suggestion(name, [*others, *DEFAULTS])}")
    named = [name for name in calculation if calculation[name] is not None]
    if len(named) > 1:
        raise ValueError(f"Give {named[0]} and {named[1]} a sweep each.")
    for name in shared.keys() - {"n_polarons", "key"} if named else ():
        raise ValueError(f"{name} is for sweeps of ground states: leave it out with {named[0]}.")
    return (KINDS[named[0]], calculation[named[0]]) if named else (DEFAULT, {})


def to_result(point: "Dataset") -> Result:
    """One point of a sweep as an `mp.Result`, to plot, measure or pass as `init`.

    Of a dressed sweep, this is the bare result, which `mp.dress` takes.

    Args:
        point: such as `dataset.sel(alpha=0.5)`, from `mp.sweep(..., states=True)`.

    Returns:
        The `mp.Result` of that point.
    """
    require_x64()
    if not hasattr(point, "data_vars") or "status" not in point:
        raise TypeError(f"point must come from mp.sweep, but got a {type(point).__name__}.")
    if point["status"].size != 1:
        raise ValueError(
            f"point still varies along {point['status'].dims}: choose one with sel or isel."
        )
    point = point.isel(dict.fromkeys(point["status"].dims, 0))
    if "state_weights" not in point:
        raise ValueError("This sweep holds no states: run it with states=True.")
    if not np.isfinite(point["energy"]):
        raise ValueError(f"This point was not solved. {point['message'].item()}")
    own = point["settings"].item() if "settings" in point.data_vars else None
    settings = json.loads(own if isinstance(own, str) else point.attrs["settings"])
    # Only these, since an observable may have a name that means something else in a result.
    names = [name for name in (*DEFAULT.variables, "status", "n_polarons") if name in point]
    bare = {
        name: f"bare_{name}" for name in names if "dress" in settings and f"bare_{name}" in point
    }
    arrays = tables.arrays_in({name: point[bare.get(name, name)].values for name in names})
    model = codec.rebuild(json.loads(point["model"].item()))
    return DEFAULT.restored(codec.rebuild(migrations.ground_point(arrays, model, settings), Result))
