"""Ground states, dynamics and spectra of a quantum system coupled to bosonic baths, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from . import observables, systems
from ._support.status import Status
from .ansatz.expansion import Ansatz, Expansion, Parity
from .ansatz.nodes import BiasedNodeForm, NodeForm
from .ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from .baths.base import Bath, Modes, Sum
from .baths.function import FromFunction
from .baths.lorentzian import Brownian, DrudeLorentz
from .baths.power_law import PowerLaw
from .baths.quadrature.grids import linear, logarithmic
from .baths.tabulated import Tabulated
from .ground.converge import Convergence, converge
from .ground.dress import Dressed, dress
from .ground.ground_state import ground_state
from .ground.minimise import minimise
from .ground.refine import refine
from .ground.result import Result
from .ground.transition import Transition, locate_transition
from .interop.environments import from_qutip, to_qutip
from .models.open_system import OpenSystem
from .models.spin_boson import SpinBoson
from .models.system_bath import SystemBath
from .numerics.float32 import with_float64
from .observables import variance
from .reading.read_bath import read_bath
from .reading.units import convert_units
from .variational.energy import energy, shifted_energy

if TYPE_CHECKING:
    from . import batch, exact, plot
    from .batch import load, save, sweep
    from .dynamics import (
        Correlation,
        Evolution,
        Pulse,
        SteadyState,
        converge_evolution,
        correlation,
        evolve,
        steady_state,
    )
    from .reading.hamiltonians import read_hamiltonian
    from .spectra import (
        Absorption,
        Emission,
        PowerSpectrum,
        Scattering,
        Susceptibility,
        absorption,
        emission,
        power_spectrum,
        scattering,
        susceptibility,
    )

__version__ = "0.1.0"

__all__ = [
    "Absorption",
    "Ansatz",
    "Bath",
    "BiasedMultiPolaron",
    "BiasedNodeForm",
    "Brownian",
    "Convergence",
    "Correlation",
    "Dressed",
    "DrudeLorentz",
    "Emission",
    "Evolution",
    "Expansion",
    "FromFunction",
    "Modes",
    "MultiPolaron",
    "NodeForm",
    "OpenSystem",
    "Parity",
    "PowerLaw",
    "PowerSpectrum",
    "Pulse",
    "Result",
    "Scattering",
    "SpinBoson",
    "Status",
    "SteadyState",
    "Sum",
    "Susceptibility",
    "SystemBath",
    "Tabulated",
    "Transition",
    "absorption",
    "batch",
    "converge",
    "converge_evolution",
    "convert_units",
    "correlation",
    "dress",
    "emission",
    "energy",
    "evolve",
    "exact",
    "from_qutip",
    "ground_state",
    "linear",
    "load",
    "locate_transition",
    "logarithmic",
    "minimise",
    "observables",
    "plot",
    "power_spectrum",
    "read_bath",
    "read_hamiltonian",
    "refine",
    "save",
    "scattering",
    "shifted_energy",
    "steady_state",
    "susceptibility",
    "sweep",
    "systems",
    "to_qutip",
    "variance",
    "with_float64",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# These bring heavy or optional libraries, so each is loaded from its module when it is first used.
_LAZY = {
    "batch": ("load", "save", "sweep"),
    "dynamics": (
        "Correlation",
        "Evolution",
        "Pulse",
        "SteadyState",
        "converge_evolution",
        "correlation",
        "evolve",
        "steady_state",
    ),
    "exact": (),
    "reading.hamiltonians": ("read_hamiltonian",),
    "plot": (),
    "spectra": (
        "Absorption",
        "Emission",
        "PowerSpectrum",
        "Scattering",
        "Susceptibility",
        "absorption",
        "emission",
        "power_spectrum",
        "scattering",
        "susceptibility",
    ),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name == module or name in names:
            loaded = importlib.import_module(f"{__name__}.{module}")
            return loaded if name == module else getattr(loaded, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
