"""Stage 3: which columns of a table hold the frequencies and the values."""

import re

import numpy as np

from .._support.errors import ArgumentValueError
from .refusals import MEND_ROW, literal, refusal
from .tables.table import SAMPLE, Table
from .units import ALSO_NAMES, parse_unit, plain
from .vocabulary.labels import VALUES, parse_label, quantity, words_in
from .vocabulary.meanings import Meaning
from .vocabulary.notes import Note
from .vocabulary.numerals import FIRST_MODE, counts_up, is_number, rough_floats

_MOST_LISTED = 12  # columns in a message
_SPARSEST_COUNT = 3  # a list of modes may keep only every third, each with its number
_EVEN_STEPS = 1e-6  # relative: what a grid that was printed to seven digits keeps


def pick_columns(
    table: Table, meaning: Meaning, frequency: int | str | None, value: int | str | None
) -> tuple[int, int]:
    """The indices of the frequencies and of the values."""
    numeric = table.numeric_columns()
    if len(numeric) < 2:
        raise ValueError(
            "the table needs a frequency and a value: two columns, without complex numbers."
        )
    first = None if frequency is None else _find(table, "frequency_column", frequency, numeric)
    second = None
    if value is not None:
        second = _find(table, "column", value, [i for i in numeric if i != first])
    kinds = [quantity(name) if table.labelled else "" for name in table.names]
    data = [i for i in numeric if not _numbers_rows(table, i, kinds[i])]
    if first is None:
        first = _frequencies(table, meaning, kinds, [i for i in data if i != second], second)
    if second is not None:
        return first, second
    others = [i for i in data if i != first]
    if len(others) > 1 and others[0] < first and not kinds[others[0]]:
        others = others[1:] if counts_up(table.cells(others[0], SAMPLE)) else others
    if len(others) > 1:
        raise refusal(
            f"there are several columns of values beside the frequencies in column {first + 1}",
            f"pick one of {literal(_listed(table, others))} with the option $column.",
        )
    if not others or kinds[others[0]] == "frequency":
        problem = f"none of the columns {_listed(table, numeric)} looks like the values"
        raise refusal(problem, "pick one with the option $column.")
    return first, others[0]


def _frequencies(
    table: Table, meaning: Meaning, kinds: list[str], among: list[int], values: int | None
) -> int:
    """The column of frequencies `among` those that are free: by its name, or else the first."""

    def ask(problem: str) -> ValueError:
        listed = literal(_listed(table, table.numeric_columns()))
        mend = f"say which of {listed} holds the frequencies with the option $frequency_column."
        return refusal(problem, mend)

    def is_energy(index: int) -> bool:
        unit = parse_label(table.names[index]).unit if table.labelled else None
        return unit is not None and unit.power == 1

    for index in among:
        if kinds[index] == "frequency":
            return index
    if values is not None and kinds[values] == "frequency":
        raise ask(f"column is {_listed(table, [values])}, which is named like the frequencies")
    free = [i for i in among if kinds[i] not in VALUES]
    if not free or (values is None and len(among) < 2):
        raise ask("no column is left for the frequencies once row numbers and values are set aside")
    first = free[0]
    counts = counts_up(table.cells(first, SAMPLE))
    # "w", "f" and "E" also name a weight or an energy of the mode, so a first column comes first.
    named = [i for i in free if kinds[i] == "energy" or is_energy(i)]
    if named and (named[0] == first or (counts and len(among) + (values is not None) > 2)):
        return named[0]
    if named and kinds[named[0]] == "energy" and values is not None:
        if all(cell.isdigit() for cell in table.cells(first, SAMPLE)) and is_energy(named[0]):
            return named[0]
        if meaning.power or not is_energy(named[0]):
            raise ask(f"column {named[0] + 1} is named like the frequencies, but is not the first")
    if first != among[0]:
        raise ask(f"the first column is named {table.names[among[0]]!r}, like the values")
    if named and meaning.power == 0 and is_energy(named[0]) and values != named[0]:
        return named[0]  # the values are pure numbers, so this column cannot hold them
    if counts and values is not None and _may_number_rows(table, meaning, first, values):
        raise ask(f"column {first + 1} may only number the rows")
    if values is not None and values < first and not (table.labelled and table.names[first]):
        raise ask(f"column is {values + 1}, where the frequencies usually are")
    if not (table.labelled and any(table.names)):
        perhaps = [quantity(name) for name in table.names]
        if perhaps[first] in VALUES and "frequency" in perhaps:
            raise ask(f"{table.names[first]!r} above the first column may be its label")
        for note in filter(_names_values_first, table.notes):
            raise ask(f"{note} names the values before the frequencies")
    return first


