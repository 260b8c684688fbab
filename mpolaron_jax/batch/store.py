"""A folder of finished chunks, from which a sweep resumes.

A chunk is a whole file that describes itself and names the run that wrote it. It is never written
again. A run that finds chunks first writes what it takes over from them to one more file, in terms
of its own grid and observables. That file and the run's own chunks are the store's finished points.
"""

import contextlib
import dataclasses
import json
import sys
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kinds import Kind, kind_named
from ..storage import migrations, netcdf, versions
from ..storage.atomic import UNFINISHED
from . import tables
from .chunks import Solved
from .grid import Grid

if TYPE_CHECKING:
    from xarray import Dataset

_LOCK = "lock"
_CHUNKS = "chunk-*.nc"
_RESUMED = "resumed.nc"
_LISTED = ("format", "format_version", "content", "calculation", "settings", "sweep")


@dataclasses.dataclass
class Store:
    """One run's hold on a store.

    Attributes:
        attributes: those of every file that the run writes. `sweep` says what a chunk holds.
        found: the chunks that were there when the run began.
    """

    path: Path
    kind: Kind
    grid: Grid
    attributes: dict[str, Any]
    found: list[Path]
    run: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex[:12])
    damaged: list[Path] = dataclasses.field(default_factory=list)

    def chunks(self, latest_first: bool) -> Iterator[tuple["Dataset", bool]]:
        """The chunks that can be read, and whether their observables are those of the latest run.

        Args:
            latest_first: begin with what the latest run took over. It has no hidden variables.
        """
        resumed = _read(self.path / _RESUMED) if latest_first else None
        if resumed is not None and "status" in resumed:
            yield resumed, True
        run = resumed.attrs["run"] if resumed is not None else None
        only_run = latest_first and not (self.path / _RESUMED).exists()
        for name in self.found:
            if (chunk := _read(name)) is None:
                self.damaged.append(name)
                continue
            run = chunk.attrs.get("run", "") if run is None and only_run else run
            yield chunk, chunk.attrs.get("run", "") == run

    def take_over(self, indices: np.ndarray, kept: Solved) -> None:
        """Make this run the latest, with these points finished."""
        for name in self.damaged:
            name.replace(name.with_name(f"damaged-{name.name}"))
        dataset = netcdf.require_xarray().Dataset(attrs=self._attributes(kept))
        if len(indices):
            dataset = self._dataset(indices, kept)
        earlier = json.dumps([name.name for name in self.found])
        netcdf.write(self.path / _RESUMED, dataset.assign_attrs(earlier_chunks=earlier))
        if self.damaged:
            warnings.warn(
                f"The store {self.path} had damaged chunks, whose points are solved again: "
                f"{_names(self.damaged)}. They are now named damaged-*, and can be deleted.",
                stacklevel=4,
            )

    def add(self, indices: np.ndarray, solved: Solved) -> None:
        name = _CHUNKS.replace("*", f"{indices[0]:08}-{indices[-1]:08}-{self.run}")
        netcdf.write(self.path / name, self._dataset(indices, solved))

    def _dataset(self, indices: np.ndarray, solved: Solved) -> "Dataset":
        values = self.grid.values(indices)
        return tables.to_list(self.kind, solved.table, indices, values, self._attributes(solved))

    def _attributes(self, solved: Solved) -> dict[str, Any]:
        used = versions.merged([versions.installed(), solved.versions])
        return self.attributes | {"run": self.run, "versions": used}


@contextlib.contextmanager
def opened(path: Path, kind: Kind, grid: Grid, attributes: dict[str, Any]) -> Iterator[Store]:
    if path.is_file() or (kind.many_quick_points and path.exists() and not _is_store(path)):
        raise ValueError(
            f"{path} exists, and is not the store of a sweep: name a new or empty folder."
        )
    path.mkdir(parents=True, exist_ok=True)
    with open(path / _LOCK, "ab") as file:
        if _lock(file, path):
            for draft in path.glob(UNFINISHED):
                draft.unlink()
        found = sorted(path.glob(_CHUNKS))
        if not found:
            (path / _RESUMED).unlink(missing_ok=True)
        yield Store(path, kind, grid, attributes, found)


