"""Which stored points answer the problems of this sweep.

A stored point is found by its parameters' values, and counts only if its model and settings are
those that the sweep asks for there now.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from ..storage import netcdf, versions
from ..storage.descriptions import difference
from ..storage.records import Record
from . import flat, tables
from .chunks import Job, Stored, Task, describe
from .methods import Problem, Settings
from .problems import Problems

if TYPE_CHECKING:
    from xarray import Dataset


class _Rows:
    """The points of one stored chunk."""

    def __init__(self, chunk: "Dataset"):
        sweep = json.loads(chunk.attrs["sweep"])
        self.table = tables.from_list(chunk)[1]
        self.parameters = {n: chunk[n].values.tolist() for n in sweep["grid"]["parameters"]}
        self.observables: list[str] = sweep["observables"]
        self.version = int(chunk.attrs["format_version"])
        self.form = (bool(sweep["states"]), self.version)
        self.varied: list[str] = sweep.get("varied", [])
        self.common = json.loads(chunk.attrs["settings"])
        self.is_summary = "earlier_chunks" in chunk.attrs  # so it lacks the hidden arrays
        self.versions: str = chunk.attrs["versions"]

    def settings(self, row: int) -> Settings:
        return json.loads(self.table["settings"][row]) if self.varied else self.common

    def arrays(self, row: int) -> Record:
        """The point's arrays, as `flat.flatten` gave them."""
        arrays = {
            name.removeprefix(tables.HIDDEN): tables.unpadded(column[row, ...])
            for name, column in self.table.items()
            if column.dtype.kind != "O" and name not in self.observables
        }
        return {name: array for name, array in arrays.items() if not np.isnan(array).all()}

    def observed(self, row: int, names: Any) -> Record:
        """Those of these observables that were measured."""
        stored = (name for name in names if name in self.observables and name in self.table)
        values = {name: self.table[name][row, ...] for name in stored}
        return {name: value for name, value in values.items() if not np.isnan(value).all()}


class Matcher:
    """Goes through a store's chunks one at a time.

    Attributes:
        conflict: in words, the first way in which a stored point differs from its problem.
        agrees: whether any stored point has the model and settings of its problem.
        changed: the points at which a stored model differs, and how.
        unchecked: points of format 1 that have every observable, but no state to measure again.
        versions: those of the chunks that gave points.
    """

    def __init__(self, problems: Problems, job: Job):
        self.problems, self.job = problems, job
        self.conflict: str | None = None
        self.agrees = False
        self.changed: dict[int, str] = {}
        self.unchecked: dict[int, tuple[Record, Record, str]] = {}
        self.versions: list[str] = []
        self.taken = np.zeros(problems.grid.size, dtype=bool)
        self._by_model: dict[tuple[bool, int], dict[bytes, list[int]]] = {}

    def tasks(self, chunk: "Dataset", trusted: bool) -> Iterator[tuple[int, Task]]:
        """The points that a chunk settles. If `trusted`, its observables are taken as they are."""
        rows = _Rows(chunk)
        varied = {*rows.varied, *self.problems.varied}
        if found := _other_settings(rows.common, self.problems.settings, varied):
            self.conflict = self.conflict or found
            return
        for row in range(chunk.sizes["point"]):
            for index in self._candidates(rows, row):
                if self.taken[index]:
                    continue
                problem = self.problems[index]
                task: Task | None = problem if isinstance(problem, str) else None
                if not isinstance(problem, str) and self._same(rows, row, index, problem):
                    self.agrees = True
                    task = self._reused(rows, row, index, problem, trusted)
                if task is not None:
                    self.taken[index] = True
                    yield index, task

    def _candidates(self, rows: _Rows, row: int) -> list[int]:
        grid = self.problems.grid
        if rows.parameters.keys() == grid.axes.keys():
            return grid.find({name: values[row] for name, values in rows.parameters.items()})
        # An axis was added, dropped or renamed, so only the models can tell the points apart.
        if rows.table["model"][row] != "null":
            self.conflict = self.conflict or f"the parameters {', '.join(rows.parameters)}"
        if rows.form not in self._by_model:
            lookup = self._by_model[rows.form] = {}
            for index in range(grid.size):
                if not isinstance(problem := self.problems[index], str):
                    text = describe(problem.model, *rows.form)
                    lookup.setdefault(_digest(text), []).append(index)
        return self._by_model[rows.form].get(_digest(rows.table["model"][row]), [])

    def _same(self, rows: _Rows, row: int, index: int, problem: Problem) -> bool:
        stored = rows.table["model"][row]
        if stored == "null":
            return False
        found = _other_settings(rows.settings(row), problem.settings, set())
        if not found and stored != (present := describe(problem.model, *rows.form)):
            found = difference(json.loads(stored), json.loads(present), "model")
        point = {name: values[row] for name, values in rows.parameters.items()}
        if found and point == self.problems.grid.point(index):
            self.conflict = self.conflict or found
            self.changed.setdefault(index, found)
        return not found

    def _reused(
        self, rows: _Rows, row: int, index: int, problem: Problem, trusted: bool
    ) -> Stored | None:
        arrays, names = rows.arrays(row), self.job.observables
        # Another release may succeed where this one failed.
        current = rows.version == netcdf.VERSION and versions.are_installed(rows.versions)
        if not flat.is_solved(arrays) or (arrays["status"] != Status.CONVERGED and not current):
            return None
        observed = rows.observed(row, names)
        complete = len(observed) == len(names)
        has_state = flat.has_state(arrays)
        if self.job.states and not has_state:
            return None
        if names and not (trusted and complete):
            if complete and not has_state and rows.version == 1:
                self.unchecked[index] = (arrays, observed, rows.versions)
            if rows.is_summary or not (has_state and flat.fits(arrays, problem.model)):
                return None
        self.versions.append(rows.versions)
        return Stored(problem, arrays, observed if trusted else {})


def _other_settings(old: Settings, new: Settings, ignored: set[str]) -> str | None:
    for name in sorted((old.keys() | new.keys()) - ignored):
        if old.get(name) != new.get(name):
            values = (_plain(name, settings.get(name)) for settings in (old, new))
            return "{} = {!r}, not {!r}".format(name, *values)
    return None


def _plain(name: str, value: Any) -> Any:
    return value[0] << 32 | value[1] if name == "seed" and value else value


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()
