"""The options that `mpolaron solve` and a sweep's TOML file share."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class Option(NamedTuple):
    kind: type
    placeholder: str
    help: str


SPIN = {
    "delta": Option(float, "X", "the tunnelling (required)"),
    "epsilon": Option(
        float, "X", "the bias. Left out, the state is symmetric; with 0 it may break the symmetry"
    ),
}
POWER_LAW = {
    "alpha": Option(float, "X", "the dissipation strength (required, unless --bath is given)"),
    "s": Option(float, "X", "the exponent (default: 1, Ohmic)"),
    "omega_c": Option(float, "X", "the cutoff frequency (default: 1)"),
    "cutoff": Option(str, "SHAPE", "hard (default) or exponential"),
}
BATH_FILE = {
    "bath": Option(str, "FILE", "a text, CSV or JSON table of frequencies and values"),
    "meaning": Option(
        str,
        "WORD",
        "what the values are (required). A density: J, J/pi or huang-rhys-density. "
        "Modes: coupling, huang-rhys or reorganisation-energy",
    ),
    "unit": Option(
        str, "UNIT", "the file's unit, if its header names none: cm^-1, eV, meV, K, GHz, THz, ..."
    ),
    "to_unit": Option(
        str, "UNIT", "the unit of delta, epsilon and the results (default: that of the file)"
    ),
    "column": Option(str, "COLUMN", "the column of values, by name or counted from 1"),
    "frequency_column": Option(str, "COLUMN", "the column of frequencies, likewise"),
    "decimal": Option(str, "MARK", "'.' or ',', where 1,234 could be either"),
    "reorganisation_energy": Option(float, "X", "scale the bath to this reorganisation energy"),
}
WILSON = {
    "wilson": Option(int, "N", "solve on N modes of a Wilson grid, and not in the continuum"),
    "Lambda": Option(float, "X", "the ratio of that grid (default: 2)"),
    "corrected": Option(bool, "", "undo the grid's change to an Ohmic alpha (0.894 at Lambda 2)"),
}
MODEL = SPIN | POWER_LAW | BATH_FILE | WILSON
SOLVER = {
    "polarons": Option(int, "N", "coherent states for each spin (default: 8)"),
    "effort": Option(int, "N", "how hard to search: 0 a draft, 1 the default, 10 thorough"),
    "seed": Option(int, "N", "the seed of the search (default: 0)"),
    "search": Option(str, "WORD", "growth (default), or nodes for the paper's first step"),
    "max_steps": Option(int, "N", "the most steps in any one refinement"),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that names the known word nearest to a misspelt one, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""
