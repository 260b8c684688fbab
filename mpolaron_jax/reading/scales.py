"""The unit of each column, from its label, the comments and the arguments, which must agree."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .labels import VALUES, Label, parse_label, quantity, words_in
from .meanings import Meaning
from .notes import Statement, column_labels, statements, topic, value_labels
from .tables import Table
from .units import READINGS, Unit, ratio


class Claim(NamedTuple):
    """One thing that the file says of a column."""

    where: str  # for a message
    label: Label


class Column(NamedTuple):
    """A column whose unit is sought, in the words of a message."""

    what: str
    power: int  # of energy in its numbers
    option: str  # the argument that gives its unit
    given: Unit | None
    insisting: str = ""  # the argument that is needed too, to overrule more than an unknown unit


class Scales(NamedTuple):
    frequency_unit: Unit | None
    value_unit: Unit | None
    unit: str | None  # of the bath
    frequency_factor: float
    value_factor: float


def bath_scales(
    table: Table,
    indices: tuple[int, int],
    meaning: Meaning,
    frequencies: Column,
    values: Column,
    to_unit: Unit | None,
) -> Scales:
    """What takes the frequencies and the values to `to_unit`, or else to the frequencies' unit."""
    said = _claims(table, indices, meaning)
    first = settle(frequencies, said["frequencies"] or said["all"])
    _check_meaning(said["values"], meaning, values)

    own = said["values"]
    if values.given is None and values.power:
        # A column that repeats the other's unit has it, whether we know that unit or not.
        theirs = {_bare(c.label) for c in said["frequencies"] or said["all"]} - {""}
        own = [c for c in own if not _repeats(c.label, theirs, values.power, first)]
        if not said["values"] and said["frequencies"]:
            _check_borrowing(values, first, said["all"])
    if values.power == 0:  # a pure number is the same in atomic units
        own = [claim for claim in own if claim.label.unknown or not _maybe_arbitrary(claim)]
    elif values.power == -1:
        inverse = Label(Unit("hartree", -1), "a.u.")
        own = [c._replace(label=inverse) if _maybe_arbitrary(c) else c for c in own]
    if not meaning.discrete and values.given is None:
        _check_arbitrary(own, first)
    second = settle(values, own)

    if first == Unit("") and second and second.base:
        raise not_understood(frequencies, (said["frequencies"] or said["all"])[0])
    if first is None and second and second.base:
        first = Unit(second.base)  # the frequencies name no unit at all
        _check_borrowing(frequencies, first, said["unclear"])
    if not said["values"] and values.power and values.given is None and frequencies.given is None:
        _check_borrowing(values, first, said["unclear"])
    if second is None and values.power and first:
        # The 10³ in the label of the frequencies says nothing of another column.
        if first.factor != 1 and said["frequencies"] and not said["values"]:
            raise ValueError(
                f"the frequencies are in {first}, and the values name no unit: give the option "
                f"value_unit, as '{first.base}' or '{first}'."
            )
        second = Unit(first.base, values.power, first.factor**values.power)

    claims = said["frequencies"] or said["all"] or said["values"]
    target = target_unit(first, to_unit, claims, said["unclear"])
    factors = [
        factor_to(unit, target, column) for unit, column in ((first, frequencies), (second, values))
    ]
    name = str(target) if target and target.base else None
    return Scales(first, second, name, *factors)


def settle(column: Column, claims: Sequence[Claim]) -> Unit | None:
    """The column's unit: None if nothing names one, and without a base if it is not known to us."""
    known = [c for c in claims if c.label.unit and c.label.unit.power == column.power]
    units = list(dict.fromkeys(c.label.unit for c in known if c.label.unit))
    strange = [c for c in claims if c.label.unknown or _wrong_power(c.label, column.power)]
    if given := column.given:
        if strange and column.insisting and given.factor == 1:
            raise not_understood(column, strange[0])
        fitting = [unit for unit in units if _may_be(unit, given)]
        if units and not fitting and (column.option == "unit" or not _maybe_arbitrary(known[0])):
            raise ValueError(
                f"{known[0].where} gives the {column.what} in {units[0]}, but {column.option} is "
                f"{given}: leave {column.option} out, or use to_unit to convert."
            )
        return given._replace(factor=fitting[0].factor) if len(fitting) == 1 else given
    foreign = [c for c in claims if c not in known and c.label.spelling]
    if strange or (foreign and (units or column.option != "unit")):
        raise not_understood(column, (strange or foreign)[0])
    if len(units) > 1:
        other = next(c for c in known if c.label.unit != units[0])
        raise ValueError(
            f"{known[0].where} gives the {column.what} in {units[0]}, but {other.where} in "
            f"{other.label.unit}: say which holds with the option {column.option}."
        )
    return Unit("") if foreign else next(iter(units), None)


