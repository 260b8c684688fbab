"""The table of a matrix, whose rows may differ in length and whose entries may be complex."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..unpacking import Text
from ..vocabulary.numerals import is_entry
from .lines import filled_lines, layout, split
from .table import Table
from .trees import tree_table

BLANKS = ("", "-", "–", "—", ".", "*")

_PART = r"(?i)re|real|im|imag|imaginary"
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"


def matrix_table(content: Text | list | dict, skip_rows: frozenset[int]) -> Table:
    if isinstance(content, Text):
        return _text_table(content, skip_rows)
    return tree_table(_with_complex_entries(content), skip_rows)


def filled_cells(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell not in BLANKS]


def counts_sites(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or 1, 2, 3."""
    cells = [cell.removesuffix(".0") for cell in filled_cells(cells)]
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _with_complex_entries(tree: Any, depth: int = 0) -> Any:
    """JSON has no complex numbers, so people write [1, 2], or use the keys "real" and "imag"."""
    if isinstance(tree, dict):
        parts = {key[:2].lower(): key for key in tree if re.fullmatch(_PART, key)}
        rest = {k: _with_complex_entries(v) for k, v in tree.items() if k not in parts.values()}
        of_numbers = all(type(tree[key]) in (list, int, float) for key in parts.values())
        if len(parts) < 2 or not of_numbers:
            return tree | rest
        real, imaginary = (np.array(tree[parts[part]], float) for part in ("re", "im"))
        if real.shape != imaginary.shape:
            raise ValueError("the real and the imaginary part differ in shape: give both whole.")
        whole = (real + 1j * imaginary).tolist()
        return rest | {"matrix": whole} if real.ndim else whole
    if isinstance(tree, list) and depth < 2:
        return [_with_complex_entries(entry, depth + 1) for entry in tree]
    is_pair = isinstance(tree, list) and [type(part) in (int, float) for part in tree] == [True] * 2
    return complex(*tree) if is_pair else tree


def _with_compact_entries(lines: list[str]) -> list[str]:
    """Lines in which Fortran's (1.0, 2.0), MATLAB's 1 + 2i and a bare i are single cells."""
    text = "\n".join(lines)
    pair = rf"\((?=[^()\n]*\.) *([-+]?{_DECIMAL}) *, *\+?(-?{_DECIMAL}) *\)"
    text = re.sub(pair, r"\1+\2j", text)
    text = re.sub(rf"(?<=[\d.]) *([-+]) +({_DECIMAL}) ?\*?([ijI]|im)\b", r"\1\2j", text)
    if re.search(r"(?<![\w.])-i\b", text):  # otherwise i is a label
        text = re.sub(r"(?<![^\s,;])i(?![^\s,;])", "+i", text)
    return text.split("\n")


def _text_table(text: Text, skip_rows: frozenset[int]) -> Table:
    """The lines from the first to the last that look like rows. All others are notes."""
    lines, _ = filled_lines(text._replace(lines=_with_compact_entries(text.lines)), skip_rows)
    separator = (layout(lines, text.separator, is_entry) or (text.separator or " ",))[0]
    filled = [line for line in lines if line.body]
    rows = [split(line.body, separator) for line in filled]
    if separator == " " and rows:
        rows = _join_numbered_labels(rows)

    def is_row(index: int) -> bool:
        row = rows[index]
        if is_entry(row[0]) or row[0] in BLANKS:
            return _count(row) > 0 and not _is_sentence(row)
        if len(row) == 1:
            return re.fullmatch(r"[-+(]?\d\S*", row[0]) is not None  # a damaged number
        return _count(row) > 1 and "=" not in filled[index].body and not _is_sentence(row[1:])

    found = list(filter(is_row, range(len(rows))))
    if not found:
        raise ValueError("no line holds a row of numbers: give one row of the matrix on each.")
    start, stop = found[0], found[-1] + 1
    if not is_entry(rows[stop - 1][0]) and rows[stop - 1][0] not in BLANKS:
        # The shortest row of a triangle has a label and one number.
        start -= start > 0 and _is_short_row(rows[start - 1]) and _count(rows[start]) == 2
        stop += stop < len(rows) and _is_short_row(rows[stop]) and _count(rows[stop - 1]) == 2
    places = [line.number for line in filled[start:stop]]
    table = Table(rows[start:stop], places, text.place_word, [], separator=separator)
    inside = set(places)
    table.notes = list(text.notes)
    for line in lines:
        note = line.note(text.place_word)
        table.notes.append(note._replace(text=line.comment) if line.number in inside else note)
    for above in rows[max(start - 2, 0) : start]:
        if len(above) >= len(places) and (not table.names or filled_cells(above)[1:]):
            table.names = above
    return table


def _join_numbered_labels(rows: list[list[str]]) -> list[list[str]]:
    """Make one cell of each of "BChl 1", "BChl 2" and so on, at the start of rows."""
    stem = rows[-1][0]
    numbered = [row[1] for row in rows if row[0] == stem and len(row) > 2 and is_entry(row[2])]
    if is_entry(stem) or len(numbered) < 2 or not counts_sites(numbered):
        return rows
    joined = (re.sub(rf"(?<!\S)({re.escape(stem)}) (?=\d)", r"\1_", " ".join(row)) for row in rows)
    return [row.split() for row in joined]


def _count(row: Sequence[str]) -> int:
    return sum(map(is_entry, row))


def _ends_in_number(row: Sequence[str]) -> bool:
    return is_entry(next((cell for cell in reversed(row) if cell not in BLANKS), ""))


def _is_short_row(row: Sequence[str]) -> bool:
    return _ends_in_number(row) and _count(row) == 1 and "=" not in "".join(row)


def _is_sentence(row: Sequence[str]) -> bool:
    return sum(cell.isalpha() and not is_entry(cell) for cell in row) >= _count(row)