def finished_points(path: Path) -> "Dataset":
    """The finished points of the latest run."""
    chunks = _latest_chunks(path)
    if not chunks:
        raise ValueError(f"{path} is a folder without finished chunks: give a file or a store.")
    parts = [(chunk["point"].values, tables.table_of(chunk)) for chunk in chunks]
    indices, first = np.unique(np.concatenate([part[0] for part in parts]), return_index=True)
    parts = [(np.searchsorted(indices, places), table) for places, table in parts]
    names = (str(name) for name in chunks[0].coords if name != "point")
    values = {
        name: np.concatenate([chunk[name].values for chunk in chunks])[first] for name in names
    }
    attributes = {name: chunks[0].attrs[name] for name in _LISTED if name in chunks[0].attrs}
    attributes["versions"] = versions.merged(chunk.attrs["versions"] for chunk in chunks)
    kind = kind_named(migrations.calculation_of(chunks[0]), path)
    table = tables.combine(parts, len(indices))
    return tables.with_series(kind, tables.to_list(kind, table, indices, values, attributes))


def _latest_chunks(path: Path) -> list["Dataset"]:
    # The chunks are listed first, since a run may take the store over meanwhile.
    names, resumed = sorted(path.glob(_CHUNKS)), _read(path / _RESUMED)
    chunks, damaged = {}, []
    if resumed is not None:
        earlier = set(json.loads(resumed.attrs["earlier_chunks"]))
        names = [name for name in names if name.name not in earlier]
        chunks[path / _RESUMED] = tables.without_hidden(resumed)
    elif (path / _RESUMED).exists():
        raise ValueError(f"{path / _RESUMED} is damaged: run the sweep again, which mends it.")
    for name in names:
        if (chunk := _read(name)) is None:
            damaged.append(name)
        else:
            chunks[name] = tables.without_hidden(chunk)
    origins = {
        tuple(chunk.attrs.get(key) for key in ("run", "sweep", "settings")): name
        for name, chunk in chunks.items()
    }
    if len(origins) > 1:
        raise ValueError(
            f"The store {path} holds chunks of different runs, such as "
            f"{_names(list(origins.values()))}, which may not belong together. Run the sweep that "
            "you want on it again: it keeps the points that are its own."
        )
    if damaged:
        warnings.warn(
            f"The store {path} has damaged chunks, which are left out: {_names(damaged)}. "
            "Run the sweep again to solve their points.",
            stacklevel=4,
        )
    return [chunk for chunk in chunks.values() if "status" in chunk]


def _read(path: Path) -> "Dataset | None":
    """A file of a store, unless it is damaged or gone."""
    try:
        dataset = netcdf.read(path)
        sweep, _ = (json.loads(dataset.attrs[key]) for key in ("sweep", "settings"))
        if path.name == _RESUMED and not dataset.variables:
            return dataset
        needed = {"point", "status", "model", "message", *sweep["grid"]["parameters"]}
        return dataset if needed <= set(dataset.variables) and "versions" in dataset.attrs else None
    except (netcdf.Unreadable, FileNotFoundError, KeyError, json.JSONDecodeError):
        return None


def _names(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths[:3]) + ", ..." * (len(paths) > 3)


def is_part_of_store(name: str) -> bool:
    return name in (_LOCK, _RESUMED) or Path(name).match(_CHUNKS)


def has_chunks(path: Path) -> bool:
    return any(path.glob(_CHUNKS)) or (path / _RESUMED).exists()


def _is_store(path: Path) -> bool:
    return (path / _LOCK).is_file() or has_chunks(path) or not any(path.iterdir())


def _lock(file: Any, store: Path) -> bool:
    """Take a lock that ends with this process, and say whether the file system has locks.

    Without them, two runs repeat each other's work, each in files of its own.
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
