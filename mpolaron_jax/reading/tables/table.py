"""A table of cells, with all that its file says about it and all that was left out."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from ..._support.errors import ArgumentValueError
from ..refusals import MEND_ROW, refusal
from ..vocabulary.notes import Note
from ..vocabulary.numerals import is_number, rough_floats

SAMPLE = 100  # the first rows, which are enough to tell what kind a column is
_ROUNDED_SUM = 5e-3  # the relative error of a total that was printed to three digits


class LeftOut(NamedTuple):
    place: int
    reason: str


@dataclasses.dataclass
class Table:
    rows: Sequence[Sequence[str]]
    places: Sequence[int]
    place_word: str  # what `places` count
    names: list[str]  # one for each column, empty if the file gives none
    labelled: bool = True  # whether the names are surely labels, and not the words of a title
    notes: list[Note] = dataclasses.field(default_factory=list)
    left_out: list[LeftOut] = dataclasses.field(default_factory=list)
    separator: str = ""

    def where(self, row: int) -> str:
        return f"{self.place_word} {self.places[row]}"

    def cells(self, column: int, most: int | None = None) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows[:most]]

    def numeric_columns(self) -> list[int]:
        return [i for i in range(len(self.names)) if any(map(is_number, self.cells(i, SAMPLE)))]

    def leave_out(self, reasons: dict[int, str]) -> None:
        """Take rows out by their index, and keep the reason."""
        if reasons:
            self.left_out += [LeftOut(self.places[row], why) for row, why in reasons.items()]
            self.places = [place for i, place in enumerate(self.places) if i not in reasons]
            self.rows = [row for i, row in enumerate(self.rows) if i not in reasons]

    def leave_out_sums(self) -> None:
        """Take out a last row that lacks numbers, if each that it has is the sum of a column."""
        last, columns = self.rows[-1], self.numeric_columns()
        totals = rough_floats([cell for cell in last if is_number(cell)])
        if len(self.rows) > 2 and 0 < len(totals) < len(columns):
            # A lone number is more likely a first cell that lost the others than their sum.
            sums = [rough_floats(self.cells(i)[:-1]).sum() for i in columns[len(last) == 1 :]]
            if all(
                any(abs(s - total) <= _ROUNDED_SUM * abs(total) for s in sums) for total in totals
            ):
                self.leave_out({len(self.rows) - 1: "a total"})

    def check_widths(self, exact: bool) -> None:
        """A missing cell shifts the others, unless a separator holds its place."""
        width = len(self.names)
        for index, row in enumerate(self.rows):
            if (exact and len(row) < width) or any(map(is_number, row[width:])):
                problem = f"{self.where(index)} has {len(row)} columns where the rest have {width}"
                raise refusal(problem, MEND_ROW)


def checked_rows(skip_rows: object) -> frozenset[int]:
    single = isinstance(skip_rows, str) or not hasattr(skip_rows, "__iter__")
    rows: list = [] if skip_rows is None else [skip_rows] if single else list(skip_rows)  # type: ignore[call-overload]
    if not all(hasattr(row, "__index__") and not isinstance(row, bool) and row > 0 for row in rows):
        raise ArgumentValueError(
            "skip_rows", f"is {skip_rows!r}, but must list lines, counted from 1."
        )
    return frozenset(map(int, rows))


def skipped(skip_rows: frozenset[int], length: int, place_word: str) -> list[LeftOut]:
    if max(skip_rows, default=0) > length:
        raise refusal(
            f"the last {place_word} is {length}, not {max(skip_rows)}", "count $skip_rows from 1."
        )
    return [LeftOut(place, "skip_rows") for place in sorted(skip_rows)]
