"""States as named arrays. The names here belong to the file format, and never change."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..ansatz.expansion import Ansatz, Expansion, Parity
from ..ansatz.nodes import BiasedNodeForm, NodeForm
from ..ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from ..ansatz.reading import anchor_of
from ..baths.base import Modes
from ..models.base import Model
from ..models.discrete import Anchor, bath_sizes

STATE = {
    "state_weights": ("term",),
    "state_displacements": ("term", "mode"),
    "state_vectors": ("term", "level"),
    "state_parity": ("level", "level_2"),
    "state_parity_signs": ("mode",),
    "state_anchor": ("anchor",),
    "mode_frequencies": ("mode",),
    "mode_couplings": ("mode",),
    "mode_bath": ("mode",),
}
_NODE_FORMS: dict[str, tuple[type[Ansatz], tuple[str, ...]]] = {
    "NodeForm": (NodeForm, ("weights", "nodes", "delta_r", "sign")),
    "BiasedNodeForm": (BiasedNodeForm, ("weights", "nodes", "chi", "epsilon_tilde")),
}
_POLARONS: dict[type, str] = {
    MultiPolaron: "MultiPolaron",
    BiasedMultiPolaron: "BiasedMultiPolaron",
}


def state_arrays(state: Ansatz, modes: Modes, model: Model) -> dict[str, Any]:
    """The state in the general form, and the modes that it refers to. It may be traced."""
    terms, sizes = state.expand(modes), bath_sizes(model)
    arrays = {
        "state_weights": terms.weights,
        "state_displacements": terms.displacements,
        "state_vectors": terms.vectors,
        "mode_frequencies": modes.frequencies,
        "mode_couplings": modes.couplings,
        "mode_bath": np.repeat(np.arange(len(sizes)), sizes),
    }
    if terms.parity is not None:
        arrays["state_parity"] = terms.parity.system
        arrays["state_parity_signs"] = jnp.broadcast_to(terms.parity.signs, modes.n_modes)
    if (anchor := anchor_of(state)) is not None:
        arrays["state_anchor"] = anchor.value
    return arrays


def describe_ansatz(state: Ansatz, keep: Callable[[Any], Any] | None = None) -> dict[str, Any]:
    """The kind of state, and a node form's parameters. `keep` describes those, if not as lists."""
    for kind, (cls, names) in _NODE_FORMS.items():
        if type(state) is not cls:
            continue
        fields = {name: getattr(state, name) for name in names}
        if keep is not None:
            return {"kind": kind} | {name: keep(value) for name, value in fields.items()}
        # A refinement may take a scale below zero, which would be refused on loading.
        with contextlib.suppress(ValueError):
            cls(**fields)
            return {"kind": kind} | {n: np.asarray(value).tolist() for n, value in fields.items()}
    return {"kind": _POLARONS.get(type(state), "Expansion")}


def rebuild_state(
    ansatz: Mapping[str, Any], arrays: Mapping[str, Any], model: Model | None = None
) -> Ansatz:
    """A state that was stored without an anchor is anchored to `model`."""
    if ansatz["kind"] in _NODE_FORMS:
        cls, names = _NODE_FORMS[ansatz["kind"]]
        return cls(**{name: ansatz[name] for name in names})
    weights, displacements = arrays["state_weights"], arrays["state_displacements"]
    entries = _unpadded(arrays.get("state_anchor"))
    anchor = model if entries is None else Anchor(entries)
    if ansatz["kind"] == "MultiPolaron":
        return MultiPolaron(weights, displacements, arrays["state_parity"][0, 1], anchor=anchor)
    if ansatz["kind"] == "BiasedMultiPolaron":
        rows = weights.reshape(2, -1)
        return BiasedMultiPolaron(rows, displacements.reshape(*rows.shape, -1), anchor=anchor)
    parity = None
    if _unpadded(arrays.get("state_parity")) is not None:
        parity = Parity(arrays["state_parity"], arrays["state_parity_signs"])
    return Expansion(weights, displacements, arrays["state_vectors"], parity, anchor=anchor)


def _unpadded(array: Any) -> Any:
    """A sweep fills with NaN what a point lacks."""
    if not isinstance(array, np.ndarray):
        return array
    present = array[~np.isnan(array)]
    return present if present.size else None