def not_understood(column: Column, claim: Claim) -> ValueError:
    label = claim.label
    example = "'1' or '1e-3'" if column.power == 0 else "'meV' or '1e3 cm^-1'"
    options = f"the option {column.option}, such as {example}"
    if column.insisting and (label.unknown or _wrong_power(label, column.power)):
        options += f", together with {column.insisting}"
    if label.unknown:
        problem = f"{label.unknown!r} is not understood"
    elif label.unit:
        kind = {1: "an energy", 0: "a pure number", -1: "an inverse energy"}[column.power]
        problem = f"{label.spelling!r} cannot be converted to {kind}"
        problem += ", which this meaning needs" if column.option == "value_unit" else ""
    else:
        problem = f"{label.spelling!r} is no known unit and cannot be converted"
    return ValueError(
        f"in {claim.where}, {problem}: if the numbers are the {column.what} themselves, say what "
        f"they are in with {options}."
    )


def target_unit(
    unit: Unit | None, to_unit: Unit | None, claims: Sequence[Claim], unclear: Sequence[Claim]
) -> Unit | None:
    if to_unit is None:
        return unit and Unit(unit.base)
    if unit is None or not unit.base:
        hints = [f" ({claim.where} does not settle it)" for claim in [*claims, *unclear]]
        raise ValueError(
            f"the file names no known unit to convert to {to_unit} from{''.join(hints[:1])}: give "
            "the option unit."
        )
    return to_unit


def factor_to(unit: Unit | None, target: Unit | None, column: Column) -> float:
    if unit is None or target is None or not unit.base:
        return unit.factor if unit else 1.0
    if unit.base != target.base:
        for base, option in ((target.base, "unit"), (unit.base, column.option)):
            if base in READINGS:
                raise ValueError(
                    f"{base} may count radians or cycles, which differ by 2π: give the option "
                    f"{option}, as {' or '.join(map(repr, READINGS[base]))}."
                )
    return unit.factor * (ratio(unit.base, target.base) / target.factor) ** unit.power


def as_claim(statement: Statement) -> Claim:
    unknown = statement.spelling if statement.unknown else ""
    where = f"{statement.note.place} ({statement.note.text[:80]!r})"
    return Claim(where, Label(statement.unit, statement.spelling, unknown))


def _claims(table: Table, indices: tuple[int, int], meaning: Meaning) -> dict[str, list[Claim]]:
    """What is said of the "frequencies", the "values", "all" columns, and "unclear" subjects."""
    said: dict[str, list[Claim]] = {"frequencies": [], "values": [], "all": [], "unclear": []}
    roles = dict(zip(indices, (("frequencies", 1), ("values", meaning.power)), strict=True))
    for index, where, text in _labels(table, indices[1]):
        if index in roles:
            role, power = roles[index]
            label = parse_label(text, power)
            if label != Label():
                said[role].append(Claim(where, label))
    for note in table.notes:
        for statement in () if column_labels(note) else statements(note):
            for role in _roles(statement, table, indices, meaning):
                said[role].append(as_claim(statement))
    return said


def _labels(table: Table, values: int) -> Iterator[tuple[int, str, str]]:
    if table.labelled:
        yield from ((i, f"the label {name[:80]!r}", name) for i, name in enumerate(table.names))
    for note in table.notes:
        labels = list(column_labels(note).items())
        if not labels and not (table.labelled and quantity(table.names[values])):
            labels = [(values, text) for text in value_labels(note)]
        yield from ((i, f"{note.place} ({note.text[:80]!r})", text) for i, text in labels)


