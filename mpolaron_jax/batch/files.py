"""`mp.save` and `mp.load`."""

import os
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..dynamics import Evolution
from ..ground.dress import Dressed
from ..ground.result import Result
from ..storage import dressed, evolutions, netcdf, records, spectra
from ..storage.csv_files import write_csv
from .store import finished_points

if TYPE_CHECKING:
    from xarray import Dataset

# For each value of a file's attribute `content`, other than "sweep": the class that is saved so,
# and the module with its `to_dataset` and `from_dataset`. A subclass goes before its base.
_CONTENTS: dict[str, tuple[type, ModuleType]] = {
    "result": (Result, records),
    "evolution": (Evolution, evolutions),
    "dressed": (Dressed, dressed),
    **{content: (kind[0], spectra) for content, kind in spectra.KINDS.items()},
}


def save(path: str | os.PathLike[str], result: Any) -> None:
    """Write a result or a sweep to a netCDF file, replacing any that is there in one step.

    A sweep goes to a CSV table instead if the name ends in .csv. That holds no states or models.

    Args:
        path: the file's name.
        result: a ground state, dressed or not, a run or a spectrum; a batch of those; or the
            dataset of a sweep.

    >>> mp.save("rabi.nc", mp.ground_state(mp.SpinBoson(1.0, mp.Modes([1.0], [2.0]))))
    >>> round(float(mp.load("rabi.nc").energy), 9)
    -1.147945729
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("The file's name comes first: mp.save(path, result).")
    save_with(Path(path).expanduser(), result)


def save_with(path: Path, result: Any, **attributes: str) -> None:
    """`save`, with more attributes for a netCDF file."""
    content = next((name for name, (cls, _) in _CONTENTS.items() if isinstance(result, cls)), None)
    check_can_save(path, sweep=content is None)
    if content is not None:
        dataset = _CONTENTS[content][1].to_dataset(result)
    elif isinstance(result, netcdf.require_xarray().Dataset) and "status" in result:
        dataset = _with_blank_text(result)
    else:
        raise TypeError(
            "result must be an mp.Result, a run, a spectrum, or the dataset of a sweep with its "
            f"status, but got {type(result).__name__}."
        )
    if path.suffix.lower() == ".csv":
        write_csv(path, dataset)
    else:
        netcdf.write(path, dataset.assign_attrs(content=content or "sweep", **attributes))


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
        return finished_points(path)
    dataset = netcdf.read(path)
    content = str(dataset.attrs.get("content"))
    if content == "sweep":
        return dataset
    if content not in _CONTENTS and "content" in dataset.attrs:
        raise ValueError(f"{path} holds {content!r:.40}, which is new: upgrade mpolaron_jax.")
    try:
        return _CONTENTS[content][1].from_dataset(dataset)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise netcdf.damaged(path) from error


def check_can_save(path: Path, sweep: bool) -> None:
    netcdf.require_xarray()
    if path.suffix.lower() == ".csv" and not sweep:
        raise ValueError(f"Only a sweep goes to CSV: name the file {path.with_suffix('.nc')}.")


def _with_blank_text(dataset: "Dataset") -> "Dataset":
    """Masking, or joining sweeps, leaves NaN among text, which no file can hold."""
    texts = {
        name: variable.fillna("")
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind == "O" and variable.isnull().any()
    }
    return dataset.assign(texts)
