"""Real-time dynamics."""

from .correlation import correlation
from .evolve import evolve
from .polarons.converge import converge_evolution
from .result import Evolution

__all__ = ["Evolution", "converge_evolution", "correlation", "evolve"]
