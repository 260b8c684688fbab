"""The work on one chunk of a sweep, wherever it runs."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.status import Status
from ..ground.result import Result
from ..io.descriptions import checksum, describe_model
from ..io.records import Record, observed, state_record
from ..io.settings import solver_arguments
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from .solving import default_batch_size, solve_all
from .tables import combine

# What a bad value raises. Any other exception is a fault in the user's code, and ends the sweep.
BAD_POINT = (ValueError, ArithmeticError)

Observables = Mapping[str, Callable[[Result], Any]]


class Solved(NamedTuple):
    table: Record
    sample: tuple[int, Result] | None  # a point whose observables could be measured again


@dataclasses.dataclass(frozen=True)
class Job:
    """What every chunk of a sweep shares."""

    settings: dict[str, Any]
    observables: Observables
    states: bool
    chunk_size: int
    batch_size: int | None
    devices: Sequence[Any] | None

    def run(self, models: Sequence[Model | str], pool: Executor | None = None) -> Solved:
        """Solve a chunk. A point whose model could not be made has the reason in its place."""
        devices = self.devices or jax.local_devices()
        share = -(-self.chunk_size // len(devices))
        batch_size = min(self.batch_size or default_batch_size(devices), share)
        valid = {i: model for i, model in enumerate(models) if not isinstance(model, str)}
        arguments = solver_arguments(self.settings)
        solved = solve_all(list(valid.values()), arguments, devices, batch_size, pool)
        results = dict(zip(valid, solved, strict=True))
        parts, sample = [], None
        with jax.enable_x64(True):
            for i, model in enumerate(models):
                record = self._record(results[i]) if i in results else {"message": model}
                record = {"status": Status.INVALID_INPUT, "model": self.describe(model)} | record
                parts.append(([i], {name: _row(value) for name, value in record.items()}))
                if self.observables and sample is None and not record["message"]:
                    sample = (i, results[i])
        return Solved(combine(parts, len(models)), sample)

    def describe(self, model: Model | str) -> str:
        if isinstance(model, str):
            return "null"
        return json.dumps(describe_model(model) if self.states else describe_model(model, checksum))

    def measure(self, result: Result) -> tuple[Record, str]:
        """The extra observables, and what went wrong with any of them."""
        values, message = {}, ""
        for name, function in self.observables.items():
            try:
                value = function(result)
            except BAD_POINT as error:
                message = f"The observable {name} failed: {error}"
                continue
            if np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(
                    f"The observable {name} must return a real number or array, "
                    f"but returned {value!r:.60}."
                )
            values[name] = np.asarray(value, dtype=float)
        return values, message

    def _record(self, result: Result) -> dict[str, Any]:
        record: dict[str, Any] = observed(result)
        if isinstance(result.model, SpinBoson) and not self.states:
            del record["density_matrix"]  # the two spin averages are all of it
        if not np.isfinite(result.energy):
            return record | {"message": "The energy is not finite: check the parameters' sizes."}
        extras, message = self.measure(jax.device_put(result)) if self.observables else ({}, "")
        return (
            record | extras | (state_record(result) if self.states else {}) | {"message": message}
        )


def _row(value: Any) -> np.ndarray:
    return np.array([value], dtype=object if isinstance(value, str) else None)
