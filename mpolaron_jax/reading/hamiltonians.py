"""A system's Hamiltonian from a file, as a full matrix or as one triangle."""

import os
import re
from collections.abc import Iterable

import numpy as np
from jaxtyping import Inexact

from .._support.checks import choice
from .matrices import full_matrix, labels_and_numbers
from .refusals import QUOTED, naming, refusal
from .scales import Column, factor_to, settle, target_unit
from .tables.matrix import matrix_table
from .tables.table import Table, checked_rows
from .units import ALSO_NAMES, Unit, optional_unit
from .unpacking import unpack
from .vocabulary.labels import Label, parse_label
from .vocabulary.notes import statements, topic

_ABOUT_THE_MATRIX = re.compile(r"sites?|diagonal|hoppings?|excitons?|excitonic|excitation")


def read_hamiltonian(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    to_unit: str | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
    skip_rows: int | Iterable[int] | None = None,
) -> Inexact[np.ndarray, "levels levels"]:
    """Read a Hermitian matrix from any kind of file that `read_bath` takes, by its rules.

    The file holds the whole matrix, or either triangle with the diagonal. The other triangle is
    then missing, blank or all zeros. Rows and columns may have labels or numbers.

    Args:
        path: the file.
        unit: the unit of the file (see `convert_units`), if it does not name one.
        to_unit: the unit of the matrix that is returned. By default, that of the file, without
            any power of ten.
        decimal: "." or ",", for a file in which 1,234 could be either.
        sheet: the sheet of an .xlsx or the array of an .npz file, by name or counted from 1.
        skip_rows: the line or lines to leave out, counted from 1 as in the messages.

    Returns:
        The full matrix. It is real unless an entry has an imaginary part, as in 1+2j or 1+2i.

    Raises:
        ValueError: in one line, which names the place in the file and the mend.
    """
    return hamiltonian_and_unit(path, unit, to_unit, decimal, sheet, skip_rows)[0]


def hamiltonian_and_unit(
    path: str | os.PathLike[str],
    unit: str | None = None,
    to_unit: str | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
    skip_rows: int | Iterable[int] | None = None,
) -> tuple[Inexact[np.ndarray, "levels levels"], str | None]:
    """`read_hamiltonian`, and the unit of the matrix if it is known."""
    entries = Column("entries", 0, 1, "unit", optional_unit("unit", unit))
    wanted, skip = optional_unit("to_unit", to_unit), checked_rows(skip_rows)
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    with naming(path):
        table = matrix_table(unpack(path, sheet), skip)
        names, rows = labels_and_numbers(table)
        matrix = full_matrix(table, rows, decimal)
        labels, unclear = _what_is_said(table, names)
        source = _unit(entries, labels)
        target = target_unit(source, wanted, [*labels, *unclear])
        name = str(target) if target and target.base else None
        return matrix * factor_to(source, target, entries), name


def _what_is_said(table: Table, names: list[str]) -> tuple[list[Label], list[Label]]:
    """What is said of the matrix's unit, and what may be."""
    labels, unclear = [], []
    for text in dict.fromkeys(names):
        # Sites have names of all kinds, such as "Ha", "|1>" and "B850 (a)".
        label = parse_label(text)._replace(where=f"the label {text[:QUOTED]!r}")
        known = label.unit and label.unit.base and text not in ALSO_NAMES
        bracketed = re.search(r"[(\[][^)\]]{2,}[)\]]\s*$", text)
        if known or (bracketed and (label.spelling or label.unknown)):
            labels.append(label)
    for statement in (statement for note in table.notes for statement in statements(note)):
        about, unit = topic(statement.subject), statement.unit
        named = any(map(_ABOUT_THE_MATRIX.fullmatch, statement.subject))
        if unit and unit.power != 1 and "unit" not in statement.note.text.lower():
            continue
        if about == "other" and "excitation" not in statement.subject:
            continue
        if named or about in ("all", "coupling", "value"):
            labels.append(statement.label())
        elif unit and not about:
            unclear.append(statement.label())
    return labels, unclear


def _unit(entries: Column, labels: list[Label]) -> Unit | None:
    """One unit holds for the whole matrix, so no argument settles a file that names two."""
    named = [label for label in labels if label.unit or label.spelling]
    for label in named[1:]:
        if (label.unit or label.spelling) != (named[0].unit or named[0].spelling):
            raise refusal(
                f"the file names several units, {named[0].spelling!r} in {named[0].where} and "
                f"{label.spelling!r} in {label.where}",
                "convert it to one, or leave a line that does not apply out with the option "
                "$skip_rows.",
            )
    for label in labels:
        if label.unknown and not (entries.given and entries.given.factor != 1):
            raise refusal(
                f"in {label.where}, {label.unknown!r} is not understood",
                "give the option $unit with its power of ten, or leave the line out with the "
                "option $skip_rows.",
            )
    return settle(entries, labels)
