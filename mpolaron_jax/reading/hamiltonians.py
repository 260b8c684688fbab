"""A system's Hamiltonian from a file, as a full matrix or as one triangle."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .._support.checks import choice
from .labels import parse_label
from .matrix_cells import full_matrix, labels_and_numbers, text_rows
from .notes import statements, topic
from .scales import Claim, Column, as_claim, factor_to, settle, target_unit
from .tables import Table, checked_rows
from .trees import tree_table
from .units import Unit, energy_unit
from .unpacking import Text, unpack

_ABOUT_THE_MATRIX = re.compile(r"sites?|diagonal|hoppings?|excitons?|excitonic|excitation")


def read_hamiltonian(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    to_unit: str | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
    skip_rows: int | Iterable[int] | None = None,
) -> Float[np.ndarray, "levels levels"]:
    """Read a real symmetric matrix from any kind of file that `read_bath` takes, by its rules.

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
        The full matrix.

    Raises:
        ValueError: in one line, which names the place in the file and the mend.
    """
    return hamiltonian_and_unit(
        path, unit=unit, to_unit=to_unit, decimal=decimal, sheet=sheet, skip_rows=skip_rows
    )[0]


def hamiltonian_and_unit(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    to_unit: str | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
    skip_rows: int | Iterable[int] | None = None,
) -> tuple[Float[np.ndarray, "levels levels"], str | None]:
    """`read_hamiltonian`, and the unit of the matrix if it is known."""
    entries = Column("entries", 1, "unit", None if unit is None else energy_unit("unit", unit))
    wanted = None if to_unit is None else energy_unit("to_unit", to_unit)
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    skip = checked_rows(skip_rows)
    try:
        content = unpack(Path(path).expanduser(), sheet)
        if isinstance(content, Text):
            table = text_rows(content, skip)
        else:
            table = tree_table(content.data, skip)
        labels, rows = labels_and_numbers(table)
        matrix = full_matrix(table, rows, decimal)
        claims, unclear = _claims(table, labels)
        source = _unit(entries, claims)
        target = target_unit(source, wanted, claims, unclear)
        name = str(target) if target and target.base else None
        return matrix * factor_to(source, target, entries), name
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _claims(table: Table, labels: list[str]) -> tuple[list[Claim], list[Claim]]:
    """What is said of the matrix's unit, and what may be."""
    claims, unclear = list(_label_claims(labels)), []
    for statement in (statement for note in table.notes for statement in statements(note)):
        about, unit = topic(statement.subject), statement.unit
        ours = about in ("all", "coupling", "value") or any(
            map(_ABOUT_THE_MATRIX.fullmatch, statement.subject)
        )
        if unit and unit.power != 1 and "unit" not in statement.note.text.lower():
            continue
        if ours and not (about == "other" and "excitation" not in statement.subject):
            claims.append(as_claim(statement))
        elif unit and not about:
            unclear.append(as_claim(statement))
    return claims, unclear


def _label_claims(labels: list[str]) -> Iterator[Claim]:
    for text in dict.fromkeys(labels):
        # Sites have names of all kinds, such as "Ha", "|1>" and "B850 (a)".
        label = parse_label(text)
        bracketed = re.search(r"[(\[][^)\]]{2,}[)\]]\s*$", text)
        if (label.unit and label.unit.base and text not in ("K", "Ha", "Eh", "s")) or (
            bracketed and (label.spelling or label.unknown)
        ):
            yield Claim(f"the label {text[:80]!r}", label)


def _unit(entries: Column, claims: list[Claim]) -> Unit | None:
    """One unit holds for the whole matrix, so no argument settles a file that names two."""
    named = [claim for claim in claims if claim.label.unit or claim.label.spelling]
    for claim in named[1:]:
        if (claim.label.unit or claim.label.spelling) != (
            named[0].label.unit or named[0].label.spelling
        ):
            raise ValueError(
                f"the file names several units, {named[0].label.spelling!r} in {named[0].where} "
                f"and {claim.label.spelling!r} in {claim.where}: convert it to one, or leave a "
                "line that does not apply out with the option skip_rows."
            )
    for claim in claims:
        if claim.label.unknown and not (entries.given and entries.given.factor != 1):
            raise ValueError(
                f"in {claim.where}, {claim.label.unknown!r} is not understood: give the option "
                "unit with its power of ten, or leave the line out with the option skip_rows."
            )
    return settle(entries, claims)
