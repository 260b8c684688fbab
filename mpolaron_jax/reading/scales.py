"""Stage 5: each column's unit, from its label, the comments and the arguments, which must agree."""

import collections
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .refusals import QUOTED, refusal
from .tables.table import Table
from .units import READINGS, Unit, ratio
from .vocabulary.labels import VALUES, Label, parse_label, quantity, words_in
from .vocabulary.meanings import Meaning
from .vocabulary.notes import Statement, column_labels, statements, topic, value_labels


class Column(NamedTuple):
    """A column whose unit is sought."""

    what: str  # "frequencies", "values" or "entries"
    place: int  # in the table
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
    table: Table, meaning: Meaning, frequencies: Column, values: Column, to_unit: Unit | None
) -> Scales:
    """What takes the frequencies and the values to `to_unit`, or else to the frequencies' unit."""
    said = _what_is_said(table, meaning, frequencies, values)
    of_frequencies = said["frequencies"] or said["all"]
    first = settle(frequencies, of_frequencies)
    _check_meaning(said["values"], meaning, values)
    of_values = [label for label in said["values"] if label.spelling or label.unknown]
    own = of_values
    if values.power and not values.given:
        own = [label for label in own if not _repeats(label, of_frequencies, values.power)]
        if said["frequencies"] and not of_values:
            _check_borrowing(values, first, said["all"])
    if not values.given:
        own = _without_remarks(own, of_frequencies, frequencies, values)
    second = settle(values, _with_atomic_units(own, meaning, values, first))

    # A column that names no unit has that of the other.
    if first == Unit("") and second and second.base:
        raise _not_understood(frequencies, of_frequencies[0])
    if first is None and second and second.base:
        first = Unit(second.base)
        _check_borrowing(frequencies, first, said["unclear"])
    if not of_values and values.power and not values.given and not frequencies.given:
        _check_borrowing(values, first, said["unclear"])
    if second is None and values.power and first:
        # The 10³ in the label of the frequencies says nothing of another column.
        if first.factor != 1 and said["frequencies"] and not of_values:
            raise refusal(
                f"the frequencies are in {first}, and the values name no unit",
                f"give the option $value_unit, as '{first.base}' or '{first}'.",
            )
        second = Unit(first.base, values.power, first.factor**values.power)

    target = target_unit(first, to_unit, [*(of_frequencies or of_values), *said["unclear"]])
    factors = factor_to(first, target, frequencies), factor_to(second, target, values)
    return Scales(first, second, str(target) if target and target.base else None, *factors)


def settle(column: Column, labels: Sequence[Label]) -> Unit | None:
    """The column's unit: None if nothing names one, and without a base if it is not known to us."""
    known = [label for label in labels if label.unit and label.unit.power == column.power]
    units = list(dict.fromkeys(label.unit for label in known if label.unit))
    strange = [label for label in labels if _is_strange(label, column.power)]
    if given := column.given:
        if strange and column.insisting and given.factor == 1:
            raise _not_understood(column, strange[0])
        fitting = [unit for unit in units if _may_be(unit, given)]
        if units and not fitting and (column.option == "unit" or not _is_au(known[0])):
            raise refusal(
                f"{known[0].where} gives the {column.what} in {units[0]}, but {column.option} is "
                f"{given}",
                f"leave ${column.option} out, or use $to_unit to convert.",
            )
        return given._replace(factor=fitting[0].factor) if len(fitting) == 1 else given
    foreign = [label for label in labels if label not in known and label.spelling]
    if strange or (foreign and (units or column.option != "unit")):
        raise _not_understood(column, (strange or foreign)[0])
    if len(units) > 1:
        other = next(label for label in known if label.unit != units[0])
        raise refusal(
            f"{known[0].where} gives the {column.what} in {units[0]}, but {other.where} in "
            f"{other.unit}",
            f"say which holds with the option ${column.option}.",
        )
    return Unit("") if foreign else next(iter(units), None)


def target_unit(unit: Unit | None, to_unit: Unit | None, labels: Sequence[Label]) -> Unit | None:
    """The unit of the result. `labels` are those that might have named one."""
    if to_unit is None:
        return unit and Unit(unit.base)
    if unit is None or not unit.base:
        hint = f" ({labels[0].where} does not settle it)" if labels else ""
        problem = f"the file names no known unit to convert to {to_unit} from{hint}"
        raise refusal(problem, "give the option $unit.")
    return to_unit


