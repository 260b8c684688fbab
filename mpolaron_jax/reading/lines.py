"""The cells and the comments of lines of text."""

import collections
import csv
import re
from typing import NamedTuple

from .notes import Note
from .numerals import is_number
from .tables import LeftOut, skipped
from .unpacking import Text

SEPARATORS = (";", "\t", " ", ",", "|")  # in the order in which they win a tie
# A spreadsheet's "#N/A" or "#REF!" is a damaged cell, and a leading ";" may be an empty one.
_COMMENT = re.compile(
    r"^\s*@|^\s*;+ *(?=[^\W\d][^;]*$)"
    r"|(?<![^\s\d])(?<!DIV/0)(?:[#!]|//)(?!N/A|[A-Z/0]+[!?])|(?<!\S)%"
)
_FILLED = re.compile(r"[^\W_]")  # blank lines, rules and bare separators hold no letter or digit
_SAMPLE = 500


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


def layout(lines: list[Line], separator: str = "") -> tuple[str, tuple[bool, ...]] | None:
    """The separator that gives the most rows of numbers, and which cells of such a row are any."""
    bodies = [line.body for line in lines if line.body]
    sample = bodies[:: len(bodies) // _SAMPLE + 1]
    layouts = []
    for tried in separator or SEPARATORS:
        rows = [tuple(map(is_number, split(line, tried))) for line in sample]
        kinds = collections.Counter(row for row in rows if sum(row) >= 2)
        if kinds:
            usual = max(kinds, key=lambda row: (kinds[row], -row.count(False)))
            layouts.append(((kinds.total(), -usual.count(False)), tried, usual))
    if not layouts:
        return None
    # A title may fall into numbers under a wrong separator, so one row more decides nothing.
    most = max(score[0] for score, _, _ in layouts)
    close = [layout for layout in layouts if layout[0][0] >= 0.6 * most]
    return max(close, key=lambda layout: layout[0][1])[1:]
