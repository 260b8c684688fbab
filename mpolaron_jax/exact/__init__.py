"""Independent references. They share only baths and models with the variational solver."""

from .bethe import bethe_ansatz
from .diagonalisation import diagonalise
from .renormalisation import nrg

__all__ = ["bethe_ansatz", "diagonalise", "nrg"]


def __dir__() -> list[str]:
    return __all__
