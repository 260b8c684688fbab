"""A symmetric matrix from rows of cells: whole or as a triangle, with or without labels."""

import re
from collections.abc import Sequence

import numpy as np

from ..models.matrices import agree
from ..models.system_bath import MAX_LEVELS
from .lines import filled_lines, layout, split
from .numerals import decimal_mark, is_number, to_floats
from .tables import MEND_ROW, Table
from .unpacking import Text

_BLANKS = ("", "-", "–", "—", ".", "*")


def text_rows(text: Text, skip_rows: frozenset[int]) -> Table:
    """The lines from the first to the last that look like rows. All others are notes."""
    lines, _ = filled_lines(text, skip_rows)
    separator = (layout(lines, text.separator) or (text.separator or " ",))[0]
    filled = [line for line in lines if line.body]
    rows = [split(line.body, separator) for line in filled]
    if separator == " " and rows:
        rows = _join_numbered_labels(rows)

    def is_row(index: int) -> bool:
        row = rows[index]
        if is_number(row[0]) or row[0] in _BLANKS:
            return _count(row) > 0 and not _is_sentence(row)
        if len(row) == 1:
            return re.fullmatch(r"[-+(]?\d\S*", row[0]) is not None  # a damaged number
        return _count(row) > 1 and "=" not in filled[index].body and not _is_sentence(row[1:])

    found = list(filter(is_row, range(len(rows))))
    if not found:
        raise ValueError("no line holds a row of numbers: give one row of the matrix on each.")
    start, stop = found[0], found[-1] + 1
    if not is_number(rows[stop - 1][0]) and rows[stop - 1][0] not in _BLANKS:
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
        if len(above) >= len(places) and (not table.names or _filled(above)[1:]):
            table.names = above
    return table


def _join_numbered_labels(rows: list[list[str]]) -> list[list[str]]:
    """Make one cell of each of "BChl 1", "BChl 2" and so on, at the start of rows."""
    stem = rows[-1][0]
    numbered = [row[1] for row in rows if row[0] == stem and len(row) > 2 and is_number(row[2])]
    if is_number(stem) or len(numbered) < 2 or not _counts(numbered):
        return rows
    joined = (re.sub(rf"(?<!\S)({re.escape(stem)}) (?=\d)", r"\1_", " ".join(row)) for row in rows)
    return [row.split() for row in joined]


def _count(row: Sequence[str]) -> int:
    return sum(map(is_number, row))


def _ends_in_number(row: Sequence[str]) -> bool:
    return is_number(next((cell for cell in reversed(row) if cell not in _BLANKS), ""))


def _is_short_row(row: Sequence[str]) -> bool:
    return _ends_in_number(row) and _count(row) == 1 and "=" not in "".join(row)


def _is_sentence(row: Sequence[str]) -> bool:
    return sum(cell.isalpha() and not is_number(cell) for cell in row) >= _count(row)


def labels_and_numbers(table: Table) -> tuple[list[str], list[list[str]]]:
    """The labels of rows and columns, and the numbers of each row. `table` keeps their places."""
    names = [name for name in table.names if name]
    labels, rows = [], []
    for row in table.rows:
        words = 0
        while words < len(row) and not is_number(row[words]) and row[words] not in _BLANKS:
            words += 1
        # A damaged first number is no label.
        words = 0 if words and re.match(r"[-+(]?\d|#", row[0]) else words
        words = words if table.separator == " " else min(words, 1)
        labels.append(" ".join(row[:words]))
        rows.append(list(row[words:]))
    if 0 < sum(map(bool, labels[1:])) < len(labels) - 1 or (
        labels[0] and len(rows) > 1 and not labels[1] and not _counts(rows[0])
    ):
        first = next(i for i, label in enumerate(labels) if label)
        raise ValueError(
            f"{table.where(first)} has {labels[first]!r} where a number belongs: {MEND_ROW}"
        )
    _check_labels(table.names, labels)
    if _is_bordered(rows):
        raise ValueError(
            f"{table.where(0)} and the first column may number the sites: if so, leave that row "
            "out with the option skip_rows, and if not, label the rows."
        )
    for heading, numbered in ((0, 0), (0, 1), (1, 0), (1, 1)):
        if heading and not (_counts(rows[0]) or _filled(rows[0]) == [str(len(rows) - 1)]):
            continue
        body = rows[heading:]
        if numbered and not _counts([row[0] if row else "" for row in body]):
            continue
        body = [row[numbered:] for row in body]
        if body and _shape(body):
            table.places = table.places[heading:]
            return [*names, *labels], body
    counts = [len(_filled(row)) for row in rows]
    usual = max(set(counts), key=counts.count)
    odd = [i for i, count in enumerate(counts) if count != usual]
    if len(odd) == 1 and len(rows) > 2:
        raise ValueError(
            f"{table.where(odd[0])} has {counts[odd[0]]} numbers where the rest have {usual}: "
            + MEND_ROW
        )
    shown = ", ".join(map(str, counts[:12])) + ", ..." * (len(counts) > 12)
    raise ValueError(
        f"the {len(rows)} rows from {table.where(0)} on have {shown} numbers, which is neither a "
        "square nor a triangle with its diagonal: correct them, or leave out what is no part of "
        "the matrix with the option skip_rows."
    )


