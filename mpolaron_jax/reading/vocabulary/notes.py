"""What titles, comments and the other keys of a JSON file say of the columns.

Most of this text is about something else, such as a temperature or the method. So a statement is
a unit, or a factor, together with the subject that it is said of.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..refusals import QUOTED
from ..units import Unit, find_units, parse_unit, plain
from .labels import (
    VALUES,
    Label,
    changes_numbers,
    parse_label,
    quantity,
    quantity_of,
    resembles_unit,
    words_in,
)


class Note(NamedTuple):
    """Text of a file that is neither data nor the header."""

    place: str
    text: str

    def __str__(self) -> str:
        return f"{self.place} ({self.text[:QUOTED]!r})"


class Statement(NamedTuple):
    note: Note
    subject: tuple[str, ...]  # its words
    unit: Unit | None
    spelling: str
    unknown: bool = False  # not even known to be a unit
    position: int | None = None  # in a list with a unit for each column

    def label(self) -> Label:
        return Label(self.unit, self.spelling, self.spelling * self.unknown, where=str(self.note))


# Subjects that take in the whole table, and those that are some other parameter.
_EVERYTHING = re.compile(
    r"all|everything|both|data|columns?|quantities|numbers|entries|table|modes?|baths?|spectrum"
    r"|vibrations?|phonons?|energy|energies|hamiltonian|h|matrix|elements|meta(?:data)?|attrs|info"
)
_SOMETHING_ELSE = re.compile(
    r"t|temp|temperatures?|kt|beta|times?|dt|steps?|lengths?|distances?|mass(?:es)?|dipoles?|gaps?"
    r"|cut(?:off)?|wc|gamma|damping|widths?|linewidths?|broadening|fwhm|resolution|spacing|total"
    r"|sum|bias|tunnell?ing|laser|pump|excitation|geometry|coordinates|threshold|disorder|sigma"
    r"|scf|zpe|binding|fermi|homo|lumo|peak|cent(?:re|er|ral)|highest|lowest|max\w*|min|minimum"
)
_FILLERS = r"the|are|is|was|were|given|expressed|measured|listed|here|in|of|units?|and|with|an?"
_NUMBER = r"[-+]?(?:10\^[-+]?\d+|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_INTRODUCED = re.compile(r"(?i)(?:\bin|\bunits?(?: of| are| is)?|converted to|[:=(\[/])[ _]*$")
_SCALED = re.compile(
    r"(?i)(?:(?:multipl\w+|divided?|(?:re)?scaled?)(?: [a-z]+){0,2}? by(?: a factor(?: of)?)?"
    r"|(?<![a-z])(?:scale|scaling|prefactor|multiplier|power of ten)(?:[ _]factor)? ?[:=]"
    r"|^factor ?[:=]|(?<![\d.] )(?<![\d.])(?:\btimes|\bx|\*))"
    rf"[ (]*(?P<factor>2? ?\*? ?pi\b|{_NUMBER})"
)
_NO_UNIT = r"\d ?m?K\b|spac|grid|^per (?:site|mode)$"
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "x": 1, "y": 2}
_COLUMN = re.compile(
    r"(?i)(?:\bcol(?:umn)?\.? ?#?(\d+)|\b(first|second|third|fourth|\d(?=st|nd|rd|th))\w* column"
    r"|\b([xy])[ -]?axis(?: label(?! (?:char|font|color|place|layout))| ?(?=:))|^(\d)(?=[:)] \D))"
    r" ?(?:[:=)-]|is\b|holds\b|contains\b)? ?"
)
_LONGEST = 1000  # characters of a note that are prose
_SHORT_PHRASE = 3  # the most words in the head of a subject, or in a unit that we do not know
# Harmonic frequencies are customarily scaled by about 0.96, and are then the frequencies.
_HARMONIC_SCALING = 0.2  # the most by which such a factor differs from 1


def column_labels(note: Note) -> dict[int, str]:
    """The labels in a note such as "column 1: frequency (eV)", by the column's index."""
    text = plain(note.text[:_LONGEST])
    marks = list(_COLUMN.finditer(text))
    ends = [mark.start() for mark in marks[1:]] + [len(text)]
    labels = {}
    for mark, end in zip(marks, ends, strict=False):
        which = next(filter(None, mark.groups())).lower()
        label = text[mark.end() : end].strip(" ,;.")
        if quantity(label) or not mark[4]:  # a bare number may count anything
            labels[(_ORDINALS.get(which) or int(which)) - 1] = label
    return labels


