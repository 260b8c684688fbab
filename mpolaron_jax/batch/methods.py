"""What a sweep does at one point. No other module of this layer knows the solver.

A point's settings are plain data: those of `io.settings`, and any of `_EXTRAS`.
"""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._support.checks import positive
from ..baths.base import Modes
from ..ground.converge import FEWEST, Convergence, converge
from ..ground.ground_state import MAX_STEPS, checked_polarons, checked_settings, ground_state
from ..ground.result import Result
from ..io import records
from ..io.records import NUMBERS, Record, _rebuild_state
from ..io.settings import describe_settings, rebuild_settings, solver_arguments
from ..models.base import Model
from ..models.spin_boson import SpinBoson

if TYPE_CHECKING:
    from xarray import Dataset

Settings = dict[str, Any]

_EXTRAS = ("rtol", "max_polarons")
_MAX_POLARONS = 64
# The arguments that `converge` does not take, with the values at which they ask for nothing.
_NOT_WITH_RTOL = {"n_polarons": None, "search": "growth", "max_steps": MAX_STEPS, "compress": True}
_ESTIMATED = ("shifted_energy", "sigma_x", "sigma_z", "density_matrix")


class Problem(NamedTuple):
    model: Model
    settings: Settings


def checked_problem(model: Model, **arguments: Any) -> Problem:
    """From the solver's arguments as `mp.sweep` takes them."""
    rtol, most = arguments.pop("rtol"), arguments.pop("max_polarons")
    if rtol is None:
        if most is not None:
            raise ValueError("max_polarons needs rtol: for a fixed number, give n_polarons.")
        given = {name: value for name, value in arguments.items() if value is not None}
        return Problem(model, describe_settings(checked_settings(model, **given)))
    for name, neutral in _NOT_WITH_RTOL.items():
        if arguments[name] != neutral:
            raise ValueError(
                f"{name} cannot be combined with rtol, which adds polarons by itself, up to "
                "max_polarons: leave one out."
            )
    most = checked_polarons("max_polarons", _MAX_POLARONS if most is None else most, model, FEWEST)
    arguments["n_polarons"] = most
    settings = describe_settings(checked_settings(model, **arguments))
    limits = {"n_polarons": None, "rtol": float(positive("rtol", rtol)), "max_polarons": most}
    return Problem(model, settings | limits)


def setting_of(argument: str) -> str:
    return "seed" if argument == "key" else argument


def updated(stored: Settings, present: Settings) -> Settings:
    """Settings from an earlier release, with the defaults of any that have been added since."""
    plain = {name: value for name, value in present.items() if name not in _EXTRAS}
    if stored.keys() >= plain.keys() or "seed" not in stored:
        return stored
    try:
        return stored | describe_settings(rebuild_settings(stored))
    except KeyError:  # it varied from point to point
        return stored


def variables(settings: Settings) -> list[str]:
    """The names that these settings add to a dataset."""
    return ["n_polarons", *(f"error_{name}" for name in _ESTIMATED)] * ("rtol" in settings)


def expected(model: Model) -> tuple[str, ...]:
    """The variables that a dataset has even if no point could be solved."""
    return NUMBERS[: 4 if model.n_levels == 2 else 2]


def can_batch(settings: Settings) -> bool:
    return "rtol" not in settings


def key(settings: Settings) -> np.ndarray:
    return solver_arguments(settings)["key"]


def options(settings: Settings) -> tuple[tuple[str, Any], ...]:
    """The solver's arguments but the key, in a form that can be hashed."""
    arguments = solver_arguments(settings) | {n: settings[n] for n in _EXTRAS if n in settings}
    return tuple(sorted(item for item in arguments.items() if item[0] != "key"))


def solve(model: Model, key: Any, options: tuple[tuple[str, Any], ...]) -> Result:
    arguments = dict(options)
    if "rtol" not in arguments:
        return ground_state(model, key=key, **arguments)
    taken = {name: arguments[name] for name in ("effort", *_EXTRAS)}
    return converge(model, key=key, progress=False, **taken)


