"""Independent references. They share only baths and models with the variational solver."""

from .diagonalisation import diagonalise

__all__ = ["diagonalise"]
