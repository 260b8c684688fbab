"""One point's result as a flat dict of arrays, and back."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..baths.base import Modes
from ..ground.converge import Convergence
from ..ground.dress import Dressed
from ..ground.restarts import Restarts
from ..ground.result import Result
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from ..storage import records
from ..storage.records import NUMBERS, Record
from ..storage.settings import rebuild_settings
from ..storage.states import STATE, rebuild_state, state_arrays
from .methods import Problem, Settings

if TYPE_CHECKING:
    from xarray import Dataset

_BARE = "bare_"
_AVERAGES = (*NUMBERS, "density_matrix", "status")
_ERRORS = tuple(f"error_{name}" for name in (*NUMBERS[1:], "density_matrix"))
_RESTARTS = ("energies", "shifted_energies", "agreeing")
_OF_MODES = ("occupations", "mean_displacement")

# Compiled, since it would otherwise trace the model again at every point.
_state_arrays = jax.jit(state_arrays)


def flatten(result: Any, with_state: bool = True) -> dict[str, Any]:
    """Every array of a result, which may be traced, by the name that it has in files."""
    arrays = {name: getattr(result, name) for name in (*_AVERAGES, "steps")}
    for table in ("error", "history"):
        arrays |= {f"{table}_{k}": v for k, v in (getattr(result, table, None) or {}).items()}
    if "history_n_polarons" in arrays:
        arrays["n_polarons"] = result.n_polarons
    if isinstance(result, Dressed):
        arrays |= {name: getattr(result, name) for name in _OF_MODES}
        result = result.bare
        arrays |= {_BARE + name: getattr(result, name) for name in (*_AVERAGES, "steps")}
    arrays |= {f"restart_{name}": getattr(result.restarts, name, None) for name in _RESTARTS}
    if with_state:
        arrays |= _state_arrays(result.state, result.modes, result.model)
    return {name: array for name, array in arrays.items() if array is not None}


def restore(arrays: Record, problem: Problem) -> Any:
    """The result that gave these arrays. A count may have become a float in a table."""
    model, settings = problem
    counts = ("status", "steps", "n_polarons", "agreeing")
    real = not any(map(np.iscomplexobj, jax.tree.leaves(model)))
    arrays = {
        name: array.astype(int) if name.endswith(counts) else array.real if real else array
        for name, array in arrays.items()
    }
    kind = "Expansion"
    if isinstance(model, SpinBoson):
        kind = "MultiPolaron" if model.epsilon is None else "BiasedMultiPolaron"
    if "rtol" in settings:
        settings = settings | {"n_polarons": int(arrays["n_polarons"])}
    rest: dict[str, Any] = {
        "state": rebuild_state({"kind": kind}, arrays, model),
        "model": model,
        "modes": Modes(arrays["mode_frequencies"], arrays["mode_couplings"]),
        "settings": rebuild_settings(settings),
    }
    if "restart_energies" in arrays:
        searches: list[Any] = [arrays[f"restart_{name}"] for name in _RESTARTS]
        rest["restarts"] = Restarts(*searches)
    fields = records.fields_of(arrays)
    if "dress" not in settings:
        return (Convergence if "rtol" in settings else Result)(**fields, **rest)
    bare = {k.removeprefix(_BARE): array for k, array in arrays.items() if k.startswith(_BARE)}
    fields |= {name: arrays[name] for name in _OF_MODES}
    return Dressed(**fields, bare=Result(**records.fields_of(bare), **rest))


def names(settings: Settings) -> list[str]:
    """The variables that these settings add to a dataset."""
    added = ["n_polarons", *_ERRORS] * ("rtol" in settings)
    return added + [_BARE + name for name in _AVERAGES] * ("dress" in settings)


def expected(model: Model) -> tuple[str, ...]:
    """The variables that a dataset has even if no point could be solved."""
    return NUMBERS[: 4 if model.n_levels == 2 else 2]


def is_shown(name: str, model: Model, states: bool) -> bool:
    """Whether a dataset has this array. The two spin averages are all of a spin's ρ."""
    name = name.removeprefix(_BARE)
    if name in STATE or (name == "density_matrix" and isinstance(model, SpinBoson)):
        return states
    return name in (*_AVERAGES, *_ERRORS, "n_polarons")


def is_solved(arrays: Record) -> bool:
    return bool(np.isfinite(arrays.get("energy", np.nan)))


def has_state(arrays: Record) -> bool:
    return "state_weights" in arrays


def state_bytes(result: Any) -> int:
    return sum(np.size(leaf) * 8 for leaf in jax.tree.leaves(result))


def fits(arrays: Record, model: Model) -> bool:
    """Whether a stored state is on this model's modes. A release may change its quadrature."""
    modes = _modes(model)
    stored = arrays["mode_frequencies"], arrays["mode_couplings"]
    pairs = zip(stored, (modes.frequencies, modes.couplings), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-8, atol=0) for a, b in pairs)


@jax.jit
def _modes(model: Model) -> Modes:
    return model.modes


def distance(a: Mapping[str, Any], b: Mapping[str, Any]) -> float:
    """How far two solves of one problem are apart, in the system's density matrix."""
    shared = [n for n in ("sigma_x", "sigma_z", "density_matrix") if n in a and n in b]
    gaps = [np.max(np.abs(a[n] - b[n])) for n in shared if np.shape(a[n]) == np.shape(b[n])]
    return float(max(gaps, default=np.inf))


def to_result(point: "Dataset") -> Result:
    """One point of a sweep as an `mp.Result`, to plot, measure or pass as `init`.

    Of a dressed sweep, this is the bare result, which `mp.dress` takes.

    Args:
        point: such as `dataset.sel(alpha=0.5)`, from `mp.sweep(..., states=True)`.

    Returns:
        The `mp.Result` of that point.
    """
    single = hasattr(point, "data_vars") and "status" in point and point["status"].size == 1
    if not (single and "settings" in point.attrs and np.isfinite(point["energy"]).all()):
        return records.to_result(point)
    own = point["settings"].values.flat[0] if "settings" in point.data_vars else None
    settings = json.loads(own if isinstance(own, str) else point.attrs["settings"])
    if "rtol" in settings:
        settings["n_polarons"] = int(point["n_polarons"].item())
    if "dress" in settings:
        point = point.assign({n: point[_BARE + n] for n in _AVERAGES if _BARE + n in point})
    # An observable may have a name that means something else in the file of a result.
    ours = [name for name in point.data_vars if name in records.DIMENSIONS]
    return records.to_result(point[ours].assign_attrs(settings=json.dumps(settings)))