def value_labels(note: Note, discrete: bool) -> list[str]:
    """What a note gives as the quantity of the values, as in "meaning: J/pi" or "table of J/ω"."""
    text = plain(note.text[:_LONGEST])
    if named := re.fullmatch(r"(?i)(?:meaning|quantity|y|values?) ?[:=] ?(\D.*)", text):
        return [named[1]]
    if re.search(r"(?i)=|∫|\bint|\bsum", text):  # a definition
        return []
    divided = r"\bJ(?:\(\w+\))? ?/ ?(?:omega|w)\b(?:\^2)?"
    squared = r"(?i:squared couplings?|couplings? squared)"
    return re.findall(squared if discrete else f"{divided}|{squared}", text)


def statements(note: Note) -> list[Statement]:
    """All that a note says of units and factors."""
    text = plain(note.text[:_LONGEST])
    listed = re.sub(r"(?i)^units? ?[:=]? ?", "", text)  # as in "units: eV, meV"
    for cells in (re.split(r" ?[,;] ?", listed), listed.split()):
        units = [parse_unit(cell or "1") for cell in cells]
        if len(cells) > 1 and all(units) and any(unit and unit.base for unit in units):
            if not parse_unit(listed) and cells[0] != "1":
                return [Statement(note, (), u, cells[i], position=i) for i, u in enumerate(units)]
    clauses = re.split(r"[,;](?![^(\[]*[)\]])|(?<=[a-z]{3})\. (?=[A-Z])", text)
    known = [list(_known_units(note, clause.strip())) for clause in clauses]
    found = [statement for some in known for statement in some]
    beside_units = any(statement.unit for statement in found)
    for clause, some in zip(clauses, known, strict=True):
        for part in re.split(r"(?<=[)\]]) | and ", clause) if some else [clause]:
            if not (some and any(find_units(part))):
                found += _unknown_units(note, part.strip(), beside_units)
        found += _factors(note, clause.strip(), some)
    return found


def topic(subject: tuple[str, ...]) -> str:
    """A quantity of `labels`, "all", "other" for a known parameter, or "" if it is unclear."""
    words = [word for word in subject if not re.fullmatch(_FILLERS, word)]
    if any(_SOMETHING_ELSE.fullmatch(word) for word in words[-_SHORT_PHRASE:]):
        return "other"
    if words[-2:] in (["omega", "c"], ["omega", "0"]):
        return "other"
    named = [quantity_of(word) for word in words]
    named = ["frequency" if w in ("w", "nu") else q for w, q in zip(words, named, strict=True)]
    named = [q for q in named if q in (*VALUES, "frequency")]
    if "and" in subject and "frequency" in named and len(set(named)) > 1:
        return "all"
    if "all" in words and set(named) <= {"value"}:
        return "all"
    if named and not (words[-1].startswith("mode") and named[-1] == "huang-rhys"):
        return next((q for q in reversed(named) if q != "value"), "value")
    return "all" if not words or any(map(_EVERYTHING.fullmatch, words)) else ""


