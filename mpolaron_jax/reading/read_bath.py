"""A bath from a file, once the user has said what its numbers mean."""

import os
from collections.abc import Iterable

import numpy as np

from .._support.checks import choice, require_x64
from ..baths.base import Modes, record_source
from ..baths.tabulated import Tabulated, warn_of_extension
from .columns import pick_columns, read_unit_cells
from .refusals import naming
from .rows import bath_rows, numbers
from .scales import Column, bath_scales
from .sources import Source, SourceColumn
from .tables.table import Table, checked_rows
from .tables.text import text_table
from .tables.trees import tree_table
from .units import Unit, optional_unit
from .unpacking import Text, unpack
from .vocabulary.labels import quantity
from .vocabulary.meanings import MEANINGS, checked_meaning

__all__ = ["MEANINGS", "read_bath"]

_LONG_ROW = 6  # numbers. Two unlabelled rows this long are the frequencies and the values


def read_bath(
    path: str | os.PathLike[str],
    *,
    meaning: str,
    unit: str | None = None,
    to_unit: str | None = None,
    column: int | str | None = None,
    frequency_column: int | str | None = None,
    decimal: str | None = None,
    value_unit: str | None = None,
    sheet: int | str | None = None,
    skip_rows: int | Iterable[int] | None = None,
) -> Modes | Tabulated:
    """Read frequencies and one column of values from text, CSV, JSON, .npy, .npz, .xlsx or .gz.

    A file is refused if it says something of the two columns that may change their numbers and is
    not understood. It may have up to 100 MB, also once unpacked, and two million lines.

    Args:
        path: the file.
        meaning: what the values are. For a `Tabulated` density: "J" = π Σ g² δ(ω − ω_k), "J/pi",
            "J/omega", "J/(pi omega)", or "huang-rhys-density" = J/(πω²). For `Modes`:
            "coupling" = g, "huang-rhys" = g²/ω², or "reorganisation-energy" = g²/ω. Here g
            multiplies an operator whose eigenvalues are 1 apart, σz/2 or a projector. A coupling
            to σz itself is half of g.
        unit: the unit of the frequencies (see `convert_units`), and of values that name no other
            unit that is known.
        to_unit: the unit of the bath that is returned. By default, that of the file's frequencies,
            without any power of ten.
        column: the column of values, by name or counted from 1. Needed if there are several.
        frequency_column: the same for the frequencies. By default the column whose name says so,
            or else the first.
        decimal: "." or ",", for a file in which 1,234 could be either.
        value_unit: the unit of the values, in place of a label that is not understood. For pure
            numbers it is "1" or a power of ten.
        sheet: the sheet of an .xlsx or the array of an .npz file, by name or counted from 1.
        skip_rows: the line or lines to leave out, counted from 1 as in the messages.

    Returns:
        The bath. Its `source` prints as one line with the columns, the units and the rows left out.

    Raises:
        ValueError: in one line, which names the place in the file and the mend.

    Warns:
        UserWarning: if the line from ω = 0 to a table's first row carries over a tenth of the
            reorganisation energy, or if `unit` overrules an unknown unit of the values alone.
    """
    require_x64()
    kind = checked_meaning(meaning)
    given, target = optional_unit("unit", unit), optional_unit("to_unit", to_unit)
    given_for_values = optional_unit("value_unit", value_unit, kind.power)
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    skip = checked_rows(skip_rows)
    insisting = "frequency_column" if frequency_column is None else ""
    with naming(path):
        table = _read_table(unpack(path, sheet), skip)
        columns = pick_columns(table, kind, frequency_column, column)
        read_unit_cells(table)
        omega, values = numbers(table, columns, decimal)
        of_frequencies = Column("frequencies", columns[0], 1, "unit", given, insisting)
        of_values = Column("values", columns[1], kind.power, "value_unit", given_for_values)
        scales = bath_scales(table, kind, of_frequencies, of_values, target)
        omega, values, rounded = bath_rows(table, omega, values, kind)
        with np.errstate(over="ignore", invalid="ignore"):  # the bath refuses what is not finite
            omega = omega * scales.frequency_factor
            values = kind.to_ours(omega, values * scales.value_factor)
        bath = Modes(omega, values) if kind.discrete else Tabulated(omega, values)

    def described(index: int, unit: Unit | None) -> SourceColumn:
        label = table.names[index] if table.labelled else ""
        return SourceColumn(index + 1, label, None if unit in (None, Unit("")) else str(unit))

    source = Source(
        path=str(path),
        meaning=kind.name,
        rows=len(omega),
        frequencies=described(columns[0], scales.frequency_unit),
        values=described(columns[1], scales.value_unit),
        unit=scales.unit,
        left_out=tuple(sorted(table.left_out)),
        rounded=tuple(rounded),
        place_word=table.place_word,
    )
    record_source(bath, source)
    if isinstance(bath, Tabulated):
        warn_of_extension(bath, str(path), stacklevel=3)
    return bath


def _read_table(content: Text | list | dict, skip: frozenset[int]) -> Table:
    table = text_table(content, skip) if isinstance(content, Text) else tree_table(content, skip)
    if not table.rows:
        raise ValueError("the table holds nothing but totals.")
    table.leave_out_sums()
    table.check_widths(exact=table.separator in ("", " "))
    unnamed = not (table.labelled and any(table.names))
    if len(table.rows) == 2 and len(table.rows[0]) == len(table.rows[1]):
        # All frequencies in one row and all values in the next, as np.savetxt([ω, g]) writes.
        named = table.numeric_columns()[:1] == [1] and "frequency" in map(quantity, table.cells(0))
        if unnamed and (named or len(table.numeric_columns()) == len(table.names) >= _LONG_ROW):
            pairs = list(zip(*table.rows, strict=True))
            table.names, table.labelled = list(pairs.pop(0)) if named else ["", ""], True
            table.rows, table.places, table.place_word = pairs, range(1, len(pairs) + 1), "entry"
    return table