def record(result: Result, with_state: bool) -> Record:
    """Every array of a result, by the name that it has in files."""
    arrays = records.observed(result)
    if isinstance(result, Convergence):
        arrays["n_polarons"] = np.asarray(result.n_polarons)
        for prefix, table in (("error", result.error), ("history", result.history)):
            arrays |= {f"{prefix}_{name}": np.asarray(table[name]) for name in table}
    return arrays | (records.state_record(result) if with_state and is_solved(arrays) else {})


def state_bytes(result: Result) -> int:
    return sum(np.size(leaf) * 8 for leaf in jax.tree.leaves((result.state, result.modes)))


def is_solved(arrays: Record) -> bool:
    return bool(np.isfinite(arrays.get("energy", np.nan)))


def is_shown(name: str, model: Model, states: bool) -> bool:
    """Whether a dataset has this variable of a `record`. The two spin averages are all of ρ."""
    of_state = name in records.STATE or (name == "density_matrix" and isinstance(model, SpinBoson))
    return states if of_state else not name.startswith("history_")


def has_state(arrays: Record, settings: Settings) -> bool:
    return "state_weights" in arrays and ("rtol" not in settings or "history_n_polarons" in arrays)


def fits(arrays: Record, model: Model) -> bool:
    """Whether a stored state is on this model's modes. A release may change its quadrature."""
    modes = _modes(model)
    pairs = (
        (arrays["mode_frequencies"], modes.frequencies),
        (arrays["mode_couplings"], modes.couplings),
    )
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-8, atol=0) for a, b in pairs)


@jax.jit
def _modes(model: Model) -> Modes:
    return model.modes


def restore(arrays: Record, problem: Problem) -> Result:
    """The result that gave a `record` with its state."""
    model, settings = problem
    kind = "Expansion"
    if isinstance(model, SpinBoson):
        kind = "MultiPolaron" if model.epsilon is None else "BiasedMultiPolaron"
    fields: dict[str, Any] = {name: arrays.get(name) for name in (*NUMBERS, "density_matrix")}
    fields["status"] = arrays["status"].astype(int)
    if "rtol" in settings:
        settings = settings | {"n_polarons": int(arrays["n_polarons"])}
        for table in ("error", "history"):
            names = (name for name in _ESTIMATED if f"{table}_{name}" in arrays)
            fields[table] = {name: arrays[f"{table}_{name}"] for name in names}
        fields["history"]["n_polarons"] = arrays["history_n_polarons"].astype(int)
    return (Convergence if "rtol" in settings else Result)(
        **fields,
        state=_rebuild_state({"kind": kind}, arrays),
        model=model,
        modes=Modes(arrays["mode_frequencies"], arrays["mode_couplings"]),
        settings=rebuild_settings(settings),
    )


def distance(a: Mapping[str, Any], b: Mapping[str, Any]) -> float:
    """How far two solves of one problem are apart, in the system's density matrix."""
    names = [n for n in ("sigma_x", "sigma_z", "density_matrix") if n in a and n in b]
    with np.errstate(invalid="ignore"):
        gaps = [np.nanmax(np.abs(a[n] - b[n])) for n in names if np.shape(a[n]) == np.shape(b[n])]
    return float(max(gaps, default=np.inf))


def to_result(point: "Dataset") -> Result:
    """One point of a sweep as an `mp.Result`, to plot, measure or pass as `init`.

    Args:
        point: such as `dataset.sel(alpha=0.5)`, from `mp.sweep(..., states=True)`.
    """
    single = hasattr(point, "data_vars") and "status" in point and point["status"].size == 1
    if single and "settings" in point.attrs and np.isfinite(point["energy"]).all():
        own = point["settings"].item() if "settings" in point.data_vars else None
        settings = json.loads(own if isinstance(own, str) else point.attrs["settings"])
        if "rtol" in settings:
            settings["n_polarons"] = int(point["n_polarons"].item())
        point = point.assign_attrs(settings=json.dumps(settings))
    return records.to_result(point)