def _check_labels(names: list[str], labels: list[str]) -> None:
    """Where rows and columns share their labels, the two lists must be the same."""
    if not all(labels) or not set(labels) & set(names) or len(set(labels)) < len(labels):
        return
    if len(names) > len(labels) and names[0] not in labels:
        names = names[1:]  # the corner
    if names != labels and sorted(names) == sorted(labels):
        raise ValueError(
            "the rows and the columns are labelled in different orders: sort them alike."
        )
    if len(names) > len(labels) or names in ([*labels[1:], names[-1]], [names[0], *labels[:-1]]):
        raise ValueError(
            f"the {len(names)} columns are not labelled like the {len(labels)} rows with numbers: "
            "give every row, and the diagonal too."
        )


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell not in _BLANKS]


def _counts(cells: Sequence[str]) -> bool:
    cells = [cell.removesuffix(".0") for cell in _filled(cells)]
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _is_bordered(rows: list[list[str]]) -> bool:
    first = [row[0] if row else "" for row in rows]
    whole = all(cell.isdigit() for cell in first)
    return len(rows) > 3 and whole and first[0] == "0" and _counts(first) and rows[0] == first


def _shape(rows: list[list[str]]) -> str:
    size, counts = len(rows), [len(_filled(row)) for row in rows]
    shapes = {"full": [size] * size, "lower": [*range(1, size + 1)], "upper": [*range(size, 0, -1)]}
    return next((shape for shape, lengths in shapes.items() if counts == lengths), "")


def full_matrix(table: Table, rows: list[list[str]], decimal: str | None) -> np.ndarray:
    size, shape = len(rows), _shape(rows)
    if size > MAX_LEVELS:
        raise ValueError(f"the matrix has {size:,} levels, but may have at most {MAX_LEVELS}.")
    for index, row in enumerate(rows):
        places = np.flatnonzero([cell not in _BLANKS for cell in row])
        if np.ptp(places) >= len(places):
            raise ValueError(f"{table.where(index)} has an empty cell among its numbers: fill it.")
    lower = np.tri(size)
    at = np.nonzero({"full": lower + lower.T, "lower": lower, "upper": lower.T}[shape])
    cells = [cell for row in rows for cell in _filled(row)]

    def where(index: int) -> str:
        return table.where(at[0][index])

    matrix = np.zeros((size, size))
    matrix[at] = to_floats(cells, decimal or decimal_mark(cells, table.separator, where), where)
    above, below = np.triu(matrix, 1), np.tril(matrix, -1)
    if not (above.any() and below.any()):
        return matrix + above.T + below.T
    for i, j in np.argwhere(~agree(matrix, matrix.T))[:1]:
        raise ValueError(
            f"{table.where(i)} has {matrix[i, j]} in column {j + 1} of the matrix, but "
            f"{table.where(j)} has {matrix[j, i]} in column {i + 1}: the matrix must be symmetric, "
            "so correct one of them."
        )
    return matrix / 2 + matrix.T / 2
