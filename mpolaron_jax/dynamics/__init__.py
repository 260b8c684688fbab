"""Real-time dynamics."""

from .converge import converge_evolution
from .correlation import correlation
from .evolve import evolve
from .result import Evolution

__all__ = ["Evolution", "converge_evolution", "correlation", "evolve"]
