"""A folder of finished chunks, from which a sweep resumes.

Each chunk is a whole file that describes itself, so there is no index to fall out of step.
"""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io import netcdf, records
from ..io.atomic import UNFINISHED
from ..io.descriptions import difference
from ..models.base import Model, checked_model
from . import tables
from .chunks import Job, Solved
from .grid import Grid

if TYPE_CHECKING:
    from xarray import Dataset

_LOCK = "lock"
_CHUNKS = "chunk-*.nc"
_SAMPLE = "sample.nc"


@dataclasses.dataclass(frozen=True)
class Store:
    path: Path
    grid: Grid
    job: Job
    build: Callable[[int], Model | str]
    attributes: dict[str, Any]

    @contextlib.contextmanager
    def opened(self) -> Iterator[list[tables.Part]]:
        """Hold the store for this run, and give its finished chunks, each checked to be ours."""
        if self.path.exists() and not _is_store(self.path):
            raise ValueError(
                f"{self.path} exists, and is not the store of a sweep: name a new or empty folder."
            )
        self.path.mkdir(parents=True, exist_ok=True)
        with open(self.path / _LOCK, "ab") as file:
            alone = _lock(file, self.path)
            parts = [self._checked(netcdf.read(name)) for name in sorted(self.path.glob(_CHUNKS))]
            if not parts:
                (self.path / _SAMPLE).unlink(missing_ok=True)
            elif (self.path / _SAMPLE).exists():
                self._check_observables()
            for draft in self.path.glob(UNFINISHED) if alone else ():
                draft.unlink()
            yield parts

    def add(self, indices: np.ndarray, solved: Solved) -> None:
        if solved.sample is not None and not (self.path / _SAMPLE).exists():
            row, result = solved.sample
            values = {name: solved.table[name][row].tolist() for name in self.job.observables}
            note = json.dumps({"point": int(indices[row]), "values": values})
            netcdf.write(self.path / _SAMPLE, records.to_dataset(result).assign_attrs(sample=note))
        attributes = self.attributes | {"sweep": json.dumps(self._identity())}
        del attributes["first_model"]
        chunk = tables.to_list(solved.table, indices, self.grid.values(indices), attributes)
        netcdf.write(self.path / _CHUNKS.replace("*", f"{indices[0]:08}-{indices[-1]:08}"), chunk)

    def _identity(self) -> dict[str, Any]:
        return {
            "grid": {"parameters": list(self.grid.axes), "shape": list(self.grid.shape)},
            "observables": sorted(self.job.observables),
            "states": self.job.states,
        }

    def _checked(self, chunk: "Dataset") -> tables.Part:
        identity = json.loads(chunk.attrs.get("sweep", "null"))
        self._compare(identity, self._identity(), "sweep")
        self._compare(json.loads(chunk.attrs["settings"]), self.job.settings, "settings")
        old, new = (json.loads(a["versions"]) for a in (chunk.attrs, self.attributes))
        self._compare(old["mpolaron_jax"], new["mpolaron_jax"], "mpolaron_jax")
        indices, table = tables.from_list(chunk)
        for name, values in self.grid.values(indices).items():
            self._compare(chunk[name].values.tolist(), values.tolist(), f"values of {name}")
        for index, stored in zip(indices, table["model"], strict=True):
            present = self.job.describe(self.build(index))
            if stored != present:
                self._compare(json.loads(stored), json.loads(present), "model")
        return indices, table

    def _check_observables(self) -> None:
        """A name does not say what a function does, so measure one stored state again."""
        sample = netcdf.read(self.path / _SAMPLE)
        note = json.loads(sample.attrs["sample"])
        model = checked_model(self.build(note["point"]))
        result = dataclasses.replace(records.from_dataset(sample), model=model)
        measured = self.job.measure(result)[0]
        for name, stored in note["values"].items():
            old, new = (np.ravel(values) for values in (stored, measured.get(name, np.nan)))
            old, new = old[~np.isnan(old)], new[~np.isnan(new)]
            if old.shape != new.shape or not np.allclose(old, new, rtol=1e-6, atol=1e-14):
                raise self._refusal(f"another function for the observable {name}")

    def _compare(self, old: Any, new: Any, name: str) -> None:
        if found := difference(old, new, name):
            raise self._refusal(found)

    def _refusal(self, found: str) -> ValueError:
        return ValueError(
            f"The store {self.path} was made with {found}, and is left as it is. "
            "Name another store, or delete this one to start again."
        )


def finished_points(path: Path) -> "Dataset":
    chunks = [netcdf.read(name) for name in sorted(path.glob(_CHUNKS))]
    if not chunks:
        raise ValueError(f"{path} is a folder without finished chunks: give a file or a store.")
    parts = [tables.from_list(chunk) for chunk in chunks]
    indices, first = np.unique(np.concatenate([part[0] for part in parts]), return_index=True)
    parts = [(np.searchsorted(indices, places), table) for places, table in parts]
    names = (str(name) for name in chunks[0].coords if name != "point")
    values = {
        name: np.concatenate([chunk[name].values for chunk in chunks])[first] for name in names
    }
    return tables.to_list(tables.combine(parts, len(indices)), indices, values, chunks[0].attrs)


def _is_store(path: Path) -> bool:
    if not path.is_dir():
        return False
    return (path / _LOCK).is_file() or any(path.glob(_CHUNKS)) or not any(path.iterdir())


def _lock(file: Any, store: Path) -> bool:
    """Take a lock that ends with this process, and say whether the file system has locks.

    Without them, two runs repeat each other's work, and write the same numbers.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise RuntimeError(
            f"Another run is using the store {store}: wait for it to end, or name another store."
        ) from None
    except OSError:
        return False
    return True
