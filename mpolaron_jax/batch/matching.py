"""Which stored points answer the problems of this sweep.

A stored point is found by its parameters' values, and counts only if its model and arguments are
those that the sweep asks for there now.
"""

import collections
import contextlib
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from ..storage import codec, migrations, netcdf, results, versions
from ..storage.descriptions import Description, difference
from ..storage.results import Record
from . import tables
from .chunks import FAILED_OBSERVABLE, Job, Stored, Task, model_text
from .problems import Problem, Problems

if TYPE_CHECKING:
    from xarray import Dataset


class _Rows:
    """The points of one stored chunk."""

    def __init__(self, chunk: "Dataset"):
        sweep = json.loads(chunk.attrs["sweep"])
        self.table, self.hidden = tables.table_of(chunk), migrations.hidden_arrays(chunk)
        self.parameters = {n: chunk[n].values.tolist() for n in sweep["grid"]["parameters"]}
        self.observables: list[str] = sweep["observables"]
        self.states = bool(sweep["states"])
        self.varied: list[str] = sweep.get("varied", [])
        self.common = json.loads(chunk.attrs["settings"])
        self.versions: str = chunk.attrs["versions"]
        self.is_old = "calculation" not in chunk.attrs
        self.is_summary = "earlier_chunks" in chunk.attrs  # so it lacks the results

    def settings(self, row: int) -> Description:
        own = self.table.get("settings" if self.varied else tables.SETTINGS)
        return self.common if own is None else json.loads(own[row])

    def text_of(self, problem: Problem) -> str:
        """A model as this chunk would hold it."""
        return model_text(problem.model, self.states, problem.arguments)

    def shown(self, row: int) -> Record:
        """The point's arrays, but for its observables."""
        names = (
            n for n in self.table if n not in self.observables and not n.startswith(tables.HIDDEN)
        )
        return tables.arrays_in({name: self.table[name][row, ...] for name in names})

    def observed(self, row: int, names: Any) -> Record:
        """Those of these observables that were measured."""
        stored = (name for name in names if name in self.observables and name in self.table)
        return tables.arrays_in({name: self.table[name][row, ...] for name in stored})

    def result(self, row: int, problem: Problem) -> Any:
        """The description of the point's result, if the chunk holds that."""
        if self.is_old and not self.is_summary:
            hidden = tables.arrays_in({name: x[row, ...] for name, x in self.hidden.items()})
            return migrations.ground_point(
                self.shown(row) | hidden, problem.model, problem.settings
            )
        if tables.LAYOUT in self.table and (layout := self.table[tables.LAYOUT][row]):
            return results.unpacked(layout, self.table[tables.NUMBERS][row], problem.model)
        return None


class Matcher:
    """Goes through a store's chunks one at a time.

    Attributes:
        conflict: in words, the first way in which a stored point differs from its problem.
        agrees: whether any stored point has the model and arguments of its problem.
        changed: the points at which a stored problem differs, and how.
        versions: those of the chunks that gave points.
    """

    def __init__(self, problems: Problems, job: Job):
        self.problems, self.job = problems, job
        self.conflict: str | None = None
        self.agrees = False
        self.changed: dict[int, str] = {}
        self.versions: list[str] = []
        self.taken = np.zeros(problems.grid.size, dtype=bool)
        self._by_model: dict[bool, dict[int, list[int]]] = {}

    def tasks(self, chunk: "Dataset", trusted: bool) -> Iterator[tuple[int, Task]]:
        """The points that a chunk settles. If `trusted`, its observables are taken as they are."""
        rows = _Rows(chunk)
        varied = {*rows.varied, *self.problems.varied}
        other = difference(migrations.calculation_of(chunk), self.job.kind.name, "calculation")
        if found := other or _other_settings(rows.common, self.problems.settings, varied):
            self.conflict = self.conflict or found
            return
        for row in range(chunk.sizes["point"]):
            for index in (index for index in self._candidates(rows, row) if not self.taken[index]):
                problem = self.problems[index]
                task: Task | None = problem if isinstance(problem, str) else None
                if not isinstance(problem, str) and self._same(rows, row, index, problem):
                    self.agrees = True
                    task = self._reused(rows, row, problem, trusted)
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
        if rows.states not in self._by_model:
            lookup = self._by_model[rows.states] = collections.defaultdict(list)
            for index in range(grid.size):
                if not isinstance(problem := self.problems[index], str):
                    lookup[_digest(rows.text_of(problem))].append(index)
        return self._by_model[rows.states].get(_digest(rows.table["model"][row]), [])

    def _same(self, rows: _Rows, row: int, index: int, problem: Problem) -> bool:
        stored = rows.table["model"][row]
        if stored == "null":
            return False
        found = _other_settings(rows.settings(row), problem.settings, set())
        if not found and stored != (present := rows.text_of(problem)):
            found = difference(json.loads(stored), json.loads(present), "model")
        point = {name: values[row] for name, values in rows.parameters.items()}
        if found and point == self.problems.grid.point(index):
            self.conflict = self.conflict or found
            self.changed.setdefault(index, found)
        return not found

    def _reused(self, rows: _Rows, row: int, problem: Problem, trusted: bool) -> Stored | None:
        # Another release may succeed where this one failed.
        current = not rows.is_old and versions.are_installed(rows.versions)
        if rows.table["status"][row] != Status.CONVERGED and not current:
            return None
        kind, result = self.job.kind, None
        known = rows.observed(row, self.job.observables if trusted else ())
        if len(known) == len(self.job.observables) and rows.states == self.job.states:
            known |= rows.shown(row)
            if not (message := rows.table["message"][row]).startswith(FAILED_OBSERVABLE):
                known["message"] = message
        elif (description := rows.result(row, problem)) is None:
            return None
        elif kind.is_current(stored := codec.rebuild(description, kind.result)):
            result = kind.restored(stored)
        else:
            return None
        self.versions.append(rows.versions)
        return Stored(problem, result, known)

    def point_files(self, store: Any) -> Iterator[tuple[int, Task]]:
        """The points that a store of format version 2 has in files of their own."""
        kind = self.job.kind
        for index in map(int, np.flatnonzero(~self.taken)):
            if isinstance(problem := self.problems[index], str):
                continue
            path = migrations.point_file(store, kind.name, problem.model, problem.arguments)
            with contextlib.suppress(FileNotFoundError, netcdf.Unreadable):
                if path and (dataset := netcdf.read(path))["converged"]:
                    description = migrations.old_result(dataset) | {"model": problem.model}
                    self.taken[index] = True
                    self.versions.append(dataset.attrs["versions"])
                    yield index, Stored(problem, codec.rebuild(description, kind.result), {})


def _other_settings(old: Description, new: Description, ignored: set[str]) -> str | None:
    names = sorted((old.keys() | new.keys()) - ignored)
    pairs = ((plain_setting(n, old.get(n)), plain_setting(n, new.get(n)), n) for n in names)
    return next(filter(None, (difference(*pair) for pair in pairs)), None)


def plain_setting(name: str, value: Any) -> Any:
    """A seed is stored as two words of 32 bits."""
    return value[0] << 32 | value[1] if name == "seed" and isinstance(value, list) else value


def _digest(model: str) -> int:
    """Releases differ in the order of the keys, and in the checksums."""
    description = json.loads(model, object_hook=lambda keys: keys | {"log_checksum": None})
    return hash(json.dumps(description, sort_keys=True))