def _known_units(note: Note, clause: str) -> Iterator[Statement]:
    """Each unit that we know in a clause, said of the words before it."""
    done = 0
    for start, end, unit in find_units(clause):
        before, spelling, after = clause[done:start], clause[start:end], clause[end:]
        done = end
        introduced = _INTRODUCED.search(before)
        named = re.search(r"(?i)(?:\bin|units?(?: of)? ?[:=]?|[(\[]) ?$", before)
        if re.search(r"(?i)\b(?:from|originally(?: in)?) $", before):
            continue
        if re.search(r"\d[ _]?$", before):  # a quantity such as 300 K, unless it is the unit
            if multiple := re.search(r"(?i)units?(?: of| ?[:=]) ?(\S+ ?)$", before):
                subject = tuple(words_in(before[: multiple.start()]))
                yield Statement(note, subject, None, multiple[1] + spelling, True)
            continue
        if unit.factor != 1 and not (named or (introduced and "^" in spelling and ":" in before)):
            continue
        if re.match(rf"[)\]]? ?[:=] ?{_NUMBER}|[)\]] {_NUMBER}$", after):  # "T [K] = 77"
            continue
        opened = re.search(r"(?:\bin |[(\[])([^(\[)\]]*)$", before)
        lead = opened[1] if opened and changes_numbers(opened[1]) else ""
        if not (introduced or lead) and before and (len(spelling) < 3 or unit.power != 1):
            if spelling != "eV":
                continue  # the K of "K point"
        if not (introduced or before or spelling != "K") and after:
            continue
        if served := re.match(r"(?i)[)\]]? for (.+?)(?: and |$)", after):
            before = served[1]
        subject = tuple(words_in(before))
        trail = "".join(re.findall(r"(?i)^ ?(?:[*/^]|x ?\d|per |squared|times )[^)\]]*", after))
        if lead or trail:
            yield Statement(note, subject, None, lead + spelling + trail, True)
        elif not re.fullmatch(r"(?i)wave ?numbers?", spelling) or introduced:
            yield Statement(note, subject, unit, spelling)


def _unknown_units(note: Note, clause: str, beside_units: bool) -> Iterator[Statement]:
    """What stands where a unit would, as in "units: furlongs" or "couplings in furlongs"."""
    declared = re.fullmatch(
        r"(?i)(.*?)(?:(?<![a-z])units?((?: (?:of|for) [\w ]+)?) ?[:=]|\bin units of) ?(.+?)\.?",
        clause,
    )
    if declared and "=" not in declared[3]:
        subject, spelling = tuple(words_in(declared[1] + (declared[2] or ""))), declared[3]
        unit = parse_unit(spelling)
        yield Statement(note, subject, unit, spelling, not unit and changes_numbers(spelling))
        return
    for found in re.finditer(r"(?i)([^(\[]*?)(?: in ([^(\[]+?)\.?$|[(\[]([^)\]]+)[)\]])", clause):
        subject, spelling = tuple(words_in(found[1])), found[2] or found[3]
        if re.search(r"=|: ?[-\d]", clause) or re.search(_NO_UNIT, spelling):
            continue
        of_a_column = topic(subject) in (*VALUES, "frequency")
        parallel = beside_units and " " not in spelling and parse_label(f"g ({spelling})").spelling
        unitlike = resembles_unit(spelling) and len(spelling.split()) <= _SHORT_PHRASE
        amount = re.match(r"[\d.]+ ?[a-zA-Z]", spelling) and not spelling.startswith("1e")
        if of_a_column and not amount and (parallel or unitlike):
            yield Statement(note, subject, None, spelling, changes_numbers(spelling))


def _factors(note: Note, clause: str, units: list[Statement]) -> Iterator[Statement]:
    """Factors as in "couplings multiplied by 10", other than those within `units`."""
    for found in _SCALED.finditer(clause):
        if any(found["factor"] in statement.spelling for statement in units):
            continue
        if found[0][0] in "x*t" and "=" in clause[: found.start()]:  # a formula that defines
            continue
        subject = words_in(clause[: found.start()]) or words_in(found[0].split(" by")[0])[1:-1]
        subject = [word for word in subject if word not in ("have", "has", "been", "factor")]
        number = float(found["factor"]) if re.fullmatch(r"[\d.]+", found["factor"]) else 0.0
        harmonic = abs(number - 1) < _HARMONIC_SCALING and topic(tuple(subject)) not in VALUES
        if number == 1 or harmonic:
            continue
        if subject or found[0][0] not in "x*t":
            yield Statement(note, tuple(subject), None, found[0], True)