def _names_values_first(note: Note) -> bool:
    if re.search(r"(?i)\b(?:of|vs|versus|against|for|from|at|by|with|over)\b|[=:]", note.text):
        return False
    bare = re.sub(r"(?<=\S)\(.*?\)|/\S+", "", note.text)
    kinds = [quantity(word) for word in words_in(bare)]
    return "frequency" in kinds and any(k in VALUES for k in kinds[: kinds.index("frequency")])


def _may_number_rows(table: Table, meaning: Meaning, index: int, values: int) -> bool:
    """Whether 1, 2, 3 beside a third column may be no frequencies. A density's often are."""
    others = [i for i in table.numeric_columns() if i not in (index, values)]
    if not others or meaning.discrete:
        return bool(others)
    # The next column could be the frequencies only if it rises all the way, which J seldom does.
    steps = np.diff(rough_floats(table.cells(others[0])))
    whole = all(cell.isdigit() for cell in table.cells(index, SAMPLE))
    even = np.allclose(steps[:SAMPLE], steps[:1], rtol=_EVEN_STEPS, atol=0)
    return others[0] < values and not np.any(steps <= 0) and (whole or even)


def _numbers_rows(table: Table, index: int, kind: str) -> bool:
    """Whether a column's label and cells make it a counter."""
    name, cells = table.names[index], table.cells(index, SAMPLE)
    if not (kind == "counter" or (table.labelled and any(table.names) and not name)):
        return False
    numbers = rough_floats([cell for cell in cells if is_number(cell)])
    if np.any(numbers % 1 != 0) or parse_label(name).spelling:
        return False
    # Under "mode", whole numbers such as 250 and 1400 may well be the frequencies.
    sure = re.search(r"(?i)n[or]\b|num|id|index|#|row", name) or counts_up(cells)
    small = index == 0 and numbers.max() < _SPARSEST_COUNT * len(table.rows) + FIRST_MODE
    return bool(sure or small or len(table.numeric_columns()) > 2)


def _listed(table: Table, indices: list[int]) -> str:
    shown = [f"{i + 1} ({table.names[i]!r})" if table.names[i] else f"{i + 1}" for i in indices]
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED - 1 : -1] = ["..."]
    return ", ".join(shown)


def _find(table: Table, option: str, wanted: int | str, among: list[int]) -> int:
    text, names = str(wanted).strip(), table.names
    found = (
        [i for i in among if text == str(i + 1)]
        or [i for i in among if text and text == names[i]]
        or [i for i in among if text and text == re.split(r"\s*[\[(]", names[i])[0]]
    )
    if len(found) != 1:
        problem = f"is {wanted!r}, but must be one of {_listed(table, among)}, counted from 1."
        raise ArgumentValueError(option, problem)
    return found[0]


def read_unit_cells(table: Table) -> None:
    """Turn a column that repeats a unit in every row into a label or a note."""
    numeric, width = table.numeric_columns(), len(table.names)
    widest = max(map(len, table.rows))
    found = {}
    for index in (i for i in range(widest) if i not in numeric):
        name = table.names[index] if index < width and table.labelled else ""
        cells = table.cells(index)
        declared = "unit" in words_in(name) or "units" in words_in(name)
        units = {cell for cell in set(cells) if _is_unit(cell)} if declared or not name else set()
        # Among other labels, "K" or the symmetry "au" is a label too.
        surely = (
            index > numeric[0]
            and units
            and (units - ALSO_NAMES - {"au"} or set(cells) <= {*units, ""})
        )
        if declared or surely or units == set(cells):
            usual = next((cell for cell in cells if cell in units), cells[0])
            for row in (row for row, cell in enumerate(cells) if cell != usual):
                raise refusal(
                    f"{table.where(row)} has the unit {cells[row]!r} where "
                    f"{table.where(cells.index(usual))} has {usual!r}",
                    MEND_ROW,
                )
            found[index] = name, usual
    for index, (name, unit) in found.items():
        before = [i for i in numeric if i < index]
        alone = len(found) == 1 and index > numeric[-1] and name
        if len(words_in(name)) > 1 or alone or not before:
            table.notes.append(Note(f"column {index + 1}", f"{name or 'unit'}: {unit}"))
        else:
            table.notes.append(Note(f"column {index + 1}", f"column {before[-1] + 1}: [{unit}]"))


def _is_unit(cell: str) -> bool:
    unit = parse_unit(plain(cell))
    return unit is not None and bool(unit.base) and cell != "s"
