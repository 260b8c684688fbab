"""Numbers as Fortran, spreadsheets and other countries write them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

_GAP = " \u00a0\u202f\u2009'’"
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+"
_MANTISSA = rf"\d+(?:\.\d*|,\d+)?|\.\d+|{_GROUPED.format('.,' + _GAP)}(?:[.,]\d+)?"
_NUMBER = re.compile(
    rf"[-+−–]?(?:(?:{_MANTISSA})(?:[edq][-+−]?\d+)?|\d*\.\d+[-+]\d{{3}}|nan|inf|infinity)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or thousands
_TO_PYTHON = str.maketrans("−–dDqQ", "--eeee", _GAP)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_text(value: object) -> str:
    """A cell of JSON, NumPy or a spreadsheet as text. No float looks like grouped thousands."""
    text = "" if value is None else str(value).strip()
    return f"{text}e0" if isinstance(value, float) and _EITHER.fullmatch(text) else text


def decimal_mark(cells: Sequence[str], separator: str, where: Callable[[int], str]) -> str:
    """Whether these cells have a decimal point or a decimal comma."""
    if not any("," in cell for cell in cells):
        return "."
    shown: dict[str, int] = {}
    unclear: dict[str, int] = {}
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
        raise ValueError(
            f"{where(second)} has {cells[second]} but {where(first)} has {cells[first]}: use "
            "either decimal points or decimal commas throughout."
        )
    if not shown and (separator == ";" and "." not in unclear or not unclear):
        return ","
    mark = next(iter(shown), ".")
    doubtful = unclear.get(_other(mark))
    # A quoted comma in a comma-separated file with decimal points can only group thousands.
    if doubtful is None or proven or (shown and mark == "." and separator == ","):
        return mark
    raise ValueError(
        f"{where(doubtful)} has {cells[doubtful]}, whose mark may be a decimal one or may group "
        "thousands: say which the decimal mark is with the option decimal, '.' or ','."
    )


def to_floats(cells: Sequence[str], mark: str, where: Callable[[int], str]) -> np.ndarray:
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
            found = f"{cell[:40]!r}" if cell else "an empty cell"
            raise ValueError(
                f"{where(index)} has {found} where a finite number belongs: correct it, or leave "
                "the row out with the option skip_rows."
            )
        return value

    return np.array([to_float(index, cell) for index, cell in enumerate(cells)])


def rough_floats(cells: Sequence[str]) -> np.ndarray:
    """Good enough to see a pattern in a column, with NaN for whatever takes more care."""

    def number(cell: str) -> float:
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            return np.nan
        return value if abs(value) < 1e300 else np.nan

    return np.array([number(cell) for cell in cells])


def _other(mark: str) -> str:
    return "," if mark == "." else "."
