"""The work on one chunk of a sweep, wherever it runs."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.status import Status
from ..kinds import Kind
from ..storage import results, versions
from ..storage.descriptions import checksum, described
from ..storage.results import Record
from . import tables
from .problems import BAD_POINT, Problem, reason
from .solving import default_batch_size, solve_all

Observables = Mapping[str, Callable[[Any], Any]]

FAILED_OBSERVABLE = "The observable"

# Of many quick points, a store keeps results up to so many bytes though nothing asks for them.
_SMALL_RESULT = 100_000


class Stored(NamedTuple):
    """A problem that was solved before: its result, or its row if nothing more is asked for."""

    problem: Problem
    result: Any
    row: Record  # with a result, the observables that still hold


# A point whose model could not be made has the reason in its place.
Task = Problem | Stored | str


class Solved(NamedTuple):
    table: Record
    versions: str


@dataclasses.dataclass(frozen=True)
class Job:
    """What every chunk of a sweep shares."""

    kind: Kind
    observables: Observables
    states: bool
    storing: bool
    settings_vary: bool
    chunk_size: int
    batch_size: int | None
    devices: Sequence[Any] | None

    def run(self, tasks: Sequence[Task], pool: Executor | None = None) -> Solved:
        devices = self.devices or jax.local_devices()
        share = -(-self.chunk_size // len(devices))
        batch_size = min(self.batch_size or default_batch_size(devices), share)
        problems = [task for task in tasks if isinstance(task, Problem)]
        found = iter(solve_all(self.kind, problems, devices, batch_size, pool))
        rows = []
        with jax.enable_x64(True):
            for task in tasks:
                outcome = next(found) if isinstance(task, Problem) else task
                if isinstance(outcome, str):
                    rows.append(failed_row(outcome))
                elif isinstance(task, Problem):
                    rows.append(self._row(task, outcome, {}) | self._kept(outcome))
                else:
                    rows.append(self._row(*outcome))
        return Solved(tables.stacked(rows), versions.installed())

    def _kept(self, result: Any) -> Record:
        """With its result in the store, a point is never solved again for an observable."""
        if not (self.storing and self.kind.is_usable(result)):
            return {}
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
        wanted = self.observables or self.states or not self.kind.many_quick_points
        if not wanted and size > _SMALL_RESULT:
            return {}
        layout, numbers = results.packed(self.kind.stored(result))
        return {tables.LAYOUT: layout, tables.NUMBERS: numbers}

    def _row(self, problem: Problem, result: Any, known: Record) -> Record:
        row = {"model": model_text(problem.model, self.states, problem.arguments), "message": ""}
        if self.settings_vary:
            row["settings"] = json.dumps(problem.settings)
        elif self.storing and not self.kind.many_quick_points:
            row[tables.SETTINGS] = json.dumps(problem.settings)
        if result is None:
            return row | known
        row |= self.kind.row(result, self.states) | {"status": result.status}
        tables.check_names(list(self.observables), row)
        if self.kind.is_usable(result):
            row |= self._measured(result, [name for name in self.observables if name not in known])
        return row | known

    def _measured(self, result: Any, names: list[str]) -> Record:
        if names:
            result = jax.tree.map(
                lambda x: jax.device_put(x) if type(x) is np.ndarray else x, result
            )
        values: Record = {}
        for name in names:
            try:
                value = self.observables[name](result)
            except BAD_POINT as error:
                values["message"] = f"{FAILED_OBSERVABLE} {name} failed: {reason(error)}"
                continue
            if np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(
                    f"The observable {name} must return a real number or array, "
                    f"but returned {value!r:.60}."
                )
            values[name] = np.array(value, dtype=float)
        return values


def failed_row(message: str) -> Record:
    return {"status": Status.INVALID_INPUT, "model": "null", "message": message}


def model_text(model: Any, in_full: bool, arguments: Any = None) -> str:
    long: Any = np.ndarray.tolist if in_full else checksum
    return json.dumps(described(model, long, arguments))
