"""`mp.save` and `mp.load`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import is_traced, require_x64
from ..kinds import Kind, kind_named, kind_of
from ..kinds.base import attributes
from ..storage import codec, migrations, netcdf, results
from ..storage.csv_files import write_csv
from . import tables
from .chunks import model_text
from .store import finished_points, has_chunks

if TYPE_CHECKING:
    from xarray import Dataset


def save(path: str | os.PathLike[str], result: Any) -> None:
    """Write a result or a sweep to a netCDF file, replacing any that is there in one step.

    A name that ends in .csv gives a table instead, which holds no states or models.

    Args:
        path: the file's name.
        result: any kind of result, a batch of them, or the dataset of a sweep.

    >>> mp.save("rabi.nc", mp.ground_state(mp.SpinBoson(1.0, mp.Modes([1.0], [2.0]))))
    >>> round(float(mp.load("rabi.nc").energy), 9)
    -1.147945729
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("The file's name comes first: mp.save(path, result).")
    save_with(Path(path).expanduser(), result)


def save_with(path: Path, result: Any, **more: str) -> None:
    """`save`, with more attributes for a netCDF file."""
    if path.suffix.lower() == ".csv":
        return save_table(path, result)
    if (kind := _checked_kind(result)) is None:
        return netcdf.write(path, _with_blank_text(result).assign_attrs(content="sweep", **more))
    derived = attributes(result, [*kind.variables, "converged"])
    arrays = {name: value for name, value in derived.items() if not isinstance(value, dict)}
    dataset = results.to_dataset(kind.stored(result), arrays, kind.variables)
    if kind.series and not np.ndim(result.status):
        dataset = dataset.assign_coords({kind.axis: dataset[kind.series].values})
    netcdf.write(path, dataset.assign_attrs(content=kind.name, **more))


def save_table(path: Path, result: Any) -> None:
    """A sweep has a row for each point, and a result has one for each time or frequency."""
    if (kind := _checked_kind(result)) is not None:
        return write_csv(path, as_dataset(kind, result))
    left_out = ["model", *kind_of_sweep(result).states]
    write_csv(path, _with_blank_text(result).drop_vars(left_out, errors="ignore"))


def as_dataset(kind: Kind, result: Any) -> "Dataset":
    """A result or a batch in the form of a sweep, with its times or frequencies as a parameter."""
    shape = np.shape(result.status)
    singles = (result[place] if place else result for place in np.ndindex(shape))
    sizes = {f"batch_{axis}": size for axis, size in enumerate(shape)}
    table = tables.stacked([kind.row(one) | {"status": one.status} for one in singles])
    dataset = tables.to_dataset(kind, table, sizes, {dim: np.arange(n) for dim, n in sizes.items()})
    if kind.axis is None:
        return dataset
    others = [
        name
        for name, x in dataset.data_vars.items()
        if kind.axis not in x.dims and x.ndim > len(shape)
    ]
    return along_series(kind, tables.with_series(kind, dataset.drop_vars(others)))


def along_series(kind: Kind, dataset: "Dataset") -> "Dataset":
    """A sweep in which the times or frequencies count as one more parameter."""
    if kind.axis not in dataset.dims or kind.axis in dataset["status"].dims:
        return dataset
    length = {kind.axis: dataset.sizes[kind.axis]}
    return dataset.assign({n: dataset[n].expand_dims(length, -1) for n in ("status", "converged")})


def kind_of_sweep(dataset: "Dataset") -> Kind:
    return kind_named(migrations.calculation_of(dataset), "This sweep")


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `mp.save` wrote in netCDF, or list the finished points in the store of a sweep.

    Nothing in the file is run or unpickled.

    Args:
        path: the name of the file, or of the store's folder.

    Returns:
        The result that was saved, or the `xarray.Dataset` of a sweep.

    Raises:
        ValueError: if the file is damaged, is not ours, or comes from a later release.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        older = [] if has_chunks(path) else sorted(path.glob(migrations.POINT_FILES))
        return _listed(list(map(load, older))) if older else finished_points(path)
    dataset = netcdf.read(path)
    if "content" not in dataset.attrs:
        raise netcdf.damaged(path)
    if (content := str(dataset.attrs["content"])) == "sweep":
        return dataset
    require_x64()
    kind = kind_named(migrations.CONTENTS.get(content, content), path)
    described = results.described_in if "layout" in dataset.attrs else migrations.old_result
    try:
        return kind.restored(codec.rebuild(described(dataset), kind.result))
    except (LookupError, TypeError, ValueError, RecursionError) as error:
        raise netcdf.damaged(path) from error


def _listed(points: list[Any]) -> "Dataset":
    """The results in a store of format version 2, which did not record their parameters."""
    kind: Any = kind_of(points[0])
    points = [point for point in points if isinstance(point, kind.result)]
    rows = [kind.row(x) | {"status": x.status, "model": model_text(x.model, False)} for x in points]
    described = netcdf.stamp() | {"content": "sweep", "calculation": kind.name}
    listed = tables.to_list(kind, tables.stacked(rows), np.arange(len(rows)), {}, described)
    return tables.with_series(kind, listed)


def _checked_kind(result: Any) -> Kind | None:
    """None for a sweep."""
    is_sweep = isinstance(result, netcdf.require_xarray().Dataset) and "status" in result
    if not (is_sweep or kind_of(result)):
        raise TypeError(
            "result must be an mp.Result, a run, a spectrum, or the dataset of a sweep with its "
            f"status, but got {type(result).__name__}."
        )
    if is_traced(result):
        raise TypeError("A traced result has no values yet: save it outside jit, vmap and grad.")
    return kind_of(result)


def _with_blank_text(dataset: "Dataset") -> "Dataset":
    """Masking, or joining sweeps, leaves NaN among text, which no file can hold."""
    texts = {
        name: variable.fillna("")
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind == "O" and variable.isnull().any()
    }
    return dataset.assign(texts)
