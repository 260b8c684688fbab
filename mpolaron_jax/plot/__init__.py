"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .evolutions import evolution
from .spectra import spectrum
from .states import convergence, displacements, entropy, overview, weights, wigner
from .sweeps import sweep

__all__ = [
    "convergence",
    "displacements",
    "entropy",
    "evolution",
    "overview",
    "spectrum",
    "sweep",
    "weights",
    "wigner",
]


def __dir__() -> list[str]:
    return __all__
