"""Results as named arrays. The names here belong to the file format, and never change."""

import dataclasses
import json
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._support.checks import is_traced, require_extra, require_x64
from .._support.status import Status
from .._support.trees import take
from ..baths.base import Bath, Modes
from ..ground.converge import Convergence
from ..ground.restarts import Restarts
from ..ground.result import GroundState, Result
from ..models.base import Model
from .descriptions import describe_model, rebuild_model
from .settings import describe_settings, rebuild_settings
from .states import STATE, describe_ansatz, rebuild_state, state_arrays

if TYPE_CHECKING:
    from xarray import Dataset

NUMBERS = ("energy", "shifted_energy", "sigma_x", "sigma_z")
DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*NUMBERS, "status", "converged", "message", "model"), ()),
    "density_matrix": ("level", "level_2"),
    **STATE,
}
# What only the file of a result holds.
_SEARCH = {
    "steps": (),
    "seed": ("word",),
    "restart_energies": ("restart",),
    "restart_shifted_energies": ("restart",),
    "restart_agreeing": (),
}
ESTIMATES = ("error_", "history_")
_RESTARTS = ("energies", "shifted_energies", "agreeing")
STATUS_ATTRIBUTES = {
    "flag_values": np.array([status.value for status in Status], dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}

Record = dict[str, np.ndarray]


def observed(result: GroundState) -> Record:
    names = (*NUMBERS, "density_matrix")
    values = {name: getattr(result, name) for name in names}
    record = {name: np.asarray(value) for name, value in values.items() if value is not None}
    return record | {"status": np.asarray(result.status, dtype=np.int8)}


def state_record(result: Result) -> Record:
    """The state in the general form, and the modes that it refers to."""
    arrays = state_arrays(result.state, result.modes, result.model)
    return {name: np.asarray(array) for name, array in arrays.items()}


def to_dataset(result: Result) -> "Dataset":
    xarray = require_extra("xarray", "batch")
    if is_traced(result):
        raise TypeError("A traced result has no values yet: save it outside jit, vmap and grad.")
    batch = tuple(f"batch_{axis}" for axis in range(np.ndim(result.status)))
    if not batch and not np.isfinite(result.energy):
        raise ValueError("The solve failed and left no state to save: print the result to see why.")
    texts: dict[str, Any] = {}

    def describe(one: Result) -> dict[str, Any]:
        """The arrays of one element. The texts, which all share, refer to those that vary."""
        arrays = state_arrays(one.state, one.modes, one.model)

        def set_aside(array: Any) -> dict[str, Any]:
            name = f"model_array_{sum(name.startswith('model_array_') for name in arrays)}"
            arrays[name] = array
            return {"shape": list(array.shape), "variable": name}

        texts["model"] = describe_model(one.model, set_aside)
        texts["ansatz"] = describe_ansatz(one.state, set_aside if batch else None)
        return arrays

    arrays = averages(result) | _over(len(batch), describe)(result) | _search_arrays(result)
    first_seed = np.reshape(result.settings.seed, (-1, 2))[0]
    texts["settings"] = describe_settings(dataclasses.replace(result.settings, seed=first_seed))
    attributes = {name: json.dumps(text) for name, text in texts.items()}
    dataset = xarray.Dataset(variables(arrays, batch), attrs={"content": "result", **attributes})
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def averages(result: GroundState) -> dict[str, Any]:
    """What is `observed`, and its estimated errors and history if there are any."""
    arrays = observed(result) | {"converged": np.asarray(result.converged)}
    for prefix in ESTIMATES:
        table = getattr(result, prefix[:-1], None) or {}
        arrays |= {prefix + name: array for name, array in table.items()}
    return arrays


def variables(arrays: dict[str, Any], batch: tuple) -> dict[str, tuple[tuple, np.ndarray]]:
    return {
        name: ((*batch, *_dimensions(name, np.ndim(array) - len(batch))), np.asarray(array))
        for name, array in arrays.items()
    }


def _search_arrays(result: Result) -> dict[str, Any]:
    arrays = {"seed": result.settings.seed, "steps": result.steps}
    arrays |= {f"restart_{name}": getattr(result.restarts, name, None) for name in _RESTARTS}
    return {name: array for name, array in arrays.items() if array is not None}


def _dimensions(name: str, ndim: int) -> tuple[str, ...]:
    table, _, quantity = name.partition("_")
    if table in ("error", "history"):
        return ("size",) * (table == "history") + DIMENSIONS.get(quantity, ())
    return (DIMENSIONS | _SEARCH).get(name, tuple(f"{name}_axis_{i}" for i in range(ndim)))


def _over(axes: int, function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap` the constructors check no values, so a batch keeps its failed elements."""
    for _ in range(axes):
        function = eqx.filter_vmap(function)
    return function


def from_dataset(dataset: "Dataset") -> Result:
    return _rebuild(dataset, dataset.attrs["model"], dataset.attrs["ansatz"])


def to_result(point: "Dataset") -> Result:
    """One point of a sweep as an `mp.Result`, to plot, measure or pass as `init`.

    Args:
        point: such as `dataset.sel(alpha=0.5)`, from `mp.sweep(..., states=True)`.
    """
    if not hasattr(point, "data_vars") or "status" not in point:
        raise TypeError(f"point must come from mp.sweep, but got a {type(point).__name__}.")
    if point["status"].size != 1:
        raise ValueError(
            f"point still varies along {point['status'].dims}: choose one with sel or isel."
        )
    point = point.isel(dict.fromkeys(point["status"].dims, 0))
    if not np.isfinite(point["energy"]):
        raise ValueError(f"This point was not solved. {point['message'].item()}")
    if "state_weights" not in point:
        raise ValueError("This sweep holds no states: run it with states=True.")
    # Points of different sizes were padded to one.
    terms, modes = (int(point[name].count()) for name in ("state_weights", "mode_frequencies"))
    levels = slice(int(point["state_vectors"][0].count()))
    sizes = {"term": slice(terms), "mode": slice(modes), "level": levels, "level_2": levels}
    model, kind = json.loads(point["model"].item()), "Expansion"
    if model["kind"] == "SpinBoson":
        kind = "MultiPolaron" if model["epsilon"] is None else "BiasedMultiPolaron"
    return _rebuild(point.isel(sizes), point["model"].item(), json.dumps({"kind": kind}))


def _rebuild(dataset: "Dataset", model_text: str, ansatz_text: str) -> Result:
    require_x64()
    record = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    record = {name: array for name, array in record.items() if array.dtype.kind in "biufc"}
    axes = record["status"].ndim
    settings = rebuild_settings(json.loads(dataset.attrs["settings"]))

    def build(arrays: dict[str, Any], on_stored_modes: bool) -> Result:
        def fetch(entry: dict[str, Any]) -> Any:
            return arrays[entry["variable"]] if "variable" in entry else entry

        description = json.loads(model_text, object_hook=fetch)
        modes = Modes(arrays["mode_frequencies"], arrays["mode_couplings"])
        baths = _split(modes, record["mode_bath"][(0,) * axes]) if on_stored_modes else None
        model = rebuild_model(description, baths)
        fields = fields_of(arrays)
        if "restart_energies" in arrays:
            fields["restarts"] = Restarts(*(arrays[f"restart_{name}"] for name in _RESTARTS))
        fields = jax.device_put(fields)
        return (Convergence if "history" in fields else Result)(
            **fields,
            state=rebuild_state(json.loads(ansatz_text, object_hook=fetch), arrays, model),
            model=model,
            modes=modes,
            settings=dataclasses.replace(
                settings, seed=jax.device_put(arrays.get("seed", settings.seed))
            ),
        )

    result = _over(axes, lambda arrays: build(arrays, False))(record)
    if _on_its_modes(result, axes):
        return result
    # The state means nothing on other modes, and a later release may choose other quadratures.
    warnings.warn(
        "This result was solved on other modes than this release would choose for its bath, "
        "so its model now holds those modes in place of the spectral density.",
        stacklevel=4,
    )
    return _over(axes, lambda arrays: build(arrays, True))(record)


def fields_of(arrays: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `averages`, and the count of steps."""
    spin = arrays["density_matrix"].shape[-1] == 2
    fields = {name: arrays[name] if spin or "energy" in name else None for name in NUMBERS}
    fields |= {"density_matrix": arrays["density_matrix"], "status": arrays["status"].astype(int)}
    for table in ("error", "history") if "history_n_polarons" in arrays else ():
        names = (name for name in arrays if name.startswith(f"{table}_"))
        fields[table] = {name.removeprefix(f"{table}_"): arrays[name] for name in names}
    return fields | {"steps": arrays.get("steps")}


def _split(modes: Modes, owners: np.ndarray) -> list[Bath]:
    return [take(modes, np.flatnonzero(owners == bath)) for bath in np.unique(owners)]


@jax.jit
def _modes_of(model: Model) -> Modes:
    return model.modes


def _on_its_modes(result: Result, axes: int) -> bool:
    present = _over(axes, _modes_of)(result.model)
    if present.frequencies.shape != result.modes.frequencies.shape:
        return False
    solved = np.isfinite(result.energy)
    pairs = zip(jax.tree.leaves(present), jax.tree.leaves(result.modes), strict=True)
    return all(np.allclose(np.asarray(a)[solved], np.asarray(b)[solved], 1e-8, 0) for a, b in pairs)
