"""A user's state, or a result, as an `Expansion` on the modes of a model."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._support.checks import is_traced
from .._support.report import Report
from ..baths.quadrature.rules import carry_over
from ..models.base import Model, checked_model
from ..models.discrete import Anchor, DiscreteModel, discretise, discretise_at
from .expansion import Ansatz, Expansion, unfold

_SAME_MODES = 1e-9  # frequencies this close, relatively, differ only by round-off


def read(state: Ansatz, model: Model) -> tuple[Expansion, DiscreteModel]:
    """The state, unfolded, and the model on the quadrature that the state was made for.

    Nothing is interpolated, so use this for every quantity that is summed over the modes. The
    weights are NaN if that quadrature does not resolve the model's baths.
    """
    _require_ansatz(state)
    discrete, fits = discretise_at(model, anchor_of(state))
    terms = expand_on(state, discrete)
    return eqx.tree_at(lambda t: t.weights, terms, terms.weights * _nan_unless(fits)), discrete


def expand_on(state: Ansatz, model: Model | DiscreteModel) -> Expansion:
    """A state on a model's own modes, unfolded, and checked to fit the model."""
    _require_ansatz(state)
    if not isinstance(model, DiscreteModel):
        state, model = carried_to(state, checked_model(model)), discretise(model)
    modes = model.modes
    expansion = state.expand(modes)
    if not isinstance(expansion, Expansion):
        raise TypeError(f"{type(state).__name__}.expand must return an mp.Expansion.")
    _require_size("modes", expansion.displacements.shape[-1], modes.n_modes)
    _require_size("levels", expansion.vectors.shape[-1], model.n_levels)
    return unfold(expansion)


def carried_to(state: Ansatz, model: Model, *, strict: bool = True) -> Ansatz:
    """The same state, with its displacements interpolated to the model's own quadrature.

    If the state's quadrature does not resolve the model's baths, the displacements are NaN.
    Without `strict` they are kept even so, as a rough start for a search.
    """
    new = discretise(model)

    def carry(part: Any) -> Any:
        if not _is_anchored(part):
            return part
        if not new.has_quadrature:
            return eqx.tree_at(lambda part: part.anchor, part, new.anchor)
        old, fits = discretise_at(model, part.anchor)
        _require_size("modes", part.displacements.shape[-1], new.modes.n_modes)
        rows = part.displacements.reshape(-1, new.modes.n_modes)
        pieces = jnp.split(rows, np.cumsum(new.bath_sizes)[:-1], axis=1)
        for b, (before, after) in enumerate(zip(old.baths, new.baths, strict=True)):
            same = jnp.allclose(before.frequencies, after.frequencies, rtol=_SAME_MODES, atol=0)
            pieces[b] = jax.lax.cond(same, lambda f, *_: f, carry_over, pieces[b], before, after)
        moved = jnp.hstack(pieces).reshape(part.displacements.shape)
        moved = moved * _nan_unless(fits) if strict else moved
        return eqx.tree_at(lambda p: (p.displacements, p.anchor), part, (moved, new.anchor))

    return jax.tree.map(carry, state, is_leaf=_is_anchored)


def takes_results(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of `(state, model, …)` take `(result, …)` too, batched or not."""

    @functools.wraps(function)
    def wrapper(state: Any, *args: Any, **kwargs: Any) -> Any:
        if "model" in kwargs:
            args = (kwargs.pop("model"), *args)
        if isinstance(state, Report):
            return _of_result(wrapper, state, args, kwargs)
        if not args:
            raise TypeError(f"{function.__name__} takes a state and its model, or a result.")
        value = function(state, *args, **kwargs)
        if not is_traced((value, state, args[0])) and np.isnan(value).any():
            _require_fit(state, args[0])
        return value

    return wrapper


def _of_result(function: Callable[..., Any], result: Any, args: tuple, kwargs: dict) -> Any:
    if not hasattr(result, "state"):
        if len(args) + len(kwargs) == 0 and hasattr(result, function.__name__):
            return getattr(result, function.__name__)
        if function.__name__ == "expect":
            return result.expect(*args, **kwargs)
        raise TypeError(
            f"{function.__name__} needs a sum of coherent states, which a {type(result).__name__} "
            "is not. For the state before dressing, pass its `bare`."
        )

    def of_one(state: Ansatz, model: Model) -> Any:
        given = bool(args) and isinstance(args[0], Model)
        return function(state, *(() if given else (model,)), *args, **kwargs)

    for _ in range(np.ndim(result.status)):
        of_one = eqx.filter_vmap(of_one)
    return of_one(result.state, result.model)


def _require_ansatz(state: Any) -> None:
    if not callable(getattr(state, "expand", None)):
        raise TypeError(
            f"state must be an ansatz, such as result.state, but got {type(state).__name__}."
        )


def _require_fit(state: Ansatz, model: Model) -> None:
    if not discretise_at(model, anchor_of(state))[1]:
        raise ValueError(
            "The state cannot be carried over to this model: it was found on a bath of another "
            "kind, or on modes that do not resolve this one. Solve this model with "
            "mp.ground_state(model, init=state), or use the model that the state was made for."
        )


def _require_size(what: str, has: int, needs: int) -> None:
    if has != needs:
        raise ValueError(
            f"The state has {has} {what} and the model has {needs}: "
            "use the model that the state was made for."
        )


def _nan_unless(fits: Any) -> Any:
    return jnp.where(fits, 1.0, jnp.nan)


def _is_anchored(part: Any) -> bool:
    return isinstance(getattr(part, "anchor", None), Anchor) and hasattr(part, "displacements")


def anchor_of(state: Ansatz) -> Anchor | None:
    """The anchor of the state, or of a state within it."""
    parts = jax.tree.leaves(state, is_leaf=_is_anchored)
    return next((part.anchor for part in parts if _is_anchored(part)), None)
