"""Stage 4 for a Hamiltonian: a Hermitian matrix, from the whole of it or from a triangle."""

import re

import numpy as np

from ..models.matrices import agree, real_if_it_can_be
from ..models.system_bath import MAX_LEVELS
from .refusals import MEND_ROW, refusal
from .tables.matrix import BLANKS, counts_sites, filled_cells
from .tables.table import Table
from .vocabulary.numerals import complex_parts, is_entry, to_floats

_MOST_LISTED = 12  # rows in a message


def labels_and_numbers(table: Table) -> tuple[list[str], list[list[str]]]:
    """The labels of rows and columns, and the numbers of each row. `table` keeps their places."""
    names = [name for name in table.names if name]
    labels, rows = [], []
    for row in table.rows:
        words = 0
        while words < len(row) and not is_entry(row[words]) and row[words] not in BLANKS:
            words += 1
        # A damaged first number is no label.
        words = 0 if words and re.match(r"[-+(]?\d|#", row[0]) else words
        words = words if table.separator == " " else min(words, 1)
        labels.append(" ".join(row[:words]))
        rows.append(list(row[words:]))
    if 0 < sum(map(bool, labels[1:])) < len(labels) - 1 or (
        labels[0] and len(rows) > 1 and not labels[1] and not counts_sites(rows[0])
    ):
        first = next(i for i, label in enumerate(labels) if label)
        raise refusal(
            f"{table.where(first)} has {labels[first]!r} where a number belongs", MEND_ROW
        )
    _check_labels(table.names, labels)
    if _is_bordered(rows):
        raise refusal(
            f"{table.where(0)} and the first column may number the sites",
            "if so, leave that row out with the option $skip_rows, and if not, label the rows.",
        )
    # Try without and with a first row, and a first column, that only number the sites.
    for heading, numbered in ((0, 0), (0, 1), (1, 0), (1, 1)):
        if heading and not (counts_sites(rows[0]) or filled_cells(rows[0]) == [str(len(rows) - 1)]):
            continue
        body = rows[heading:]
        if numbered and not counts_sites([row[0] if row else "" for row in body]):
            continue
        body = [row[numbered:] for row in body]
        if body and _shape(body):
            table.places = table.places[heading:]
            return [*names, *labels], body
    raise _of_no_shape(table, [len(filled_cells(row)) for row in rows])


def _of_no_shape(table: Table, counts: list[int]) -> ValueError:
    usual = max(set(counts), key=counts.count)
    odd = [i for i, count in enumerate(counts) if count != usual]
    if len(odd) == 1 and len(counts) > 2:
        problem = f"{table.where(odd[0])} has {counts[odd[0]]} numbers where the rest have {usual}"
        return refusal(problem, MEND_ROW)
    shown = ", ".join(map(str, counts[:_MOST_LISTED])) + ", ..." * (len(counts) > _MOST_LISTED)
    return refusal(
        f"the {len(counts)} rows from {table.where(0)} on have {shown} numbers, which is neither a "
        "square nor a triangle with its diagonal",
        "correct them, or leave out what is no part of the matrix with the option $skip_rows.",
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


def _is_bordered(rows: list[list[str]]) -> bool:
    """Whether the first row and the first column are both 0, 1, 2, 3 and so on."""
    first = [row[0] if row else "" for row in rows]
    whole = all(cell.isdigit() for cell in first)
    return len(rows) > 3 and whole and first[0] == "0" and counts_sites(first) and rows[0] == first


def _shape(rows: list[list[str]]) -> str:
    size, counts = len(rows), [len(filled_cells(row)) for row in rows]
    shapes = {"full": [size] * size, "lower": [*range(1, size + 1)], "upper": [*range(size, 0, -1)]}
    return next((shape for shape, lengths in shapes.items() if counts == lengths), "")


def full_matrix(table: Table, rows: list[list[str]], decimal: str | None) -> np.ndarray:
    size, shape = len(rows), _shape(rows)
    if size > MAX_LEVELS:
        raise ValueError(f"the matrix has {size:,} levels, but may have at most {MAX_LEVELS}.")
    for index, row in enumerate(rows):
        places = np.flatnonzero([cell not in BLANKS for cell in row])
        if np.ptp(places) >= len(places):
            raise ValueError(f"{table.where(index)} has an empty cell among its numbers: fill it.")
    lower = np.tri(size)
    at = np.nonzero({"full": lower + lower.T, "lower": lower, "upper": lower.T}[shape])
    cells = [part for row in rows for cell in filled_cells(row) for part in complex_parts(cell)]
    parts = to_floats(cells, decimal, table.separator, lambda i: table.where(at[0][i // 2]))
    matrix = np.zeros((size, size), complex)
    matrix[at] = parts[::2] + 1j * parts[1::2]
    matrix = real_if_it_can_be(matrix)
    above, below = np.triu(matrix, 1), np.tril(matrix, -1)
    if not (above.any() and below.any()):
        matrix = matrix + (above + below).conj().T
    for i, j in np.argwhere(~agree(matrix, matrix.conj().T))[:1]:
        found = f"{table.where(i)} has {matrix[i, j]} in column {j + 1} of the matrix"
        if i == j:
            raise refusal(found, "the diagonal of a Hermitian matrix is real, so correct it.")
        raise refusal(
            f"{found}, but {table.where(j)} has {matrix[j, i]} in column {i + 1}",
            f"the matrix must be {'Hermitian' if np.iscomplexobj(matrix) else 'symmetric'}, so "
            "correct one of them.",
        )
    return matrix / 2 + matrix.conj().T / 2
