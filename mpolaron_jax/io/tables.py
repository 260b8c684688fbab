"""The cells of a text, CSV or JSON file, however it was saved."""

import codecs
import collections
import csv
import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .numerals import is_number
from .units import units_in

MAX_BYTES = 100_000_000
MAX_LINES = 2_000_000

_TOO_LARGE = "thin it out, or load it yourself and pass the arrays to mp.Modes or mp.Tabulated."
_SEPARATORS = (";", "\t", " ", ",", "|")  # in the order in which they win a tie
# A spreadsheet's "#N/A" or "#REF!" is a damaged cell, and a leading ";" may be an empty one.
_COMMENT = re.compile(
    r"^\s*@|^\s*;+ *[^\W\d][^;]*$|(?<![^\s\d])(?<!DIV/0)(?:[#!]|//)(?!N/A|[A-Z/0]+[!?])|(?<!\S)%"
)
_SAMPLE = 500


@dataclasses.dataclass
class Table:
    rows: Sequence[Sequence[str]]
    places: Sequence[int]
    place_word: str  # what `places` count
    names: list[str]  # one for each column, empty if the file gives none
    caption: str = ""  # text about all columns, which may name their unit
    separator: str = ""

    def where(self, row: int) -> str:
        return f"{self.place_word} {self.places[row]}"


def read_table(path: Path) -> Table:
    text = _decode(_read(path))
    if not text.strip():
        raise ValueError("the file is empty.")
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise ValueError(f"the file is over the limit of {MAX_LINES:,} lines: {_TOO_LARGE}")
    table = _json_table(text, path) or _text_table(text)
    if len(table.rows) == 2 and len(table.names) > 5 and not any(table.names):
        # All frequencies in one row and all values in the next, as np.savetxt([ω, g]) writes.
        pairs = list(zip(*table.rows, strict=False))
        if len(table.rows[0]) == len(table.rows[1]):
            return Table(pairs, range(1, len(pairs) + 1), "entry", ["", ""], table.caption)
    return table


def _read(path: Path) -> bytes:
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe has no size
        if len(data) <= MAX_BYTES:
            return data
    raise ValueError(f"the file is over the limit of {MAX_BYTES // 10**6} MB: {_TOO_LARGE}")


def _decode(data: bytes) -> str:
    if not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11", b"\x93NUMPY", b"\x89HDF", b"\x1f\x8b")):
        if b"\0" not in data:
            try:
                return data.decode("utf-8-sig")
            except UnicodeDecodeError:
                data = data.removeprefix(codecs.BOM_UTF8)
        from charset_normalizer import from_bytes

        # Digits are the same in all of these code pages, so a wrong guess can garble only a label.
        wide = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
        narrow = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "mac_roman"]
        for encoding in wide if b"\0" in data else narrow:
            for match in from_bytes(data, cp_isolation=[encoding], threshold=1.0):
                if "\0" not in str(match) and re.search("[0-9]", str(match)):
                    return str(match).lstrip("\ufeff")
    raise ValueError("this is not a text file: save the table as text, CSV or JSON.")


def _json_table(text: str, path: Path) -> Table | None:
    declared = path.suffix.lower() == ".json"
    if declared:
        text = re.sub(r"(?m)^[ \t]*(?://|#|```).*", "", text)
    elif not text.lstrip().startswith(("[", "{")):
        return None
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        if not declared:
            return None
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}.") from error
    except RecursionError as error:
        raise ValueError("the JSON is nested too deeply to be a table.") from error

    names: list[Any] = []
    caption = ""
    while isinstance(data, dict):
        caption += "".join(
            f" {v}" for k, v in data.items() if k.strip().lower() in ("unit", "units")
        )
        lists = {k: v for k, v in data.items() if isinstance(v, list) and v}
        nested: list[Any] = [v for v in lists.values() if isinstance(v[0], list | dict)]
        nested = nested or ([] if lists else [v for v in data.values() if isinstance(v, dict)])
        if len(nested) == 1:
            names, data = lists.get("columns", []), nested[0]
        elif len({len(column) for column in lists.values()}) == 1 and not nested:
            names, data = list(lists), list(map(list, zip(*lists.values(), strict=True)))
        else:
            sizes = ", ".join(f"{name!r} has {len(column)}" for name, column in lists.items())
            raise ValueError(
                f"the JSON must hold one table, or equally long columns ({sizes or 'none'})."
            )
    if data and all(isinstance(row, dict) for row in data):
        names = list(dict.fromkeys(key for row in data for key in row))
        data = [[row.get(name, "") for name in names] for row in data]
    if not data or not all(isinstance(row, list) for row in data):
        raise ValueError("the JSON must hold rows such as [[frequency, value], ...], or columns.")
    rows = [[str(cell).strip() for cell in row] for row in data]
    first = int(not names and len(rows) > 1 and not any(map(is_number, rows[0])))
    names = [str(name) for name in (rows[0] if first else names)]
    table = Table(rows[first:], range(first + 1, len(rows) + 1), "entry", names, caption)
    table.names = names or [""] * len(table.rows[0])
    _check_widths(table, exact=True)
    return table


