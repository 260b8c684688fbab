"""A bath from a file, once the user has said what its numbers mean."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._support.checks import choice, require_x64
from ..baths.base import Modes, record_source
from ..baths.tabulated import Tabulated, clashing_rows
from .numerals import decimal_mark, is_number, to_floats
from .sources import Source
from .tables import Table, read_table
from .units import checked_unit, convert_units, units_in

# For each meaning of a value y: the bath it gives, the power of energy in y, and its J or g.
_MEANINGS: dict[str, tuple[type[Modes] | type[Tabulated], int, Callable]] = {
    "J": (Tabulated, 1, lambda omega, y: y),
    "J/pi": (Tabulated, 1, lambda omega, y: np.pi * y),
    "huang-rhys-density": (Tabulated, -1, lambda omega, y: np.pi * omega**2 * y),
    "coupling": (Modes, 1, lambda omega, y: y),
    "huang-rhys": (Modes, 0, lambda omega, y: omega * np.sqrt(y)),
    "reorganisation-energy": (Modes, 1, lambda omega, y: np.sqrt(omega * y)),
}
MEANINGS = tuple(_MEANINGS)

_FREQUENCY = re.compile(r"\W*(?:omega|ω|freq|wavenumber)", re.IGNORECASE)
_SHORT = re.compile(r"\W*(?:w|nu|ν|f)(?![a-z])", re.IGNORECASE)
_VALUE = re.compile(r"\W*(?:coupling|huang|lambda|λ|spectral|[gjs](?![a-z]))", re.IGNORECASE)
_COUNTER = re.compile(r"\W*(?:[ijkn]|id|idx|index|no|nr|mode|number)?\W*", re.IGNORECASE)


def read_bath(
    path: str | os.PathLike[str],
    *,
    meaning: str,
    unit: str | None = None,
    to_unit: str | None = None,
    column: int | str | None = None,
    frequency_column: int | str | None = None,
    decimal: str | None = None,
) -> Modes | Tabulated:
    """Read frequencies and one column of values from a text, CSV or JSON file.

    The file may have up to 100 MB and two million lines.

    Args:
        path: the file.
        meaning: what the values are. For a `Tabulated` density: "J" = π Σ g² δ(ω − ω_k), "J/pi",
            or "huang-rhys-density" = J/(πω²). For `Modes`: "coupling" = g, "huang-rhys" = g²/ω²,
            or "reorganisation-energy" = g²/ω. Here g multiplies an operator whose eigenvalues are
            1 apart, σz/2 or a projector. A coupling to σz itself is half of g.
        unit: the unit of the file (see `convert_units`), if its header does not name it.
        to_unit: the unit of the bath that is returned. By default, that of the file's frequencies.
        column: the column of values, by name or counted from 1. Needed if there are several.
        frequency_column: the same for the frequencies. By default the column whose name says so,
            or else the first.
        decimal: "." or ",", for a file in which 1,234 could be either.

    Raises:
        ValueError: in one line, which names the place in the file and the mend.
    """
    require_x64()
    meaning = _checked_meaning(meaning)
    unit = None if unit is None else checked_unit("unit", unit)
    to_unit = None if to_unit is None else checked_unit("to_unit", to_unit)
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    kind, power, to_ours = _MEANINGS[meaning]
    try:
        table = read_table(Path(path).expanduser())
        columns = _columns(table, frequency_column, column)
        omega, values = _numbers(table, columns, decimal)
        _check_rows(table, omega, values, meaning)
        factors = _unit_factors(table, columns, power, unit, to_unit)
        if kind is Modes:
            omega, values = omega[omega > 0], values[omega > 0]
        omega, values = omega * factors[0], values * factors[1] ** power
        bath = kind(omega, to_ours(omega, values))
        source = Source(str(path), len(omega), columns[0] + 1, columns[1] + 1, to_unit or unit)
        record_source(bath, source)
        return bath
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _checked_meaning(meaning: object) -> str:
    spelt = str(meaning).lower().replace("_", "-").replace("π", "pi").replace("niz", "nis")
    return choice("meaning", {m.lower(): m for m in MEANINGS}.get(spelt, meaning), MEANINGS)


def _columns(table: Table, frequency: int | str | None, value: int | str | None) -> tuple[int, int]:
    """The indices of the frequencies and of the values."""
    names, sample = table.names, table.rows[:100]
    numeric = [
        i for i in range(len(names)) if any(is_number(row[i]) for row in sample if i < len(row))
    ]
    if len(numeric) < 2:
        raise ValueError("the table needs two columns of numbers, a frequency and a value.")

    def listed(indices: list[int]) -> str:
        shown = [f"{i + 1} ({names[i]!r})" if names[i] else f"{i + 1}" for i in indices]
        return ", ".join(shown if len(shown) <= 12 else [*shown[:11], "...", shown[-1]])

    def find(option: str, wanted: int | str, among: list[int]) -> int:
        text = str(wanted).strip()
        found = [i for i in among if text == str(i + 1)] or [
            i for i in among if text and text in (names[i], re.split(r"\s*[\[(]", names[i])[0])
        ]
        if len(found) != 1:
            raise ValueError(
                f"{option} is {wanted!r}, but must be one of {listed(among)}, counted from 1."
            )
        return found[0]

    # A named column that counts the rows is neither a frequency nor a value.
    data = [i for i in numeric if not (any(names) and _counts_rows(names[i], sample, i))]
    data = data if len(data) >= 2 else numeric
    if frequency is not None:
        first = find("frequency_column", frequency, numeric)
    else:
        # "w" and "f" are also names for a weight, so they count only after the name of a value.
        short = [i for i in data if _SHORT.match(names[i]) and _VALUE.match(names[data[0]])]
        first = ([i for i in data if _FREQUENCY.match(names[i])] + short + data)[0]
    if value is not None:
        return first, find("column", value, [i for i in numeric if i != first])
    others = [i for i in data if i != first]
    if len(others) > 1:
        raise ValueError(
            f"there are several columns of values beside the frequencies in column {first + 1}: "
            f"pick one of {listed(others)} with the option column."
        )
    return first, others[0]


def _counts_rows(name: str, rows: Sequence[Sequence[str]], index: int) -> bool:
    whole = all(row[index].isdigit() for row in rows if index < len(row))
    return whole and _COUNTER.fullmatch(name) is not None and name != "J"


def _numbers(table: Table, columns: tuple[int, int], decimal: str | None) -> np.ndarray:
    cells = [row[i] if i < len(row) else "" for row in table.rows for i in columns]

    def where(index: int) -> str:
        return table.where(index // 2)

    mark = decimal or decimal_mark(cells, table.separator, where)
    return to_floats(cells, mark, where).reshape(-1, 2).T


def _check_rows(table: Table, omega: np.ndarray, values: np.ndarray, meaning: str) -> None:
    def refuse(bad: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            raise ValueError(f"{table.where(row)} has {problem.format(omega[row], values[row])}")

    refuse(
        omega < 0,
        "the negative frequency {0:g}, as a thermalised bath has, and such a bath has no ground "
        "state: use the bath at zero temperature.",
    )
    if meaning != "coupling":
        refuse(
            values < 0, f"the value {{1:g}}, but {meaning} cannot be negative: if noise, make it 0."
        )
    if not meaning.startswith("huang-rhys"):  # g = ω √S is 0 at ω = 0, whatever S
        refuse(
            (omega == 0) & (values != 0),
            "the value {1:g} at frequency 0, so the polaron shift diverges: make it 0, or take "
            "the row out.",
        )
    if not omega.any():
        raise ValueError("every frequency is 0: check which column holds them.")
    if _MEANINGS[meaning][0] is Tabulated:
        if len(omega) < 2:
            raise ValueError(f"one row is no table of {meaning}: give more, or another meaning.")
        if clash := clashing_rows(omega, values):
            raise ValueError(
                f"{table.where(clash[0])} and {table.where(clash[1])} give different values at "
                f"the frequency {omega[clash[0]]:g}: keep one of them."
            )


def _unit_factors(
    table: Table, columns: tuple[int, int], power: int, unit: str | None, to_unit: str | None
) -> tuple[float, float]:
    """What takes the energy unit of the frequencies, and that of the values, to `to_unit`."""
    labels = [table.names[i] for i in columns]
    stated = units_in(labels[0]) or ([] if unit else units_in(table.caption))
    of_values = units_in(labels[1]) if power else []
    if unit is None and (len(stated) > 1 or len(of_values) > 1):
        raise ValueError(
            f"the header names several units ({', '.join(stated + of_values)}): label each column "
            "as in 'omega [eV]', or give the option unit if one unit holds for both."
        )
    if unit and stated and unit not in stated:
        raise ValueError(
            f"the header gives the frequencies in {stated[0]}, but unit is {unit}: leave unit out, "
            "or use to_unit to convert the bath."
        )
    brackets = [re.findall(r"\[(.+?)\]|\s\((\D+?)\)", label)[-1:] for label in labels]
    tags = ["".join(found[0]) if found else "" for found in brackets]
    foreign = any(tag and not units_in(label) for tag, label in zip(tags, labels, strict=True))
    if unit is None and power == 1 and foreign and all(tags) and tags[0] != tags[1]:
        raise ValueError(
            f"the columns are in {tags[0]!r} and {tags[1]!r}, which cannot be converted: give the "
            "option unit if one unit holds for both, or else convert one column."
        )
    source = unit or next(iter(stated + ([] if tags[0] else of_values)), None)
    if source is None:
        if to_unit is not None:
            raise ValueError(
                f"the file names no known unit to convert to {to_unit} from: give the option unit."
            )
        return 1.0, 1.0
    target = to_unit or source
    return convert_units(1.0, source, target), convert_units(
        1.0, of_values[0] if len(of_values) == 1 else source, target
    )
