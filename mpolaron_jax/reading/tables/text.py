"""A table from lines of text: which are its rows, and what the others are."""

import itertools
import re
from collections.abc import Sequence

from ..refusals import MEND_ROW, QUOTED, refusal
from ..units import parse_unit, plain
from ..unpacking import Text
from ..vocabulary.notes import Note, column_labels
from ..vocabulary.numerals import counts_up, is_number
from .headers import Header, find_header
from .lines import Line, filled_lines, layout, split
from .table import SAMPLE, LeftOut, Table

_TOTAL = re.compile(
    r"(?i)(?:(?:grand|sub)[ -]?)?(?:totals?|totale?s?|tot|sums?|summe|somme|suma|gesamt|overall|all"
    r"|σ|∑|mean|average)(?:[\W_]+(?:of|all|the|over|modes|reorg\w*|energy|lambda|λ|s|hr|huang|rhys"
    r"|factors?|sum|total))*\W*(?:[(\[].*[)\]]\W*)?"
    r"|(?:lambda|λ|s|hr|reorg\w*(?: energy)?)[\W_]+(?:tot|total|sum)\W*"
)
_PARAMETER = re.compile(r"[^\W\d].*?(?:=|:[\s,;])")
_GARBLED = re.compile(r"\W{0,2}[\d.,Ol]*\d[\d.,Ol]*\S{0,2}")  # a number such as "~1OO"
_LONGEST_LABEL = 3  # words in the label of a row. More make a sentence
_WORD = re.compile(r"(?!na$|null$|none$)[^\W\d]+:?", re.IGNORECASE)


def text_table(text: Text, skip_rows: frozenset[int]) -> Table:
    lines, left_out = filled_lines(text, skip_rows)
    found = layout(lines, text.separator)
    if found is None:
        raise ValueError(
            "no line holds two numbers: give a frequency and a value on each line, separated by "
            "spaces, tabs, commas or semicolons."
        )
    separator, numeric = found
    filled = [line for line in lines if line.body]
    rows = [split(line.body, separator) for line in filled]
    if separator == " " and not all(numeric):
        rows = [_join_words(row) for row in rows]
        numeric = tuple(map(is_number, _join_words(["1" if n else "word" for n in numeric])))

    start = _first_row(rows, filled, numeric)
    stop = len(rows)
    while stop > start + 1 and _is_footer(rows[stop - 1], filled[stop - 1], numeric):
        stop -= 1
    first, last = filled[start].number, filled[stop - 1].number
    preamble = list(itertools.takewhile(lambda line: line.number < first, lines))
    # R puts the numbers of its rows in quotes, and they have gaps if rows were taken out.
    quoted = re.match(r'\s*"\d+"[^"]+$', filled[start].body) is not None
    numbered = len(numeric) > 2 and (quoted or counts_up([r[0] for r in rows[start:stop][:SAMPLE]]))
    header = find_header(preamble, separator, numeric, numbered)

    places = [line.number for line in filled[start:stop]]
    table = Table(rows[start:stop], places, text.place_word, header.names, header.sure)
    table.separator, table.left_out, table.notes = separator, left_out, list(text.notes)
    for line in lines:
        if line.body and first <= line.number <= last:
            if line.body != line.whole and re.search(r"\bin\b|unit|[eV]V|cm", line.comment):
                table.notes.append(Note(f"{text.place_word} {line.number}", line.comment))
        elif not (header.sure and line.number in header.lines):
            _set_aside(line, table, header, sum(numeric), len(rows) - start)
    _name_columns(table)
    totals = (i for i, row in enumerate(table.rows) if _is_total(row))
    table.leave_out(dict.fromkeys(totals, "a total"))
    return table


