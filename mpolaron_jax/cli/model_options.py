"""The options that describe a model, in flags and in run files.

A model is a flat dict of them. Those of the table [baths.NAME] go by the names NAME.OPTION.
"""

from collections.abc import Mapping
from typing import Any

from ..kinds import options
from ..kinds.options import COLUMN, FILE, MATRIX, NUMBER, NUMBERS, SWITCH, TEXT, WHOLE, Option
from ..kinds.quantities import OPERATOR

SPIN = {
    "delta": Option(NUMBERS, "X", "the tunnelling (required); for spins, X or X,X,...", "deltas"),
    "epsilon": Option(
        NUMBERS, "X", "the bias. Left out, the state is symmetric; 0 lets it break that", "epsilons"
    ),
}
SYSTEM = {
    "system": Option(
        TEXT,
        "WORD",
        "spin (default), spins, exciton or ring; in a run file also two-baths, general",
    ),
    "n_spins": Option(WHOLE, "N", "spins: how many, unless delta lists them"),
    "ising": Option(options.NUMBER_OR_MATRIX, "X", "spins: K for every pair, or a file with K_ij"),
    "separate_baths": Option(SWITCH, "", "spins: give each its own copy of the bath"),
    "n_sites": Option(WHOLE, "N", "ring: the number of sites"),
    "hopping": Option(NUMBER, "X", "ring: the hopping t"),
    "energies": Option(NUMBERS, "X", "ring: the site energies, one or X,X,... (default: 0)"),
    "hamiltonian": Option(MATRIX, "FILE", "exciton: site energies and couplings, or one triangle"),
}
HAMILTONIAN_FILE = {
    "hamiltonian_unit": Option(TEXT, "UNIT", "as --unit, for the Hamiltonian's file"),
    "hamiltonian_decimal": Option(TEXT, "MARK", "as --decimal"),
    "hamiltonian_sheet": Option(options.SHEET, "SHEET", "as --sheet"),
    "hamiltonian_skip_rows": Option(options.WHOLES, "N,N,...", "as --skip-rows"),
}
POWER_LAW = {
    "alpha": Option(NUMBER, "X", "the dissipation strength"),
    "s": Option(NUMBER, "X", "the exponent (default: 1, Ohmic)"),
    "omega_c": Option(NUMBER, "X", "the cutoff frequency (default: 1)"),
    "cutoff": Option(TEXT, "SHAPE", "hard (default), exponential or gaussian"),
}
LORENTZIAN = {
    "density": Option(TEXT, "WORD", "drude-lorentz or brownian"),
    "reorganisation_energy": Option(NUMBER, "X", "its strength; also scales a bath from a file"),
    "gamma": Option(NUMBER, "X", "the relaxation rate, or the width of the peak"),
    "omega_0": Option(NUMBER, "X", "brownian: the frequency of the vibration"),
}
MODES = {
    "frequencies": Option(NUMBERS, "X,X,...", "of each mode", needs=("couplings", "huang_rhys")),
    "couplings": Option(NUMBERS, "X,X,...", "the coupling g of each", rivals=("huang_rhys",)),
    "huang_rhys": Option(NUMBERS, "X,X,...", "or the Huang-Rhys factor of each"),
}
BATH_FILE = {
    "bath": Option(FILE, "FILE", "a table of frequencies and values: text, JSON, NumPy or Excel"),
    "meaning": Option(
        TEXT,
        "WORD",
        "what the values are (required). A density: J, J/pi, J/omega, 'J/(pi omega)' or "
        "huang-rhys-density. Modes: coupling, huang-rhys or reorganisation-energy",
    ),
    "unit": Option(
        TEXT, "UNIT", "the file's unit, if its header names none: cm^-1, eV, meV, K, GHz, THz, ..."
    ),
    "value_unit": Option(TEXT, "UNIT", "the unit of the values, if their label is not understood"),
    "column": Option(COLUMN, "COLUMN", "the column of values, by name or counted from 1"),
    "frequency_column": Option(COLUMN, "COLUMN", "the column of frequencies, likewise"),
    "decimal": Option(TEXT, "MARK", "'.' or ',', where 1,234 could be either"),
    "sheet": Option(options.SHEET, "SHEET", "the sheet of an .xlsx, or the array of an .npz"),
    "skip_rows": Option(options.WHOLES, "N,N,...", "the lines to leave out, counted from 1"),
}
UNITS = {
    "to_unit": Option(
        TEXT, "UNIT", "the unit of all other numbers and the results (default: that of the files)"
    ),
}
GRIDS = {
    "wilson": Option(WHOLE, "N", "solve on N modes of a Wilson grid", rivals=("linear",)),
    "Lambda": Option(NUMBER, "X", "the ratio of that grid (default: 2)", needs=("wilson",)),
    "corrected": Option(SWITCH, "", "undo its change to an Ohmic alpha", needs=("wilson",)),
    "linear": Option(WHOLE, "N", "solve on N modes of a linear grid"),
    "omega_max": Option(NUMBER, "X", "the top of either grid", needs=("wilson", "linear")),
}
BATH = POWER_LAW | LORENTZIAN | MODES | BATH_FILE | GRIDS