def _roles(
    statement: Statement, table: Table, indices: tuple[int, int], meaning: Meaning
) -> list[str]:
    """The entries of `_claims` that a statement belongs to."""
    roles = dict(zip(indices, ("frequencies", "values"), strict=True))
    unit, about = statement.unit, topic(statement.subject)
    if statement.position is not None:
        count = len(statements(statement.note))
        columns = range(count) if count == len(table.names) else table.numeric_columns()
        if count != len(columns):
            return ["all"] if unit and unit.base else []
        return [roles[i] for i in roles if i == columns[statement.position]]
    subject = [w for w in statement.subject if w not in ("unit", "units", "in", "is", "are")]
    for index, name in enumerate(table.names if table.labelled else ()):
        words = words_in(re.split(r"[(\[]", name)[0])
        if words and subject[-len(words) :] == words and about not in ("all", "other"):
            return [roles[index]] if index in roles else []
    if about == "frequency" or subject == ["x"]:
        return ["frequencies"]
    fits = unit is None or unit.power == meaning.power
    ours = ("value", meaning.quantity, quantity(table.names[indices[1]]))
    if subject == ["y"] or (about in VALUES and about in ours and fits):
        return ["values"]
    if about == "other":
        return []
    if about == "all" and statement.unknown:
        return ["frequencies", "values"]
    if unit and unit.power != 1:
        if about == "all" and "unit" in statement.note.text.lower():
            return ["values" if fits and unit.base else "all"]
        return ["values"] if about and about in ours and unit.base not in READINGS else []
    if about == "all" or (about in ("value", "density", meaning.quantity) and unit):
        return ["all"]
    return ["unclear"] if unit or about in VALUES else []


def _check_meaning(claims: list[Claim], meaning: Meaning, values: Column) -> None:
    for claim in claims:
        allowed = claim.label.meanings
        if allowed and meaning.name not in allowed and values.given is None:
            raise ValueError(
                f"{claim.where} does not go with the meaning {meaning.name!r}: give the meaning "
                f"{allowed[0]!r} or another column, or give value_unit if the label is wrong."
            )
    claims[:] = [claim for claim in claims if claim.label.spelling or claim.label.unknown]


def _check_borrowing(column: Column, unit: Unit | None, claims: Sequence[Claim]) -> None:
    """A column without a unit takes the other's, unless the file mentions a different one."""
    for claim in claims if unit else ():
        other = claim.label.unit
        if unit and not (other and other.base == unit.base or other and _may_be(other, unit)):
            raise ValueError(
                f"the {column.what} name no unit, and may be in {unit} like the other column or "
                f"in that of {claim.where}: give the option {column.option}."
            )


def _check_arbitrary(claims: Sequence[Claim], frequencies: Unit | None) -> None:
    for claim in filter(_maybe_arbitrary, claims):
        if frequencies and frequencies.base != "hartree":
            raise ValueError(
                f"in {claim.where}, a.u. may be atomic or arbitrary units: give the option "
                f"value_unit, as 'hartree', or as '{frequencies.base}' to scale the bath yourself."
            )


def _maybe_arbitrary(claim: Claim) -> bool:
    return re.fullmatch(r"(?i)a\.? ?u\.?", claim.label.spelling) is not None


def _wrong_power(label: Label, power: int) -> bool:
    """Whether the label has a unit that this quantity cannot have. 1 may be any own unit."""
    return label.unit is not None and label.unit != Unit("", 0) and label.unit.power != power


def _may_be(stated: Unit, given: Unit) -> bool:
    same = given.base in (stated.base, *READINGS.get(stated.base, ()))
    return same and given.factor in (1, stated.factor)


def _bare(label: Label) -> str:
    return "" if label.unknown else re.sub(r"[\s_]", "", str(label.unit or label.spelling))


def _repeats(label: Label, theirs: set[str], power: int, first: Unit | None) -> bool:
    if power == -1:
        inverse = re.fullmatch(r"1/(.+)|(.+)\^-1", _bare(label))
        if label.unit and label.unit.base in READINGS:
            return label.unit == Unit(label.unit.base, -1) and label.unit.base in theirs
        return not label.unit and inverse is not None and (inverse[1] or inverse[2]) in theirs
    if first is None and not theirs and label.spelling.lower().startswith("arb"):
        return True
    return _bare(label) in theirs
