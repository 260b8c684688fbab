"""Runs as named arrays. The names here belong to the file format, and never change."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._support.checks import is_traced, require_extra, require_x64
from .._support.trees import take
from ..baths.base import Modes
from ..baths.function import FromFunction
from ..baths.quadrature.real_time import parts_of
from ..dynamics.ensemble import Members
from ..dynamics.modes import BathModes
from ..dynamics.result import PAULI, Evolution, Settings, State
from ..dynamics.thermal import Doubling
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from .descriptions import describe_model, rebuild_model
from .records import STATUS_ATTRIBUTES

if TYPE_CHECKING:
    from xarray import Dataset

SERIES: dict[str, tuple[str, ...]] = {
    "density_matrix": ("time", "level", "level_2"),
    "energy": ("time",),
    "residual": ("time",),
    "occupations": ("time", "mode"),
    "displacements": ("time", "mode"),
}
_DIMENSIONS = SERIES | {
    **dict.fromkeys(("times", *PAULI), ("time",)),
    **dict.fromkeys(("mode_frequencies", "mode_couplings"), ("mode",)),
    **dict.fromkeys(("state_occupations", "state_doubled_occupations"), ("mode",)),
    "seed": ("word",),
    "bath_beyond": ("bath",),
    "state_vectors": ("member", "term", "level"),
    "state_displacements": ("member", "term", "evolved_mode"),
    "state_offsets": ("member", "evolved_mode"),
    "state_weights": ("member",),
}
_PLAIN = (*SERIES, "times", "temperature", "leakage", "n_steps")
_MEMBERS = ("vectors", "displacements", "offsets", "weights")
_TABLES = ("sampling_error", "error", "history")
_SIZES = ("n_polarons", "n_samples", "max_steps")


def to_dataset(run: Evolution) -> "Dataset":
    xarray = require_extra("xarray", "batch")
    if is_traced(run):
        raise TypeError("A traced run has no values yet: save it outside jit, vmap and grad.")
    batch = tuple(f"batch_{axis}" for axis in range(np.ndim(run.status)))
    state, baths = run.state, run.state.baths
    texts = {
        "settings": {n: getattr(run.settings, n) for n in _SIZES} | {"bath_sizes": baths.sizes}
    }

    def describe(model: Model, modes: Modes) -> dict[str, Any]:
        """The model's long or batched arrays. Its text, which a batch shares, refers to them."""
        aside: dict[str, Any] = {}

        def set_aside(array: Any) -> dict[str, Any]:
            aside[name := f"model_array_{len(aside)}"] = array
            return {"shape": list(array.shape), "variable": name}

        texts["model"] = describe_model(_describable(model, modes, baths.sizes), set_aside)
        return aside

    arrays = {name: getattr(run, name) for name in (*_PLAIN, *PAULI, "converged")}
    for table in _TABLES:
        arrays |= {f"{table}_{name}": x for name, x in (getattr(run, table) or {}).items()}
    arrays |= {f"state_{name}": x for name, x in zip(_MEMBERS, state.members, strict=True)}
    arrays |= {f"state_{name}": getattr(state, name) for name in ("age", "energy", "occupations")}
    arrays |= {f"bath_{name}": getattr(baths, name) for name in ("beyond", "horizon", "enough")}
    arrays |= _over(len(batch), describe)(run.model, run.modes) | {
        "status": np.asarray(run.status, dtype=np.int8),
        "seed": run.settings.seed,
        "tolerance": run.settings.tolerance,
        "mode_frequencies": run.modes.frequencies,
        "mode_couplings": run.modes.couplings,
        "state_doubled_occupations": state.doubling.occupations,
    }
    variables = {
        name: ((*batch, *_dimensions(name, np.ndim(array) - len(batch))), np.asarray(array))
        for name, array in arrays.items()
        if array is not None
    }
    attributes = {name: json.dumps(text) for name, text in texts.items()}
    dataset = xarray.Dataset(variables, attrs={"content": "evolution", **attributes})
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset if batch else dataset.assign_coords(time=np.asarray(run.times))


def _describable(model: Model, modes: Modes, sizes: tuple[int, ...]) -> Model:
    """A file cannot hold a function, so such a bath becomes the modes that served this run."""
    places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    baths = tuple(
        take(modes, own) if any(isinstance(p, FromFunction) for p in parts_of(bath)) else bath
        for bath, own in zip(model.baths, places, strict=True)
    )
    if isinstance(model, SpinBoson):
        return eqx.tree_at(lambda spin: spin.bath, model, baths[0])
    return eqx.tree_at(lambda system: system.baths, model, baths)


def _dimensions(name: str, ndim: int) -> tuple[str, ...]:
    if name.startswith("history_"):
        return ("attempt", *_DIMENSIONS.get(name.removeprefix("history_"), ()))
    return _DIMENSIONS.get(name, tuple(f"{name}_axis_{i}" for i in range(ndim)))


def _over(axes: int, function: Callable[..., Any]) -> Callable[..., Any]:
    for _ in range(axes):
        function = eqx.filter_vmap(function)
    return function


def from_dataset(dataset: "Dataset") -> Evolution:
    require_x64()
    record = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    settings = json.loads(dataset.attrs["settings"])
    sizes = tuple(settings["bath_sizes"])

    def build(arrays: dict[str, Any]) -> Evolution:
        def fetch(entry: dict[str, Any]) -> Any:
            return arrays[entry["variable"]] if "variable" in entry else entry

        def table(name: str) -> Any:
            keys = (key for key in arrays if key.startswith(f"{name}_"))
            return {key.removeprefix(f"{name}_"): arrays[key] for key in keys} or None

        modes = Modes(arrays["mode_frequencies"], arrays["mode_couplings"])
        reach = (arrays[f"bath_{name}"] for name in ("beyond", "horizon", "enough"))
        state = State(
            Members(*(arrays[f"state_{name}"] for name in _MEMBERS)),
            BathModes(modes, *reach, sizes=sizes),  # type: ignore[misc]
            Doubling(arrays.get("state_doubled_occupations"), sizes),
            *(arrays[f"state_{name}"] for name in ("age", "energy", "occupations")),
        )
        return Evolution(
            **{name: arrays[name] for name in _PLAIN},
            **{name: table(name) for name in _TABLES},
            status=arrays["status"].astype(int),
            state=state,
            model=rebuild_model(json.loads(dataset.attrs["model"], object_hook=fetch)),
            settings=Settings(arrays["seed"], arrays["tolerance"], *(settings[n] for n in _SIZES)),
        )

    numbers = {name: array for name, array in record.items() if array.dtype.kind in "biufc"}
    return _over(record["status"].ndim, build)(jax.device_put(numbers))