def _text_table(text: str) -> Table:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    bodies = ((n, _COMMENT.split(line, maxsplit=1)[0]) for n, line in enumerate(lines, 1))
    # Blank lines, rules and rows of bare separators hold no letter or digit.
    filled = [(n, body) for n, body in bodies if re.search(r"[^\W_]", body)]
    while filled and not re.search(r"\d|nan", filled[-1][1], re.IGNORECASE):
        filled.pop()  # a footer such as "END"
    sample = [body for _, body in filled[:: len(filled) // _SAMPLE + 1]]
    separator, numeric = _layout(sample)
    rows = [tuple(_split(body, separator)) for _, body in filled]
    start = _first_row(rows, numeric)

    places = [n for n, _ in filled[start:]]
    preamble = [line for line in lines[: places[0] - 1] if re.search(r"[^\W\d_]", line)]
    names, caption = _header(preamble, separator, len(numeric))
    table = Table(rows[start:], places, "line", names, caption, separator)
    _check_widths(table, exact=separator == " ")
    return table


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip("\"'") for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of absurd length
        return [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _layout(lines: list[str]) -> tuple[str, tuple[bool, ...]]:
    """The separator that gives the most rows of numbers, and which cells of such a row are any."""
    layouts = []
    for separator in _SEPARATORS:
        rows = [tuple(map(is_number, _split(line, separator))) for line in lines]
        kinds = collections.Counter(row for row in rows if sum(row) >= 2)
        if kinds:
            usual = max(kinds, key=lambda row: (kinds[row], -row.count(False)))
            layouts.append(((kinds.total(), -usual.count(False)), separator, usual))
    if not layouts:
        raise ValueError(
            "no line holds two numbers: give a frequency and a value on each line, separated by "
            "spaces, tabs, commas or semicolons."
        )
    # A title may fall into numbers under a wrong separator, so one row more decides nothing.
    most = max(score[0] for score, _, _ in layouts)
    close = [layout for layout in layouts if layout[0][0] >= 0.6 * most]
    return max(close, key=lambda layout: layout[0][1])[1:]


def _first_row(rows: list[tuple[str, ...]], numeric: tuple[bool, ...]) -> int:
    """Where the data start. A damaged row there counts as data, so that it is reported."""

    def numbers(row: tuple[str, ...]) -> list[bool]:
        return [is_number(cell) for cell, wanted in zip(row, numeric, strict=False) if wanted]

    start = next(i for i, row in enumerate(rows) if sum(numbers(row)) >= 2 and numbers(row)[0])
    while start > 0:
        above = rows[start - 1]
        if above == (str(len(rows) - start),):  # the number of rows, as Fortran programs want it
            break
        found = numbers(above)
        damaged = len(above) <= len(numeric) and found[:1] == [True]
        title = re.fullmatch(r"(?!na$|null$|none$)[^\W\d]+:?", above[0], re.IGNORECASE)
        if not damaged and (title or len(above) != len(numeric) or not any(found)):
            break
        start -= 1
    return start


def _header(preamble: list[str], separator: str, width: int) -> tuple[list[str], str]:
    """The columns' labels, from the last line or two that have one for each; and a caption."""
    lines = [line.lstrip("#!%/@ ") for line in preamble]
    labelled = [labels for line in lines if (labels := _labels(line, separator, width))]
    names = labelled[-1] if labelled else [""] * width
    if len(labelled) > 1 and any(
        name.strip("[]()") in units_in(name) or name[:1] in "[(" for name in names if name
    ):
        names = [f"{name} {unit}".strip() for name, unit in zip(*labelled[-2:], strict=True)]
    about_units = [line for line in lines if re.search(r"\bunits?\b|\bin\b", line, re.IGNORECASE)]
    return names, " ".join(about_units + ([] if labelled else lines[-1:]))


def _labels(line: str, separator: str, width: int) -> list[str] | None:
    words: list[str] = []
    for word in re.findall(r"[\[(][^\])]*[\])]|\S+", line):
        joins = word[0] in "[(/" or word == "in" or units_in(word) == [word] or word == "cm-1"
        if words and (joins or words[-1].endswith((" in", " /"))):
            words[-1] += f" {word}"
        else:
            words.append(word)
    splits = [
        *(_split(line, other) for other in (separator, ",", "\t") if other != " "),
        re.split(r"\s{2,}", line.strip()),
        words,
        line.split() if len(words) == 1 else [],
        re.split(r"(?<=[\])])\s+(?![\[(])", line.strip()),
    ]
    fitting = [labels for labels in splits if len(labels) == width]
    if not fitting and separator != " " and len(splits[0]) > width:
        return splits[0][:width]  # the last columns are mostly empty
    return next(iter(fitting), None)


def _check_widths(table: Table, exact: bool) -> None:
    """A missing cell shifts the others, unless a separator holds its place."""
    width = len(table.names)
    for index, row in enumerate(table.rows):
        if (exact and len(row) < width) or (len(row) > width and any(map(is_number, row[width:]))):
            raise ValueError(
                f"{table.where(index)} has {len(row)} columns where the rest have {width}: "
                "correct it, or make it a comment with #."
            )
