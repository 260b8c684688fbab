"""What a sweep solves at one point. With `flat`, this is all that the layer knows of the solver.

A point's settings are plain data: those of `io.settings`, and any of `_EXTRAS` that are asked for.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._support.checks import positive
from ..ground.converge import FEWEST, converge
from ..ground.dress import checked_modes, dress
from ..ground.ground_state import MAX_STEPS, checked_polarons, checked_settings, ground_state
from ..models.base import Model
from ..storage.settings import describe_settings, solver_arguments

Settings = dict[str, Any]
Options = tuple[tuple[str, Any], ...]

_EXTRAS = ("rtol", "max_polarons", "dress")
_MAX_POLARONS = 64
# The arguments that `converge` does not take, with the values at which they ask for nothing.
_NOT_WITH_RTOL = {
    "n_polarons": None,
    "search": "growth",
    "max_steps": MAX_STEPS,
    "compress": True,
    "restarts": 1,
}

_dressable: set[Hashable] = set()


class Problem(NamedTuple):
    model: Model
    settings: Settings


def checked_problem(model: Model, **arguments: Any) -> Problem:
    """From the solver's arguments as `mp.sweep` takes them."""
    rtol, most, dressing = (arguments.pop(name) for name in _EXTRAS)
    extras: Settings = {"dress": True} if dressing else {}
    if rtol is None:
        if most is not None:
            raise ValueError("max_polarons needs rtol: for a fixed number, give n_polarons.")
        given = {name: value for name, value in arguments.items() if value is not None}
        settings = describe_settings(checked_settings(model, **given))
        if dressing:
            _check_dressing(model, settings["n_polarons"])
        return Problem(model, settings | extras)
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
    return Problem(model, settings | limits | extras)


def _check_dressing(model: Model, n_polarons: int) -> None:
    """Once for each shape, and for the fewest terms that so many polarons can be: with a parity."""
    if (size := (shape_of(model), n_polarons)) not in _dressable:
        kets = model.n_levels * n_polarons
        checked_modes(None, model, kets // 2, kets)
        _dressable.add(size)


def shape_of(model: Model) -> Hashable:
    leaves, structure = jax.tree.flatten(model)
    return structure, *((np.shape(leaf), np.iscomplexobj(leaf)) for leaf in leaves)


def setting_of(argument: str) -> str:
    return "seed" if argument == "key" else argument


def can_batch(settings: Settings) -> bool:
    """`converge` loops on the host, and one dressing can fill a device's memory."""
    return not any(name in settings for name in _EXTRAS)


def key(settings: Settings) -> np.ndarray:
    return solver_arguments(settings)["key"]


def options(settings: Settings) -> Options:
    """The solver's arguments but the key, in a form that can be hashed."""
    arguments = solver_arguments(settings) | {n: settings[n] for n in _EXTRAS if n in settings}
    return tuple(sorted(item for item in arguments.items() if item[0] != "key"))


def solve(model: Model, key: Any, options: Options) -> Any:
    arguments = dict(options)
    if "rtol" in arguments:
        taken = {name: arguments[name] for name in ("effort", *_EXTRAS) if name in arguments}
        return converge(model, key=key, progress=False, **taken)
    dressing = arguments.pop("dress", False)
    result = ground_state(model, key=key, progress=False, **arguments)
    return dress(result, progress=False) if dressing else result
