"""`mp.save` and `mp.load`."""

import csv
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from ..ground.result import Result
from ..io import netcdf, records
from ..io.atomic import write_atomically
from .store import finished_points

if TYPE_CHECKING:
    from xarray import Dataset


def save(path: str | os.PathLike[str], result: "Result | Dataset") -> None:
    """Write a result or a sweep to a netCDF file, replacing any that is there in one step.

    A sweep goes to a CSV table instead if the name ends in .csv. That holds no states or models.

    >>> mp.save("rabi.nc", mp.ground_state(mp.SpinBoson(1.0, mp.Modes([1.0], [2.0]))))
    >>> round(float(mp.load("rabi.nc").energy), 9)
    -1.147945729
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("The file's name comes first: mp.save(path, result).")
    path = Path(path).expanduser()
    check_can_save(path, sweep=not isinstance(result, Result))
    if isinstance(result, Result):
        netcdf.write(path, records.to_dataset(result))
    elif not isinstance(result, netcdf.require_xarray().Dataset) or "status" not in result:
        raise TypeError(
            "result must be an mp.Result, or the dataset of a sweep with its status, "
            f"but got {type(result).__name__}."
        )
    elif path.suffix.lower() == ".csv":
        write_csv(path, result)
    else:
        netcdf.write(path, result.assign_attrs({"content": "sweep"} | result.attrs))


def load(path: str | os.PathLike[str]) -> "Result | Dataset":
    """Read what `mp.save` wrote in netCDF, or list the finished points in the store of a sweep.

    Nothing in the file is run or unpickled.

    Raises:
        ValueError: if the file is damaged, is not ours, or comes from a later release.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        return finished_points(path)
    dataset = netcdf.read(path)
    try:
        return dataset if dataset.attrs["content"] == "sweep" else records.from_dataset(dataset)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise netcdf.damaged(path) from error


def check_can_save(path: Path, sweep: bool) -> None:
    netcdf.require_xarray()
    if path.suffix.lower() == ".csv" and not sweep:
        raise ValueError(f"Only a sweep goes to CSV: name the file {path.with_suffix('.nc')}.")


def write_csv(path: Path, dataset: "Dataset") -> None:
    """A row for each point, and a column for each entry of an array."""
    status, columns = dataset["status"].variable, {}
    for name in (*dataset.coords, *dataset.data_vars):
        variable = dataset[name].variable
        inner = {dim: size for dim, size in variable.sizes.items() if dim not in status.dims}
        if name in ("model", *records.STATE):
            continue
        values = variable.set_dims({**status.sizes, **inner}).values.reshape(status.size, -1)
        for index, column in zip(np.ndindex(*inner.values()), values.T, strict=True):
            columns["_".join(map(str, (name, *index)))] = column.tolist()
    columns["status"] = [Status(code).name.lower() for code in columns["status"]]
    text = io.StringIO()
    rows = (columns, *zip(*columns.values(), strict=True))
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    write_atomically(path, text.getvalue().encode())


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if risky else cell
