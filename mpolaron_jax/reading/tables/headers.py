"""Which lines above a table label its columns."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..units import parse_unit, plain
from ..vocabulary.labels import VALUES, quantity
from ..vocabulary.notes import Note, column_labels
from ..vocabulary.numerals import is_number
from .lines import Line, split

_FURTHEST = 50  # lines between a header and its table
_NAMES_TEXT = r"(?i)note|comment|remark|label|name|sym|irrep|type|kind|assign|descr|status|unit"
_NAMES_NUMBERS = r"(?i)err|std|sigma|uncert|width|fwhm|gamma|mass"

# Labels of several words, for a header in which only spaces separate them.
_ALWAYS_ONE = re.compile(
    r"(?i)(?:huang[ -]rhys|hr) (?:factors?|parameters?|density)|huang rhys|reorg\S* energ\w+"
    r"|spectral (?:density|function)|coupling (?:strength|constant)s?|wave numbers?"
    r"|mode (?:no|nr|number|index|#)\W*"
    r"|(?:vibrational|vib\.?|angular|harmonic|phonon) (?:freq|energ|wavenumber)\S*|reduced mass"
)
_PERHAPS_ONE = re.compile(r"(?i)mode (?:freq|energ|wavenumber)\S*|\S+ (?:omega|ω|g|S|J|lambda|λ)")
_SENTENCE = re.compile(
    r"(?i)\b(?:of|for|the|from|with|and|vs|versus|against|are|is|by|all|data|table|file|list"
    r"|units?\b(?![)\]]))\b|s in |, ?in |=|: |et al"
)


class Header(NamedTuple):
    names: list[str]
    sure: bool = False
    lines: tuple[int, ...] = ()


def find_header(
    preamble: list[Line], separator: str, numeric: tuple[bool, ...], numbered: bool
) -> Header:
    """The labels of the columns. `numbered` says that the first column may count the rows."""
    width, found = len(numeric), []
    for line in preamble[-_FURTHEST:]:
        if re.search(r"[^\W\d_]", line.text) and not column_labels(Note("", line.text)):
            for names, delimited in _fitting(line, separator, numeric, numbered):
                found.append((line, names, _rank(line, names, delimited)))
                break
    if not found:
        return Header([""] * width)
    named = [entry for entry in found if not _is_row_of_units(entry[1])] or found
    line, names, rank = max(reversed(named), key=lambda entry: entry[2])
    used = [line.number]
    for other, cells, _ in found:
        if other.number > line.number and _is_row_of_units(cells):
            names = [_with_unit(name, unit) for name, unit in zip(names, cells, strict=True)]
            used.append(other.number)
    return Header(names, rank > 0 or len(used) > 1, tuple(used))


def _rank(line: Line, names: list[str], delimited: bool) -> int:
    """0 if these may be the words of a title, and otherwise the higher the more like labels."""
    quantities = [quantity(name) for name in names]
    frequency = [n for n, q in zip(names, quantities, strict=True) if q in ("frequency", "energy")]
    value = any(q in VALUES for q in quantities)
    cells = delimited and line.body
    if not cells and _SENTENCE.search(re.sub(r"[(\[].*?[)\]]", "", line.text)):
        return 0
    if frequency and value:
        return 3
    if _is_row_of_units(names) or any(not re.search(r"(?i)(ie|r)s$", name) for name in frequency):
        return 2
    bracketed = all(re.search(r"[(\[]", name) for name in names)
    return int(bool(cells or bracketed or (value and (line.body or delimited))))


def _is_row_of_units(cells: list[str]) -> bool:
    def unit(cell: str) -> bool:
        parsed = parse_unit(plain(cell))
        return cell[:1] in ("(", "[") or bool(parsed and parsed.base and not quantity(cell))

    named = any(quantity(cell) in (*VALUES, "frequency") and cell[0] not in "([" for cell in cells)
    sentence = any(cell.endswith(":") or cell.lower() in ("in", "unit", "units") for cell in cells)
    return any(map(unit, cells)) and not named and not sentence


def _with_unit(name: str, unit: str) -> str:
    bracketed = unit if unit[:1] in "([" else f"[{unit}]"
    return f"{name} {bracketed}".strip()


def _fitting(
    line: Line, separator: str, numeric: tuple[bool, ...], numbered: bool
) -> Iterator[tuple[list[str], bool]]:
    """Ways to cut a line into one label for each column, and whether a separator did it."""
    width = len(numeric)
    raw = line.whole if line.body == line.whole or re.search(r"\w #", line.body + "#") else ""
    text = raw or line.body or re.sub(r"^\s*[#!%/@]+ *", "", line.whole)
    text = re.sub(r"(?i)^(?:columns?|fields|format) ?: ?", "", text)
    spaced = re.sub(r"(?<=\S) {2,}(?=[(\[][^)\]]*[)\]]\s+[^\s(\[])", " ", text.strip())
    delimited = [split(text, other) for other in (separator, ",", "\t", ";") if other != " "]
    words = _joined(_words(text), _ALWAYS_ONE)
    splits = [
        *((cells, True) for cells in delimited if not any(map(_is_cut_in_a_bracket, cells))),
        (re.split(r"\s{2,}", spaced), False),
        (words, False),
        (_joined(words, _PERHAPS_ONE), False),
        (text.split() if _is_row_of_units(text.split()) else [], False),
        (split(text, " ") if '"' in text else [], True),
        (re.split(r"(?<=[\])])\s+(?![\[(])", text.strip()), False),
        (re.split(r" *,(?![^(\[]*[)\]]) *", text.strip()), True),  # the comma of J(1,1) stays
    ]
    yield from ((cells, how) for cells, how in splits if len(cells) == width)
    if separator != " " and separator in text:
        cells = delimited[0]
        if len(cells) > width and len(paired := _with_their_units(cells)) == width:
            yield paired, True
        elif len(cells) > width:  # the last columns are mostly empty
            yield cells[:width], True
        elif (len(cells) > 1 or _is_row_of_units(cells)) and text.count(separator) >= width - 1:
            yield cells + [""] * (width - len(cells)), True
    for cells, how in splits:
        labels = how or any(quantity(cell) in ("frequency", "energy") for cell in cells)
        if labels and 1 < len(cells) < width and (names := _padded(cells, numeric, numbered)):
            yield names, how


def _padded(names: list[str], numeric: tuple[bool, ...], numbered: bool) -> list[str] | None:
    """A header that is too short, with blanks for the columns that it leaves out, if that is clear.

    R leaves the first column unnamed if it numbers or labels the rows. People leave remarks after
    the last number unnamed.
    """

    def fits(start: int) -> bool:
        covered, rest = numeric[start : start + len(names)], numeric[start + len(names) :]
        return not any(rest) and all(
            not re.match(_NAMES_TEXT, name) if number else not _names_numbers(name)
            for name, number in zip(names, covered, strict=True)
        )

    unnamed_first = (numbered or not numeric[0]) and quantity(names[0]) not in ("counter", "")
    start = next(filter(fits, (1, 0) if unnamed_first else (0,)), None)
    return None if start is None else ([""] * start + names + [""] * len(numeric))[: len(numeric)]


def _names_numbers(name: str) -> bool:
    return quantity(name) not in ("counter", "") or re.search(_NAMES_NUMBERS, name) is not None


def _with_their_units(cells: list[str]) -> list[str]:
    """Two labels from "omega, eV, g, meV"."""
    paired: list[str] = []
    for cell in cells:
        if paired and _is_row_of_units([cell]):
            paired[-1] = _with_unit(paired[-1], cell)
        else:
            paired.append(cell)
    return paired


def _is_cut_in_a_bracket(cell: str) -> bool:
    return cell.count("(") != cell.count(")") or cell.count("[") != cell.count("]")


def _words(text: str) -> list[str]:
    """Words, with the units and the arithmetic that follow them."""
    words: list[str] = []
    for word in re.findall(r"(?:[\[(][^\])]*[\])]|\S)+", text):
        unit = parse_unit(plain(word))
        joins = word[0] in "[(/*×" or word == "in" or (unit and unit.base and not quantity(word))
        joins = joins or (unit and unit.factor != 1 and not is_number(word))
        if words and (joins or words[-1].endswith((" in", "/", "*", "×"))):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def _joined(words: list[str], phrase: re.Pattern[str]) -> list[str]:
    joined: list[str] = []
    for word in words:
        name = re.split(r" |[(\[/]", word)[0]
        if (
            joined
            and phrase.fullmatch(f"{joined[-1]} {name}")
            and _belong(joined[-1], word, phrase)
        ):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _belong(first: str, second: str, phrase: re.Pattern[str]) -> bool:
    """A symbol follows the name of its own quantity only: "coupling g", but not "omega g"."""
    kinds = {quantity(first), quantity(second)}
    same = len(kinds) == 1 or kinds <= set(VALUES)
    return phrase is _ALWAYS_ONE or same or first.lower() == "mode"
