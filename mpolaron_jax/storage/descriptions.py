"""Models as plain data, for JSON. The names here belong to the file format, and never change."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support.checks import is_traced
from ..baths.base import Bath, Modes, Sum
from ..baths.lorentzian import Brownian, DrudeLorentz
from ..baths.power_law import PowerLaw
from ..baths.tabulated import Tabulated
from ..models.base import Model
from ..models.discrete import discretise
from ..models.spin_boson import SpinBoson
from ..models.system_bath import SystemBath

LONG = 256  # arrays with more entries than this can be kept out of the text

# Each kind's class, and the public arguments of its constructor.
_BATHS: dict[str, tuple[type[Bath], tuple[str, ...]]] = {
    "Modes": (Modes, ("frequencies", "couplings")),
    "PowerLaw": (PowerLaw, ("alpha", "s", "omega_c", "cutoff", "n_modes")),
    "DrudeLorentz": (DrudeLorentz, ("reorganisation_energy", "gamma")),
    "Brownian": (Brownian, ("reorganisation_energy", "omega_0", "gamma")),
    "Tabulated": (Tabulated, ("frequencies", "values")),
}
_KINDS = {cls: kind for kind, (cls, _) in _BATHS.items()}

Description = dict[str, Any]


def describe_model(
    model: Model, long: Callable[[np.ndarray], Any] = np.ndarray.tolist
) -> Description:
    """A bath of a kind that the format lacks becomes its modes.

    `long` describes long arrays, and traced ones.
    """
    rates = functools.cache(lambda: discretise(model).tunnelling)

    def plain(value: Any) -> Any:
        if value is None or isinstance(value, str):
            return value
        if np.iscomplexobj(value):
            return {"real": plain(value.real), "imaginary": plain(value.imag)}
        if is_traced(value):
            return long(value)
        array = np.asarray(value)
        return long(array) if array.size > LONG else array.tolist()

    def describe(bath: Bath, index: int) -> Description:
        if type(bath) is Sum:
            return {"kind": "Sum", "parts": [describe(part, index) for part in bath.parts]}
        if type(bath) not in _KINDS:
            modes = bath.discretise(rates()[index])
            bath = Modes(modes.frequencies, modes.couplings)
        kind = _KINDS[type(bath)]
        return {"kind": kind} | {name: plain(getattr(bath, name)) for name in _BATHS[kind][1]}

    baths = [describe(bath, index) for index, bath in enumerate(model.baths)]
    if isinstance(model, SpinBoson):
        spin = {"delta": plain(model.delta), "epsilon": plain(model.epsilon)}
        return {"kind": "SpinBoson", **spin, "bath": baths[0]}
    pairs = zip(
        model.operators if is_traced(model) else np.asarray(model.operators), baths, strict=True
    )
    return {
        "kind": "SystemBath",
        "hamiltonian": plain(model.hamiltonian),
        "couplings": [{"operator": plain(operator), "bath": bath} for operator, bath in pairs],
        "parity": plain(getattr(model, "parity", None))
        if not is_traced(model)
        else getattr(model, "parity", None),
    }


def rebuild_model(model: Description, baths: list[Bath] | None = None) -> Model:
    """The described model, or the same system with other baths."""
    if model["kind"] == "SpinBoson":
        bath = baths[0] if baths else _rebuild_bath(model["bath"])
        return SpinBoson(model["delta"], bath, model["epsilon"])
    if model["kind"] != "SystemBath":
        raise ValueError(f"{model['kind']!r} is no kind of model.")
    operators = [_matrix(pair["operator"]) for pair in model["couplings"]]
    baths = baths or [_rebuild_bath(pair["bath"]) for pair in model["couplings"]]
    return SystemBath(
        _matrix(model["hamiltonian"]), list(zip(operators, baths, strict=True)), model["parity"]
    )


def _matrix(entries: Any) -> Any:
    if not isinstance(entries, dict):
        return entries
    xp: Any = jnp if is_traced(entries) else np
    return xp.asarray(entries["real"]) + 1j * xp.asarray(entries["imaginary"])


def _rebuild_bath(bath: Description) -> Bath:
    if bath["kind"] == "Sum":
        return Sum(map(_rebuild_bath, bath["parts"]))
    cls, names = _BATHS[bath["kind"]]
    return cls(**{name: bath[name] for name in names})


def checksum(array: np.ndarray) -> Description:
    """Sums that tell arrays apart, and that another machine's round-off leaves almost alone."""
    weights = 1 + np.arange(array.size) * 0.6180339887498949 % 1
    positive, negative = (np.maximum(sign * array.ravel(), 0) for sign in (1, -1))
    sums = [float(np.sum(weights * part)) for part in (positive, negative)]
    return {"shape": list(array.shape), "checksum": sums}


def difference(old: Any, new: Any, name: str) -> str | None:
    """In words, the first place where two descriptions differ by more than round-off."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        pairs = [(old[key], new[key], key) for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if all(isinstance(entry, float) for entry in old + new):
            return None if _close(old, new) else f"other {name}"
        pairs = [(a, b, name) for a, b in zip(old, new, strict=True)]
    elif old == new or (isinstance(old, float) and isinstance(new, float) and _close(old, new)):
        return None
    elif isinstance(old, dict) or isinstance(new, dict):
        return f"another {name}"
    else:
        return f"{name} = {old!r:.60}, not {new!r:.60}"
    return next(filter(None, (difference(*pair) for pair in pairs)), None)


def _close(old: Any, new: Any) -> bool:
    floor = 1e-14 * np.max(np.abs(np.nan_to_num(old, posinf=0, neginf=0)), initial=0)
    return np.allclose(old, new, rtol=1e-12, atol=floor, equal_nan=True)


def outline(value: Any) -> str:
    """A description in one short line."""
    if isinstance(value, dict) and "shape" in value:
        return f"[{' x '.join(map(str, value['shape']))} numbers]"
    if isinstance(value, dict):
        shown = {name: part for name, part in value.items() if name != "kind" and part is not None}
        parts = ", ".join(f"{name}={outline(part)}" for name, part in shown.items())
        return f"{value.get('kind', '')}({parts})"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return f"[{', '.join(map(outline, value))}]"
    if isinstance(value, list):
        return outline({"shape": np.shape(value)})
    return f"{value:.10g}" if isinstance(value, float) else str(value)
