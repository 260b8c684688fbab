"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .evolutions import evolution
from .states import convergence, displacements, entropy, overview, weights, wigner
from .sweeps import sweep

__all__ = [
    "convergence",
    "displacements",
    "entropy",
    "evolution",
    "overview",
    "sweep",
    "weights",
    "wigner",
]


def __dir__() -> list[str]:
    return __all__
