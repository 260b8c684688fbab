"""Independent references. They share only baths and models with the variational solver."""

from .bethe import bethe_ansatz
from .diagonalisation import diagonalise
from .propagation import propagate
from .renormalisation import nrg

__all__ = ["bethe_ansatz", "diagonalise", "nrg", "propagate"]


def __dir__() -> list[str]:
    return __all__