# What only a run file can give.
PLACING = {"on": Option(options.PLACES), "operator": Option(MATRIX)}
PARITY = {"parity": Option(MATRIX)}

JUMP = {
    "operator": Option(OPERATOR),
    "rate": Option(NUMBER, rivals=("lifetime",)),
    "lifetime": Option(NUMBER),
    "file": Option(FILE),
}
OPEN = {
    "open": Option(SWITCH, "", "follow the baths' memory, and not polarons; implied by the rest"),
    "decay": Option(NUMBER, "X", "a spin's rate of decay from up to down"),
    "dephasing": Option(NUMBER, "X", "its rate of pure dephasing"),
    "jumps": Option(options.tables_of(JUMP, "a jump")),
}
OPEN_BATH = {"temperature": Option(NUMBER), "rotating": Option(OPERATOR, rivals=tuple(PLACING))}
NAMED_BATH = BATH | PLACING | OPEN_BATH

MODEL = OPEN | SPIN | SYSTEM | HAMILTONIAN_FILE | PARITY | UNITS | BATH | PLACING
GROUPS = {
    "the spin": SPIN,
    "other systems": SYSTEM | HAMILTONIAN_FILE,
    "a power-law bath": POWER_LAW,
    "a Drude-Lorentz or Brownian bath": LORENTZIAN,
    "a few modes": MODES,
    "a bath from a file": BATH_FILE | UNITS,
    "a grid of modes in place of the continuum": GRIDS,
}


def files_in(given: Mapping[str, Any], known: Any = MODEL | NAMED_BATH) -> dict[str, str]:
    """Those of the options that name a file, also within lists of tables."""
    files = {}
    for name, value in given.items():
        wanted = known[name.rpartition(".")[2]].type
        if isinstance(value, str) and wanted in options.WITH_FILES:
            files[name] = value
        for index, table in enumerate(value if wanted.entries else ()):
            files |= {f"{name}.{index}.{k}": x for k, x in files_in(table, wanted.entries).items()}
    return files


def bath_tables(given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each bath, by the prefix of their names. That of [model] has none."""
    tables: dict[str, dict[str, Any]] = {}
    for name, value in given.items():
        bath, dot, option = name.rpartition(".")
        if option in NAMED_BATH:
            tables.setdefault(bath + dot, {})[option] = value
    if "hamiltonian" in given and "bath" not in given and "hamiltonian_unit" not in given:
        tables.get("", {}).pop("unit", None)  # the one file that it can mean is the Hamiltonian's
    return {prefix: table for prefix, table in tables.items() if table}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
