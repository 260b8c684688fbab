"""Real-time dynamics."""

from .correlation import correlation
from .evolve import evolve
from .open.evolve import steady_state
from .open.results import Correlation, SteadyState
from .polarons.converge import converge_evolution
from .pulse import Pulse
from .result import Evolution

__all__ = [
    "Correlation",
    "Evolution",
    "Pulse",
    "SteadyState",
    "converge_evolution",
    "correlation",
    "evolve",
    "steady_state",
]
