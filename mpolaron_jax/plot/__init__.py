"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .evolutions import evolution
from .open_systems import correlation, steady_state
from .spectra import spectrum
from .states import convergence, displacements, entropy, overview, weights, wigner
from .sweeps import sweep

__all__ = [
    "convergence",
    "correlation",
    "displacements",
    "entropy",
    "evolution",
    "overview",
    "spectrum",
    "steady_state",
    "sweep",
    "weights",
    "wigner",
]


def __dir__() -> list[str]:
    return __all__
