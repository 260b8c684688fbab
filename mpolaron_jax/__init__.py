"""Multi-polaron ground states of a quantum system coupled to bosonic baths, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from . import observables, systems
from .ansatz.expansion import Ansatz, Expansion, Parity
from .ansatz.nodes import BiasedNodeForm, NodeForm
from .ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from .baths.base import Modes, Sum
from .baths.environments import from_qutip, to_qutip
from .baths.function import FromFunction
from .baths.grids import linear, logarithmic
from .baths.lorentzian import Brownian, DrudeLorentz
from .baths.power_law import PowerLaw
from .baths.reading import read_bath
from .baths.tabulated import Tabulated
from .baths.units import convert_units
from .functional import energy
from .models import SpinBoson, SystemBath
from .observables import variance
from .solve.converge import Convergence, converge
from .solve.custom import refine
from .solve.float32 import with_float64
from .solve.ground_state import ground_state
from .solve.result import Result, Status
from .solve.transition import Transition, locate_transition

if TYPE_CHECKING:
    from . import batch, exact, plot
    from .batch import load, save, sweep

__version__ = "0.1.0"

__all__ = [
    "Ansatz",
    "BiasedMultiPolaron",
    "BiasedNodeForm",
    "Brownian",
    "Convergence",
    "DrudeLorentz",
    "Expansion",
    "FromFunction",
    "Modes",
    "MultiPolaron",
    "NodeForm",
    "Parity",
    "PowerLaw",
    "Result",
    "SpinBoson",
    "Status",
    "Sum",
    "SystemBath",
    "Tabulated",
    "Transition",
    "batch",
    "converge",
    "convert_units",
    "energy",
    "exact",
    "from_qutip",
    "ground_state",
    "linear",
    "load",
    "locate_transition",
    "logarithmic",
    "observables",
    "plot",
    "read_bath",
    "refine",
    "save",
    "sweep",
    "systems",
    "to_qutip",
    "variance",
    "with_float64",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    """Load the parts that bring heavy or optional libraries when they are first used."""
    if name in ("batch", "exact", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in ("sweep", "save", "load"):
        return getattr(importlib.import_module(f"{__name__}.batch"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
