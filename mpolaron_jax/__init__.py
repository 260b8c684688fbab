"""Multi-polaron ground states of a quantum system coupled to bosonic baths, on JAX."""

from .ansatz.expansion import Ansatz, Expansion, Parity
from .ansatz.nodes import BiasedNodeForm, NodeForm
from .ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from .baths.base import Modes
from .baths.power_law import PowerLaw
from .functional import energy
from .models import SpinBoson, SystemBath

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