def factor_to(unit: Unit | None, target: Unit | None, column: Column) -> float:
    if unit is None or target is None or not unit.base:
        return unit.factor if unit else 1.0
    for base, option in ((target.base, "unit"), (unit.base, column.option)):
        if base in READINGS and unit.base != target.base:
            raise refusal(
                f"{base} may count radians or cycles, which differ by 2π",
                f"give the option ${option}, as {' or '.join(map(repr, READINGS[base]))}.",
            )
    return unit.factor * (ratio(unit.base, target.base) / target.factor) ** unit.power


def _not_understood(column: Column, label: Label) -> ValueError:
    example = "'1' or '1e-3'" if column.power == 0 else "'meV' or '1e3 cm^-1'"
    options = f"the option ${column.option}, such as {example}"
    if column.insisting and _is_strange(label, column.power):
        options += f", together with ${column.insisting}"
    if label.unknown:
        problem = f"{label.unknown!r} is not understood"
    elif label.unit:
        kind = {1: "an energy", 0: "a pure number", -1: "an inverse energy"}[column.power]
        problem = f"{label.spelling!r} cannot be converted to {kind}"
        problem += ", which this meaning needs" if column.option == "value_unit" else ""
    else:
        problem = f"{label.spelling!r} is no known unit and cannot be converted"
    mend = f"if the numbers are the {column.what} themselves, say what they are in with {options}."
    return refusal(f"in {label.where}, {problem}", mend)


def _what_is_said(table: Table, meaning: Meaning, *columns: Column) -> dict[str, list[Label]]:
    """Of the "frequencies", of the "values", of "all" columns, and of an "unclear" subject."""
    said = collections.defaultdict(list)
    for index, where, text in _labels(table, columns[1].place, meaning):
        for column in columns:
            if index == column.place and (label := parse_label(text, column.power)) != Label():
                said[column.what].append(label._replace(where=where))
    roles = {column.place: column.what for column in columns}
    for note in table.notes:
        for statement in () if column_labels(note) else statements(note):
            if columns[0].given and {"original", "dft"} & set(statement.subject):
                continue  # it tells where the numbers came from, and `unit` what they are in now
            for role in _roles(statement, table, roles, meaning):
                said[role].append(statement.label())
    return said


def _labels(table: Table, values: int, meaning: Meaning) -> Iterator[tuple[int, str, str]]:
    """The index, the place in the file and the text of each label of a column."""
    for index, name in enumerate(table.names if table.labelled else ()):
        yield index, f"the label {name[:QUOTED]!r}", name
    for note in table.notes:
        labels = list(column_labels(note).items())
        if not labels and not (table.labelled and quantity(table.names[values])):
            labels = [(values, text) for text in value_labels(note, meaning.discrete)]
        yield from ((index, str(note), text) for index, text in labels)


def _roles(
    statement: Statement, table: Table, roles: dict[int, str], meaning: Meaning
) -> list[str]:
    """The entries of `_what_is_said` that a statement belongs to."""
    unit, about = statement.unit, topic(statement.subject)
    if statement.position is not None:
        count = len(statements(statement.note))
        columns = range(count) if count == len(table.names) else table.numeric_columns()
        if count != len(columns):
            return ["all"] if unit and unit.base else []
        return [roles[i] for i in roles if i == columns[statement.position]]
    if about == "other":
        return []
    subject = [w for w in statement.subject if w not in ("unit", "units", "in", "is", "are")]
    for index, name in enumerate(table.names if table.labelled else ()):
        words = words_in(re.split(r"[(\[]", name)[0])
        if words and subject[-len(words) :] == words and about != "all":
            return [roles[index]] if index in roles else []
    if about == "frequency" or subject == ["x"]:
        return ["frequencies"]
    fits = unit is None or unit.power == meaning.power
    ours = ("value", meaning.quantity, quantity(table.names[list(roles)[1]]))
    if subject == ["y"] or (about in VALUES and about in ours and fits):
        return ["values"]
    if about == "all" and statement.unknown:
        return ["frequencies", "values"]
    if unit and unit.power != 1:
        if about == "all" and "unit" in statement.note.text.lower():
            return ["values" if fits and unit.base else "all"]
        return ["values"] if about and about in ours and unit.base not in READINGS else []
    if about == "all" or (about in ("value", "density", meaning.quantity) and unit):
        return ["all"]
    return ["unclear"] if unit or about in VALUES else []


