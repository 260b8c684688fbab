"""The kinds of calculation. Files, sweeps and the command line know them only through `Kind`."""

from .base import KINDS, Kind, Setup, declare, kind_named, kind_of
from .evolutions import Evolve
from .ground_states import GroundStates
from .spectra import Absorb, Emit, Fluctuate, Respond, Scatter
from .steady import Correlate, Steady

__all__ = ["DEFAULT", "KINDS", "Kind", "Setup", "declare", "kind_named", "kind_of"]

DEFAULT = declare(GroundStates())  # what a sweep calculates if it names nothing else
declare(Evolve())
declare(Steady())
declare(Correlate())
declare(Fluctuate())
declare(Respond())
declare(Scatter())
declare(Absorb())
declare(Emit())
