"""Multi-polaron ground states of a quantum system coupled to bosonic baths, on JAX."""

from .ansatz.expansion import Ansatz, Expansion, Parity
from .ansatz.nodes import BiasedNodeForm, NodeForm
from .ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from .baths.base import Modes
from .baths.power_law import PowerLaw
from .baths import *  # noqa: F403
from .observables import *  # noqa: F403
from .functional import energy
from .models import SpinBoson, SystemBath
from .solve.converge import Convergence, converge
from .solve.custom import refine
from .solve.float32 import with_float64
from .solve.ground_state import ground_state
from .solve.result import Result, Status

__version__ = "0.1.0"

__all__ = [
    "Ansatz",
    "BiasedMultiPolaron",
    "BiasedNodeForm",
    "Expansion",
    "Modes",
    "MultiPolaron",
    "NodeForm",
    "Parity",
    "PowerLaw",
    "SpinBoson",
    "SystemBath",
    "energy",
]


def __getattr__(name: str) -> object:
    import importlib

    if name in ("exact", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in ("sweep", "save", "load"):
        return getattr(importlib.import_module(f"{__name__}.batch"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
