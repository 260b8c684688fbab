"""The solver's settings as plain data."""

from typing import Any

import jax
import numpy as np

from ..ground.settings import Settings

_PLAIN = ("n_polarons", "search", "effort", "max_steps", "compress")


def describe_settings(settings: Settings) -> dict[str, Any]:
    plain = {name: getattr(settings, name) for name in _PLAIN}
    # Left out when it is 1, as in files from before it existed.
    plain |= {"restarts": settings.restarts} if settings.restarts > 1 else {}
    return plain | {"seed": np.asarray(settings.seed).tolist()}


def rebuild_settings(description: dict[str, Any]) -> Settings:
    seed = jax.device_put(np.array(description["seed"], dtype=np.uint32))
    return Settings(seed=seed, **_plain(description))


def solver_arguments(description: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `ground_state` that give these settings."""
    key = np.array(description["seed"], dtype=np.uint32)
    return _plain(description) | {"key": key}


def _plain(description: dict[str, Any]) -> dict[str, Any]:
    return {name: description[name] for name in (*_PLAIN, "restarts") if name in description}
