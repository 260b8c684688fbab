"""The options that flags and run files share.

A model is a flat dict of them. Those of the table [baths.NAME] go by the names NAME.OPTION.
"""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from . import values
from .values import COLUMN, FILE, MATRIX, NUMBER, NUMBERS, SWITCH, TEXT, WHOLE, Kind


class Option(NamedTuple):
    kind: Kind
    placeholder: str
    help: str


SPIN = {
    "delta": Option(NUMBERS, "X", "the tunnelling (required); for several spins, one or X,X,..."),
    "epsilon": Option(
        NUMBERS, "X", "the bias. Left out, the state is symmetric; with 0 it may break the symmetry"
    ),
}
SYSTEM = {
    "system": Option(
        TEXT,
        "WORD",
        "spin (default), spins, exciton or ring; in a run file also two-baths, general",
    ),
    "n_spins": Option(WHOLE, "N", "spins: how many, unless delta lists them"),
    "ising": Option(values.NUMBER_OR_MATRIX, "X", "spins: K for every pair, or a file with K_ij"),
    "separate_baths": Option(SWITCH, "", "spins: give each its own copy of the bath"),
    "n_sites": Option(WHOLE, "N", "ring: the number of sites"),
    "hopping": Option(NUMBER, "X", "ring: the hopping t"),
    "energies": Option(NUMBERS, "X", "ring: the site energies, one or X,X,... (default: 0)"),
    "hamiltonian": Option(MATRIX, "FILE", "exciton: site energies and couplings, or one triangle"),
}
HAMILTONIAN_FILE = {
    "hamiltonian_unit": Option(TEXT, "UNIT", "as --unit, for the Hamiltonian's file"),
    "hamiltonian_decimal": Option(TEXT, "MARK", "as --decimal"),
    "hamiltonian_sheet": Option(values.SHEET, "SHEET", "as --sheet"),
    "hamiltonian_skip_rows": Option(values.WHOLES, "N,N,...", "as --skip-rows"),
}
POWER_LAW = {
    "alpha": Option(NUMBER, "X", "the dissipation strength"),
    "s": Option(NUMBER, "X", "the exponent (default: 1, Ohmic)"),
    "omega_c": Option(NUMBER, "X", "the cutoff frequency (default: 1)"),
    "cutoff": Option(TEXT, "SHAPE", "hard (default) or exponential"),
}
LORENTZIAN = {
    "density": Option(TEXT, "WORD", "drude-lorentz or brownian"),
    "reorganisation_energy": Option(NUMBER, "X", "its strength; also scales a bath from a file"),
    "gamma": Option(NUMBER, "X", "the relaxation rate, or the width of the peak"),
    "omega_0": Option(NUMBER, "X", "brownian: the frequency of the vibration"),
}
MODES = {
    "frequencies": Option(NUMBERS, "X,X,...", "the frequency of each mode"),
    "couplings": Option(NUMBERS, "X,X,...", "the coupling g of each"),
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
    "sheet": Option(values.SHEET, "SHEET", "the sheet of an .xlsx, or the array of an .npz"),
    "skip_rows": Option(values.WHOLES, "N,N,...", "the lines to leave out, counted from 1"),
}
UNITS = {
    "to_unit": Option(
        TEXT, "UNIT", "the unit of all other numbers and the results (default: that of the files)"
    ),
}
GRIDS = {
    "wilson": Option(WHOLE, "N", "solve on N modes of a Wilson grid, and not in the continuum"),
    "Lambda": Option(NUMBER, "X", "the ratio of that grid (default: 2)"),
    "corrected": Option(SWITCH, "", "undo the grid's change to an Ohmic alpha (0.894 at Lambda 2)"),
    "linear": Option(WHOLE, "N", "solve on N modes of a linear grid"),
    "omega_max": Option(NUMBER, "X", "the top of either grid"),
}
BATH = POWER_LAW | LORENTZIAN | MODES | BATH_FILE | GRIDS

# What only a run file can give.
PLACING = {"on": Option(values.PLACES, "", ""), "operator": Option(MATRIX, "", "")}
PARITY = {"parity": Option(MATRIX, "", "")}

MODEL = SPIN | SYSTEM | HAMILTONIAN_FILE | PARITY | UNITS | BATH | PLACING
SOLVER = {
    "polarons": Option(WHOLE, "N", "coherent states for each level (default: 8)"),
    "effort": Option(WHOLE, "N", "how hard to search: 0 a draft, 1 the default, 10 thorough"),
    "seed": Option(WHOLE, "N", "the seed of the search (default: 0)"),
    "search": Option(TEXT, "WORD", "growth (default), or nodes for the paper's first step"),
    "max_steps": Option(WHOLE, "N", "the most steps in any one refinement"),
    "restarts": Option(WHOLE, "N", "independent searches, of which the lowest is kept"),
    "dress": Option(SWITCH, "", "add one and two bosons to each polaron, for two more digits"),
    "rtol": Option(
        NUMBER, "X", "add polarons until the system's averages are within X of their limits"
    ),
    "max_polarons": Option(WHOLE, "N", "where --rtol gives up (default: 64)"),
}


def kind_of(name: str) -> Kind:
    return (MODEL | SOLVER)[name.rpartition(".")[2]].kind


def chosen(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: given[name] for name in names if given.get(name) is not None}


def files_in(given: Mapping[str, Any]) -> dict[str, str]:
    """Those of the options that name a file."""
    texts = {name: value for name, value in given.items() if isinstance(value, str)}
    return {name: text for name, text in texts.items() if kind_of(name) in values.WITH_FILES}


def bath_tables(given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each bath, by the prefix of their names. That of [model] has none."""
    tables: dict[str, dict[str, Any]] = {}
    for name, value in given.items():
        bath, dot, option = name.rpartition(".")
        if option in BATH or option in PLACING:
            tables.setdefault(bath + dot, {})[option] = value
    if "hamiltonian" in given and "bath" not in given and "hamiltonian_unit" not in given:
        tables.get("", {}).pop("unit", None)  # the one file that it can mean is the Hamiltonian's
    return {prefix: table for prefix, table in tables.items() if table}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that names the known word nearest to a misspelt one, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""
