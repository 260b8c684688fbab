"""The work on one chunk of a sweep, wherever it runs."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.status import Status
from ..models.base import Model
from ..storage import versions
from ..storage.descriptions import checksum, describe_model
from ..storage.records import Record
from . import flat
from .methods import Problem
from .problems import BAD_POINT, storable
from .solving import default_batch_size, solve_all
from .tables import HIDDEN, combine

Observables = Mapping[str, Callable[[Any], Any]]

FAILED_OBSERVABLE = "The observable"

# A store keeps a state up to this size even if nothing asks for it yet.
_SMALL_STATE = 100_000


class Stored(NamedTuple):
    """A problem that was solved before, and those of its observables that still hold."""

    problem: Problem
    arrays: Record
    observed: Record


# A point whose model could not be made has the reason in its place.
Task = Problem | Stored | str


class Solved(NamedTuple):
    table: Record
    versions: str


@dataclasses.dataclass(frozen=True)
class Job:
    """What every chunk of a sweep shares."""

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
        results = iter(solve_all(problems, devices, batch_size, pool))
        parts = []
        with jax.enable_x64(True):
            for i, task in enumerate(tasks):
                outcome = next(results) if isinstance(task, Problem) else task
                if isinstance(outcome, str):
                    row = {"status": Status.INVALID_INPUT, "model": "null", "message": outcome}
                elif isinstance(task, Problem):
                    arrays = jax.tree.map(np.asarray, flat.flatten(outcome, self._keeps(outcome)))
                    row = self._row(task, arrays, {}, outcome)
                else:
                    row = self._row(*outcome)
                parts.append(([i], {name: _column(value) for name, value in row.items()}))
        return Solved(combine(parts, len(tasks)), versions.installed())

    def _keeps(self, result: Any) -> bool:
        """With its state in the store, a point never has to be solved again for an observable."""
        useful = bool(self.observables) or flat.state_bytes(result) <= _SMALL_STATE
        return bool(np.isfinite(result.energy)) and (self.states or (self.storing and useful))

    def _row(
        self, problem: Problem, arrays: Record, observed: Record, result: Any = None
    ) -> dict[str, Any]:
        row: dict[str, Any] = {"model": describe(problem.model, self.states), "message": ""}
        if self.settings_vary:
            row["settings"] = json.dumps(problem.settings)
        for name, array in arrays.items():
            if flat.is_shown(name, problem.model, self.states):
                row[name] = array
            elif self.storing and result is not None:
                row[HIDDEN + name] = array
        if not flat.is_solved(arrays):
            return row | {"message": "The energy is not finite: check the parameters' sizes."}
        if missing := [name for name in self.observables if name not in observed]:
            result = flat.restore(arrays, problem) if result is None else result
            row |= self._measure(jax.device_put(result), missing)
        return row | observed

    def _measure(self, result: Any, names: list[str]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name in names:
            try:
                value = self.observables[name](result)
            except BAD_POINT as error:
                values["message"] = storable(f"{FAILED_OBSERVABLE} {name} failed: {error}")
                continue
            if np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(
                    f"The observable {name} must return a real number or array, "
                    f"but returned {value!r:.60}."
                )
            values[name] = np.array(value, dtype=float)
        return values


def describe(model: Model, in_full: bool, version: int = 2) -> str:
    """A model as a sweep of this format version writes it."""
    if in_full:
        return json.dumps(describe_model(model))
    return json.dumps(describe_model(model, checksum if version == 1 else _checksums))


def _checksums(array: np.ndarray) -> dict[str, Any]:
    """Plain sums overlook the slowest modes, which lie many decades under the rest."""
    sizes = np.abs(array.ravel())
    weights = 1 + np.arange(sizes.size) * 0.6180339887498949 % 1
    logarithms = np.abs(np.log(np.where(sizes > 0, sizes, 1)))
    return checksum(array) | {"log_checksum": float(np.sum(weights * logarithms))}


def _column(value: Any) -> np.ndarray:
    return np.array([value], dtype=object if isinstance(value, str) else None)
