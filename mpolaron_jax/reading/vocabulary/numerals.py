"""Numbers as Fortran, spreadsheets and other countries write them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ..refusals import MEND_ROW, QUOTED, refusal

_GAP = " \u00a0\u202f\u2009'’"  # what may stand between groups of thousands
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_MANTISSA = rf"\d+(?:\.\d*|,\d+)?|\.\d+|{_GROUPED.format('.,' + _GAP)}(?:[.,]\d+)?"
_UNSIGNED = rf"(?:{_MANTISSA})(?:[edq][-+−]?\d+)?|\d*\.\d+[-+]\d{{3}}|nan|inf|infinity"
_NUMBER = re.compile(rf"[-+−–]?(?:{_UNSIGNED})", re.IGNORECASE)
# As NumPy, MATLAB, Julia and Mathematica write them: (1+2j), 1+2i, 1+2im and 1+2*I.
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>{_NUMBER.pattern})(?:\+(?=-)|(?=[-+−–])))?"
    rf"(?P<sign>[-+−–]?)(?P<imaginary>{_UNSIGNED}|(?<=[-+−–]))\*?(?:i|j|im)\)?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or thousands
_TO_PYTHON = str.maketrans("−–dDqQ", "--eeee", _GAP)
FIRST_MODE = 7  # of a molecule's vibrations, after three translations and three rotations
_LARGEST = 1e300  # sums and differences of numbers under this stay finite


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_entry(cell: str) -> bool:
    """Whether a cell holds a number that may be complex."""
    return is_number(cell) or _COMPLEX.fullmatch(cell) is not None


def complex_parts(cell: str) -> tuple[str, str]:
    """The real and the imaginary part of a cell, as cells."""
    found = _COMPLEX.fullmatch(cell)
    return (
        (found["real"] or "0", found["sign"] + (found["imaginary"] or "1"))
        if found
        else (cell, "0")
    )


def cell_text(value: object) -> str:
    """A cell of JSON, NumPy or a spreadsheet as text. No float looks like grouped thousands."""
    text = "" if value is None else str(value).strip()
    return f"{text}e0" if isinstance(value, float) and _EITHER.fullmatch(text) else text


def _decimal_mark(cells: Sequence[str], separator: str, where: Callable[[int], str]) -> str:
    """Whether these cells have a decimal point or a decimal comma."""
    if not any("," in cell for cell in cells):
        return "."
    shown: dict[
        str, int
    ] = {}  # for each mark, the first cell in which it is surely the decimal one
    unclear: dict[str, int] = {}  # and the first in which it may group thousands
    proven = False  # that this file groups its thousands
    for index, cell in enumerate(cells):
        marks = re.findall("[.,]", cell) if is_number(cell) else []
        if _EITHER.fullmatch(cell):
            unclear.setdefault(marks[0], index)
        elif marks:
            repeated = marks.count(marks[-1]) > 1
            shown.setdefault(_other(marks[-1]) if repeated else marks[-1], index)
            proven |= len(marks) > 1
    if len(shown) == 2:
        first, second = sorted(shown.values())
        raise refusal(
            f"{where(second)} has {cells[second]} but {where(first)} has {cells[first]}",
            "use either decimal points or decimal commas throughout.",
        )
    if not shown and (separator == ";" and "." not in unclear or not unclear):
        return ","
    mark = next(iter(shown), ".")
    doubtful = unclear.get(_other(mark))
    # A quoted comma in a comma-separated file with decimal points can only group thousands.
    if doubtful is None or proven or (shown and mark == "." and separator == ","):
        return mark
    raise refusal(
        f"{where(doubtful)} has {cells[doubtful]}, whose mark may be a decimal one or may group "
        "thousands",
        "say which the decimal mark is with the option $decimal, '.' or ','.",
    )


def to_floats(
    cells: Sequence[str], decimal: str | None, separator: str, where: Callable[[int], str]
) -> np.ndarray:
    """The numbers in cells that share one decimal mark. `where` names a cell's place."""
    mark = decimal or _decimal_mark(cells, separator, where)
    grouping = _other(mark)
    grouped = re.compile(rf"[-+−–]?{_GROUPED.format(grouping)}(?:[{mark}]\d+)?")

    def to_float(index: int, cell: str) -> float:
        value = math.nan
        if mark == "." and _PLAIN.fullmatch(cell):
            value = float(cell)
        elif is_number(cell) and (grouping not in cell or grouped.fullmatch(cell)):
            text = cell.replace(grouping, "").replace(mark, ".").translate(_TO_PYTHON)
            text = re.sub(r"(?<=\d)(?=[-+])", "e", text)  # Fortran drops the E from 1.0E-100
            value = float(text) if _PLAIN.fullmatch(text) else math.nan
        if not math.isfinite(value):
            found = repr(cell[:QUOTED]) if cell else "an empty cell"
            raise refusal(f"{where(index)} has {found} where a finite number belongs", MEND_ROW)
        return value

    return np.array([to_float(index, cell) for index, cell in enumerate(cells)])


def rough_floats(cells: Sequence[str]) -> np.ndarray:
    """Good enough to see a pattern in a column, with NaN for whatever takes more care."""

    def number(cell: str) -> float:
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            return np.nan
        return value if abs(value) < _LARGEST else np.nan

    return np.array([number(cell) for cell in cells])


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive whole numbers, such as might number the rows."""
    numbers = rough_floats(cells)
    return bool(np.all(np.diff(numbers) == 1) and numbers[0] % 1 == 0 and numbers[0] <= FIRST_MODE)


def _other(mark: str) -> str:
    return "," if mark == "." else "."