def _set_aside(line: Line, table: Table, header: Header, n_numbers: int, n_rows: int) -> None:
    """Keep a line that is no row as a note, and list it as left out if it could have been one."""
    table.notes.append(line.note(table.place_word))
    numbers = sum(map(is_number, split(line.text, table.separator)))
    if line.number > table.places[-1] and line.body:
        table.left_out.append(LeftOut(line.number, "a footer"))
    elif not line.body and numbers >= n_numbers:
        table.left_out.append(LeftOut(line.number, "commented out"))
    elif line.body and numbers:
        table.left_out.append(LeftOut(line.number, "a title"))
        harmless = _PARAMETER.match(line.text) or line.body.strip() == str(n_rows)
        if header.sure and line.number > max(header.lines) and not harmless:
            raise refusal(
                f"{table.place_word} {line.number} has {line.text[:QUOTED]!r} under the header, "
                "which may be a damaged row",
                MEND_ROW,
            )


def _name_columns(table: Table) -> None:
    """Names from comments such as "column 2: frequency", for a table without a header."""
    labels = {i: label for note in table.notes for i, label in column_labels(note).items()}
    if labels and not (table.labelled and any(table.names)):
        table.names = [labels.get(i, "") for i in range(len(table.names))]
        table.labelled = True


def _join_words(row: list[str]) -> list[str]:
    """A label of several words is one cell."""
    runs = ((number, list(run)) for number, run in itertools.groupby(row, is_number))
    return [cell for number, run in runs for cell in (run if number else [" ".join(run)])]


def _is_total(row: Sequence[str]) -> bool:
    return any(cell[:1].isalpha() and _TOTAL.fullmatch(cell) or cell == "∑" for cell in row[:2])


def _is_footer(row: list[str], line: Line, numeric: tuple[bool, ...]) -> bool:
    """Whether a last line is surely no row of data, not even a damaged one."""
    body = line.body.strip(" \t,;|\"'")
    if not re.search(r"\d|\bnan\b", body, re.IGNORECASE):
        return numeric[0] or len(row) != len(numeric)  # "END", but not "wag,n/a,n/a"
    if tuple(map(is_number, row)) == numeric or not re.match(r"[^\W\d]|[∑(\[]", body):
        return False
    words = re.split(r"[\s,;|\"]*(?<![\w^(\[-])[-+]?\.?\d", body)[0]
    if _TOTAL.fullmatch(words) or _PARAMETER.match(body):
        return True
    # A sentence; but where rows have labels, it may be a row that lacks a number.
    longest = 1 if all(numeric) else _LONGEST_LABEL
    return len(words.split()) > longest and not _ends_like_data(row, numeric)


def _ends_like_data(row: list[str], numeric: tuple[bool, ...]) -> bool:
    count = sum(numeric)
    return len(row) >= count and all(map(is_number, row[-count:]))


def _first_row(rows: list[list[str]], lines: list[Line], numeric: tuple[bool, ...]) -> int:
    """Where the data start. A damaged row there counts as data, so that it is reported."""

    def wanted(row: list[str]) -> list[str]:
        return [cell for cell, number in zip(row, numeric, strict=False) if number]

    def numbers(row: list[str]) -> list[bool]:
        return list(map(is_number, wanted(row)))

    def is_data(index: int) -> bool:
        found = numbers(rows[index])
        fits = tuple(map(is_number, rows[index])) == numeric
        return sum(found) >= 2 and found[0] and (fits or not _PARAMETER.match(lines[index].text))

    start = next(filter(is_data, range(len(rows))), 0)
    if start + 1 < len(rows) and rows[start] == ["", *map(str, range(len(rows[start]) - 1))]:
        return start + 1  # under the ",0,1" that pandas writes over columns without names
    while start > 0:
        above = rows[start - 1]
        if above == [str(len(rows) - start)]:  # the number of rows, as Fortran programs want it
            break
        if _PARAMETER.match(lines[start - 1].text):
            break
        found = numbers(above)
        garbled = [_GARBLED.fullmatch(cell[:QUOTED]) for cell in wanted(above)]
        damaged = len(above) <= len(numeric) and found[:1] == [True]
        damaged |= len(garbled) == sum(numeric) and all(garbled)
        damaged |= _ends_like_data(above, numeric)
        title = _WORD.fullmatch(above[0].split(" ")[0]) or parse_unit(plain(above[0]))
        if not damaged and (title or len(above) != len(numeric) or not any(found)):
            break
        start -= 1
    return start
