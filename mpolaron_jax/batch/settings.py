"""The solver's settings: checked before any work starts, and as plain data."""

from typing import Any

import jax
import numpy as np

from .._checks import choice, count
from ..models import Model
from ..solve.ground_state import MAX_STEPS, checked_polarons, seed_of
from ..solve.result import Settings

_PLAIN = ("n_polarons", "search", "effort", "max_steps", "compress")


def checked_settings(
    model: Model,
    n_polarons: int = 8,
    key: Any = None,
    search: str = "growth",
    effort: int = 1,
    max_steps: int = MAX_STEPS,
    compress: bool = True,
) -> Settings:
    """The settings that `ground_state` would report for these arguments."""
    return Settings(
        n_polarons=checked_polarons("n_polarons", n_polarons, model),
        seed=seed_of(key),
        effort=count("effort", effort, 10_000),
        search=choice("search", search, ("growth", "nodes")),
        compress=bool(compress),
        max_steps=count("max_steps", max_steps, 10_000_000),
    )


def describe_settings(settings: Settings) -> dict[str, Any]:
    plain = {name: getattr(settings, name) for name in _PLAIN}
    return plain | {"seed": np.asarray(settings.seed).tolist()}


def rebuild_settings(description: dict[str, Any]) -> Settings:
    seed = jax.device_put(np.array(description["seed"], dtype=np.uint32))
    return Settings(seed=seed, **{name: description[name] for name in _PLAIN})


def solver_arguments(description: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `ground_state` that give these settings."""
    key = np.array(description["seed"], dtype=np.uint32)
    return {name: description[name] for name in _PLAIN} | {"key": key}
