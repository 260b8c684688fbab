"""The cells and the comments of lines of text."""

import collections
import csv
import re
from collections.abc import Callable
from typing import NamedTuple

from ..unpacking import Text
from ..vocabulary.notes import Note
from ..vocabulary.numerals import is_number
from .table import LeftOut, skipped

SEPARATORS = (";", "\t", " ", ",", "|")  # in the order in which they win a tie
# A spreadsheet's "#N/A" or "#REF!" is a damaged cell, and a leading ";" may be an empty one.
_COMMENT = re.compile(
    r"^\s*@|^\s*;+ *(?=[^\W\d][^;]*$)"
    r"|(?<![^\s\d])(?<!DIV/0)(?:[#!]|//)(?!N/A|[A-Z/0]+[!?])|(?<!\S)%"
)
_FILLED = re.compile(r"[^\W_]")  # blank lines, rules and bare separators hold no letter or digit
_LAYOUT_SAMPLE = 500  # lines, from all over the file
# A title may fall into numbers under a wrong separator, so one row more decides nothing.
_NEARLY_AS_MANY = 0.6


class Line(NamedTuple):
    number: int
    body: str  # before any comment. Empty if it holds nothing
    whole: str

    @property
    def text(self) -> str:
        """All of the line but the marks of a comment or a rule."""
        return self.whole.strip().lstrip("#!%/@ ").rstrip("#")

    @property
    def comment(self) -> str:
        return self.whole[len(self.body) :].strip().lstrip("#!%/@ ")

    def note(self, place_word: str) -> Note:
        text = re.sub(r"[,;]{2,}|[\t|]", " ", self.text).strip(" ,;=*-\"'")
        return Note(f"{place_word} {self.number}", text)


def filled_lines(text: Text, skip_rows: frozenset[int]) -> tuple[list[Line], list[LeftOut]]:
    lines = []
    for number, whole in enumerate(text.lines, 1):
        if _FILLED.search(whole) and number not in skip_rows:
            body = _COMMENT.split(whole, maxsplit=1)[0]
            lines.append(Line(number, body if _FILLED.search(body) else "", whole))
    return lines, skipped(skip_rows, len(text.lines) - (not text.lines[-1]), text.place_word)


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if '"' in line:
            return [cell.strip("\"'") for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
        return [cell.strip("'") for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of absurd length
        return [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def layout(
    lines: list[Line], separator: str = "", is_value: Callable[[str], bool] = is_number
) -> tuple[str, tuple[bool, ...]] | None:
    """The separator that gives the most rows of numbers, and which cells of such a row are any."""
    bodies = [line.body for line in lines if line.body]
    sample = bodies[:: len(bodies) // _LAYOUT_SAMPLE + 1]
    counts, usual = {}, {}
    for tried in separator or SEPARATORS:
        rows = [tuple(map(is_value, split(line, tried))) for line in sample]
        if kinds := collections.Counter(row for row in rows if sum(row) >= 2):
            counts[tried] = kinds.total()
            usual[tried] = max(kinds, key=lambda row: (kinds[row], -row.count(False)))
    close = [(s, usual[s]) for s in counts if counts[s] >= _NEARLY_AS_MANY * max(counts.values())]
    return min(close, key=lambda found: found[1].count(False), default=None)
