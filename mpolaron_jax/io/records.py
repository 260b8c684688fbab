"""Results as named arrays. The names here belong to the file format, and never change."""

import contextlib
import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._support.checks import is_traced, require_extra, require_x64
from .._support.status import Status
from ..ansatz.expansion import Ansatz, Expansion, Parity
from ..ansatz.nodes import BiasedNodeForm, NodeForm
from ..ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from ..baths.base import Bath, Modes
from ..ground.converge import Convergence
from ..ground.result import Result
from ..models.base import Model
from ..models.discrete import bath_sizes
from .descriptions import describe_model, rebuild_model
from .settings import describe_settings, rebuild_settings

if TYPE_CHECKING:
    from xarray import Dataset

NUMBERS = ("energy", "shifted_energy", "sigma_x", "sigma_z")
STATE = {
    "state_weights": ("term",),
    "state_displacements": ("term", "mode"),
    "state_vectors": ("term", "level"),
    "state_parity": ("level", "level_2"),
    "state_parity_signs": ("mode",),
    "mode_frequencies": ("mode",),
    "mode_couplings": ("mode",),
    "mode_bath": ("mode",),
}
DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*NUMBERS, "status", "converged", "message", "model"), ()),
    "density_matrix": ("level", "level_2"),
    **STATE,
}
STATUS_ATTRIBUTES = {
    "flag_values": np.array([status.value for status in Status], dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
_NODE_FORMS: dict[str, tuple[type[Ansatz], tuple[str, ...]]] = {
    "NodeForm": (NodeForm, ("weights", "nodes", "delta_r", "sign")),
    "BiasedNodeForm": (BiasedNodeForm, ("weights", "nodes", "chi", "epsilon_tilde")),
}
_POLARONS = {MultiPolaron: "MultiPolaron", BiasedMultiPolaron: "BiasedMultiPolaron"}

Record = dict[str, np.ndarray]


def observed(result: Result) -> Record:
    names = (*NUMBERS, "density_matrix")
    values = {name: getattr(result, name) for name in names}
    record = {name: np.asarray(value) for name, value in values.items() if value is not None}
    return record | {"status": np.asarray(result.status, dtype=np.int8)}


def state_record(result: Result) -> Record:
    """The state in the general form, and the modes that it refers to."""
    state, modes = result.state.expand(result.modes), result.modes
    sizes = bath_sizes(result.model)
    arrays = {
        "state_weights": state.weights,
        "state_displacements": state.displacements,
        "state_vectors": state.vectors,
        "mode_frequencies": modes.frequencies,
        "mode_couplings": modes.couplings,
        "mode_bath": np.repeat(np.arange(len(sizes)), sizes),
    }
    if state.parity is not None:
        arrays["state_parity"] = state.parity.system
        arrays["state_parity_signs"] = np.broadcast_to(state.parity.signs, modes.n_modes)
    return {name: np.asarray(array) for name, array in arrays.items()}


def to_dataset(result: Result) -> "Dataset":
    xarray = require_extra("xarray", "batch")
    if is_traced(result):
        raise TypeError("A traced result has no values yet: save it outside jit, vmap and grad.")
    if np.ndim(result.energy):
        raise ValueError(
            "This is a batch of results: save one, as jax.tree.map(lambda x: x[0], results), "
            "or make the batch with mp.sweep."
        )
    if not np.isfinite(result.energy):
        raise ValueError("The solve failed and left no state to save: print the result to see why.")
    record = observed(result) | state_record(result) | {"converged": np.asarray(result.converged)}
    variables = {name: (DIMENSIONS[name], array) for name, array in record.items()}
    if isinstance(result, Convergence):
        for name, array in result.error.items():
            variables[f"error_{name}"] = (DIMENSIONS[name], np.asarray(array))
        for name, array in result.history.items():
            variables[f"history_{name}"] = (("size", *DIMENSIONS.get(name, ())), np.asarray(array))

    def set_aside(array: np.ndarray) -> dict[str, Any]:
        name = f"model_array_{sum(name.startswith('model_array_') for name in variables)}"
        variables[name] = (tuple(f"{name}_axis_{i}" for i in range(array.ndim)), array)
        return {"shape": list(array.shape), "variable": name}

    texts = {
        "model": describe_model(result.model, set_aside),
        "ansatz": _describe_ansatz(result.state),
        "settings": describe_settings(result.settings),
    }
    attributes = {name: json.dumps(text) for name, text in texts.items()}
    dataset = xarray.Dataset(variables, attrs={"content": "result", **attributes})
    dataset["status"].attrs.update(STATUS_ATTRIBUTES)
    return dataset


def from_dataset(dataset: "Dataset") -> Result:
    def fetch(entry: dict[str, Any]) -> Any:
        return dataset[entry["variable"]].values if "variable" in entry else entry

    model = json.loads(dataset.attrs["model"], object_hook=fetch)
    return _rebuild(dataset, model, json.loads(dataset.attrs["ansatz"]))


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
    return _rebuild(point.isel(sizes), model, {"kind": kind})


def _rebuild(dataset: "Dataset", model: dict[str, Any], ansatz: dict[str, Any]) -> Result:
    require_x64()
    record = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    spin = len(record["density_matrix"]) == 2
    fields: dict[str, Any] = {
        name: record[name] if spin or "energy" in name else None for name in NUMBERS
    }
    fields |= {"density_matrix": record["density_matrix"], "status": record["status"].astype(int)}
    converging = "history_n_polarons" in record
    for table in ("error", "history") if converging else ():
        names = (name for name in record if name.startswith(f"{table}_"))
        fields[table] = {name.removeprefix(f"{table}_"): record[name] for name in names}
    return (Convergence if converging else Result)(
        **jax.device_put(fields),
        state=_rebuild_state(ansatz, record),
        model=_model_on_stored_modes(model, record),
        modes=Modes(record["mode_frequencies"], record["mode_couplings"]),
        settings=rebuild_settings(json.loads(dataset.attrs["settings"])),
    )


def _model_on_stored_modes(description: dict[str, Any], record: Record) -> Model:
    """The state means nothing on other modes, and a later release may choose other quadratures."""
    model = rebuild_model(description)
    stored = np.stack([record["mode_frequencies"], record["mode_couplings"]])
    modes = jax.jit(lambda model: model.modes)(model)
    present = np.stack([modes.frequencies, modes.couplings])
    if stored.shape == present.shape and np.allclose(stored, present, rtol=1e-8, atol=0):
        return model
    warnings.warn(
        "This result was solved on other modes than this release would choose for its bath, "
        "so its model now holds those modes in place of the spectral density.",
        stacklevel=5,
    )
    owners = record["mode_bath"]
    baths: list[Bath] = [Modes(*stored[:, owners == bath]) for bath in range(len(model.baths))]
    return rebuild_model(description, baths)


def _describe_ansatz(state: Ansatz) -> dict[str, Any]:
    for kind, (cls, names) in _NODE_FORMS.items():
        if type(state) is cls:
            fields = {name: np.asarray(getattr(state, name)).tolist() for name in names}
            # A refinement may take a scale below zero, which would be refused on loading.
            with contextlib.suppress(ValueError):
                cls(**fields)
                return {"kind": kind} | fields
    return {"kind": _POLARONS.get(type(state), "Expansion")}  # type: ignore[call-overload]


def _rebuild_state(ansatz: Mapping[str, Any], record: Record) -> Ansatz:
    weights, displacements = record["state_weights"], record["state_displacements"]
    if ansatz["kind"] in _NODE_FORMS:
        cls, names = _NODE_FORMS[ansatz["kind"]]
        return cls(**{name: ansatz[name] for name in names})
    if ansatz["kind"] == "MultiPolaron":
        return MultiPolaron(weights, displacements, record["state_parity"][0, 1])
    if ansatz["kind"] == "BiasedMultiPolaron":
        rows = weights.reshape(2, -1)
        return BiasedMultiPolaron(rows, displacements.reshape(*rows.shape, -1))
    parity = None
    if np.isfinite(record.get("state_parity", np.nan)).all():
        parity = Parity(record["state_parity"], record["state_parity_signs"])
    return Expansion(weights, displacements, record["state_vectors"], parity)
