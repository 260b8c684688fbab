"""Ground states in the one general form that files hold, whatever the ansatz."""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._support.compiling import filter_jit, jit
from .._support.trees import take
from ..ansatz.expansion import Ansatz, Expansion, Parity
from ..ansatz.nodes import BiasedNodeForm, NodeForm
from ..ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from ..ansatz.reading import anchor_of
from ..baths.base import Modes
from ..ground.result import Result
from ..models.base import Model
from ..models.discrete import Anchor, bath_sizes
from .codec import Named, replaced
from .descriptions import with_baths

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


@filter_jit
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


def stored(result: Result) -> Result:
    """The result with named arrays in place of its state and its modes."""
    axes = np.ndim(result.status)
    arrays = over(axes, state_arrays)(result.state, result.modes, result.model)
    state = Named(arrays, ansatz=_ansatz(result.state, check=not axes))
    return replaced(result, state=state, modes=None)


def restored(result: Any) -> Result:
    """The reverse of `stored`."""
    axes, arrays = np.ndim(result.status), result.state
    modes = over(axes, Modes)(arrays["mode_frequencies"], arrays["mode_couplings"])
    if not fits(result):
        # The state means nothing on other modes, and a release may choose other quadratures.
        warnings.warn(
            "This result was solved on other modes than this release would choose for its bath, "
            "so its model now holds those modes in place of the spectral density.",
            stacklevel=5,
        )
        owners = np.asarray(arrays["mode_bath"])[(0,) * axes]
        baths = [take(modes, (..., np.flatnonzero(owners == bath))) for bath in np.unique(owners)]
        result = replaced(result, model=with_baths(result.model, baths))
    return replaced(result, state=over(axes, _state)(arrays, result.model), modes=modes)


def fits(result: Any) -> bool:
    """Whether a `stored` state is on the modes that this release gives its model."""
    present = over(np.ndim(result.status), _modes_of)(result.model)
    solved = np.isfinite(result.energy)
    pairs = ((present.frequencies, "mode_frequencies"), (present.couplings, "mode_couplings"))
    return all(
        new.shape == (old := np.asarray(result.state[name])).shape
        and np.allclose(np.asarray(new)[solved], old[solved], rtol=1e-8, atol=0)
        for new, name in pairs
    )


def over(axes: int, function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap` the constructors check no values, so a batch keeps its failed elements."""
    for _ in range(axes):
        function = eqx.filter_vmap(function)
    return function


@jit
def _modes_of(model: Model) -> Modes:
    return model.modes


def _ansatz(state: Ansatz, check: bool) -> dict[str, Any]:
    """The form of a state, and a node form's parameters."""
    for form, (cls, names) in _NODE_FORMS.items():
        if type(state) is cls:
            fields = {name: getattr(state, name) for name in names}
            # A refinement may take a scale below zero, which would be refused on loading.
            with contextlib.suppress(ValueError):
                if check:
                    cls(**fields)
                return {"form": form} | fields
    return {"form": _POLARONS.get(type(state), "Expansion")}


def _state(arrays: Mapping[str, Any], model: Model) -> Ansatz:
    """A state that was stored without an anchor is anchored to `model`."""
    form = arrays["ansatz"]["form"]
    if form in _NODE_FORMS:
        cls, names = _NODE_FORMS[form]
        return cls(**{name: arrays["ansatz"][name] for name in names})
    weights, displacements = arrays["state_weights"], arrays["state_displacements"]
    anchor = Anchor(arrays["state_anchor"]) if "state_anchor" in arrays else model
    if form == "MultiPolaron":
        return MultiPolaron(weights, displacements, arrays["state_parity"][0, 1], anchor=anchor)
    if form == "BiasedMultiPolaron":
        rows = weights.reshape(2, -1)
        return BiasedMultiPolaron(rows, displacements.reshape(*rows.shape, -1), anchor=anchor)
    parity = None
    if "state_parity" in arrays:
        parity = Parity(arrays["state_parity"], arrays["state_parity_signs"])
    return Expansion(weights, displacements, arrays["state_vectors"], parity, anchor=anchor)