def _check_meaning(labels: list[Label], meaning: Meaning, values: Column) -> None:
    for label in labels:
        if label.meanings and meaning.name not in label.meanings and values.given is None:
            raise refusal(
                f"{label.where} does not go with the meaning {meaning.name!r}",
                f"give the meaning {label.meanings[0]!r} or another column, or give $value_unit "
                "if the label is wrong.",
            )


def _check_borrowing(column: Column, unit: Unit | None, labels: Sequence[Label]) -> None:
    """A column without a unit takes the other's, unless the file mentions a different one."""
    for label in labels:
        if unit and not (
            label.unit and (label.unit.base == unit.base or _may_be(label.unit, unit))
        ):
            raise refusal(
                f"the {column.what} name no unit, and may be in {unit} like the other column or "
                f"in that of {label.where}",
                f"give the option ${column.option}.",
            )


def _repeats(label: Label, of_frequencies: Sequence[Label], power: int) -> bool:
    """Whether the values' label repeats the frequencies' unit, be that known to us or not."""

    def same(other: Label) -> bool:
        own, theirs = (re.sub(r"[\s_]", "", one.spelling) for one in (label, other))
        if label.unknown or other.unknown:
            return False
        if power == 1:
            return own == theirs or (label.unit is not None and label.unit == other.unit)
        if label.unit and other.unit and other.unit.base in READINGS:
            return label.unit == Unit(other.unit.base, -1) and other.unit.factor == 1
        return not label.unit and own in (f"1/{theirs}", f"{theirs}^-1")

    return any(map(same, of_frequencies))


def _without_remarks(
    labels: list[Label], of_frequencies: Sequence[Label], frequencies: Column, values: Column
) -> list[Label]:
    """Drop labels of the values such as "g (fit A)", unless they may name a second unit."""
    second_unit = values.power != 0 and of_frequencies
    if second_unit and not frequencies.given:
        return labels
    for label in filter(Label.may_be_remark, labels if second_unit else ()):
        warnings.warn(
            f"In {label.where}, {label.spelling!r} is no known unit, so the values are taken to be "
            f"in {frequencies.given}. Give value_unit to confirm that, or to name another.",
            stacklevel=4,
        )
    return [label for label in labels if not label.may_be_remark()]


def _with_atomic_units(
    labels: list[Label], meaning: Meaning, values: Column, frequency_unit: Unit | None
) -> list[Label]:
    """The values' labels, with "a.u." read as the atomic unit of their quantity."""
    if values.power == 0:  # a pure number is the same in atomic units
        return [label for label in labels if label.unknown or not _is_au(label)]
    for label in filter(_is_au, () if meaning.discrete or values.given else labels):
        if frequency_unit and frequency_unit.base != "hartree":
            raise refusal(
                f"in {label.where}, a.u. may be atomic or arbitrary units",
                f"give the option $value_unit, as 'hartree', or as '{frequency_unit.base}' to "
                "scale the bath yourself.",
            )
    inverse = Label(Unit("hartree", -1), "a.u.")
    return [
        inverse._replace(where=label.where) if values.power == -1 and _is_au(label) else label
        for label in labels
    ]


def _is_au(label: Label) -> bool:
    return re.fullmatch(r"(?i)a\.? ?u\.?", label.spelling) is not None


def _is_strange(label: Label, power: int) -> bool:
    """Whether it is not understood, or has a unit of another dimension. "1" may be any own unit."""
    wrong = label.unit is not None and label.unit != Unit("", 0) and label.unit.power != power
    return wrong or bool(label.unknown)


def _may_be(stated: Unit, given: Unit) -> bool:
    same = given.base in (stated.base, *READINGS.get(stated.base, ()))
    return same and given.factor in (1, stated.factor)
