"""A table from the lists and dictionaries of a JSON or NumPy file. Every other key is a note."""

import re
from collections.abc import Iterator
from typing import Any

from ..vocabulary.notes import Note
from ..vocabulary.numerals import cell_text, is_entry
from .table import Table, skipped

_NAMES = ("columns", "names", "labels", "header", "fields")
_DATA = ("value", "values", "data", "magnitude")
_DEEPEST = 20  # levels of nested keys, far under Python's limit on recursion


def tree_table(data: Any, skip_rows: frozenset[int]) -> Table:
    """The table as it is: its rows may differ in length."""
    names: list[Any] = []
    notes: list[Note] = []
    while isinstance(data, dict):
        entries = {key: _column(value) or value for key, value in data.items()}
        lists = {k: v for k, v in entries.items() if _is_data(k, v)}
        nested = [k for k, v in lists.items() if isinstance(v[0], list | dict)]
        if not lists:
            nested = [k for k, v in entries.items() if isinstance(v, dict) and _holds_data(v)]
        if len(nested) == 1:
            names = next((data[key] for key in _NAMES if isinstance(data.get(key), list)), [])
            names = [_described(name) for name in names]
            notes += _notes({k: v for k, v in data.items() if k not in (*nested, *_NAMES)})
            notes += _said_beside(nested[0], data[nested[0]]) if lists else []
            notes += [Note(f"the key {nested[0]!r}", nested[0])]
            data = entries[nested[0]]
        elif len({len(column) for column in lists.values()}) == 1 and not nested:
            notes += _notes({k: v for k, v in data.items() if k not in lists})
            notes += [note for key in lists for note in _said_beside(key, data[key])]
            names, data = list(lists), list(map(list, zip(*lists.values(), strict=True)))
        else:
            sizes = ", ".join(f"{name!r} has {len(column)}" for name, column in lists.items())
            raise ValueError(
                f"the file must hold one table, or equally long columns ({sizes or 'none'})."
            )
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        records = [dict(_flattened(row)) for row in data]
        names = list(dict.fromkeys(key for row in records for key in row))
        data = [[row.get(name, "") for name in names] for row in records]
    if not (isinstance(data, list) and data and all(isinstance(row, list) for row in data)):
        raise ValueError("the file must hold rows such as [[frequency, value], ...], or columns.")

    left_out = skipped(skip_rows, len(data), "entry")
    places = [n for n in range(1, len(data) + 1) if n not in skip_rows]
    rows = [[cell_text(cell) for cell in data[n - 1]] for n in places]
    if not names and len(rows) > 1 and all(isinstance(cell, str) for cell in data[places[0] - 1]):
        if not any(map(is_entry, rows[0])):
            names, rows, places = rows[0], rows[1:], places[1:]
    if not rows:
        raise ValueError("every row is left out.")
    labels = [str(name) for name in names] or [""] * len(rows[0])
    return Table(rows, places, "entry", labels, True, notes, left_out)


def _is_data(key: str, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not re.fullmatch(r"(?i)\s*units?\s*", key)


def _holds_data(tree: Any, depth: int = 0) -> bool:
    if isinstance(tree, dict) and depth < _DEEPEST:
        return bool(_column(tree)) or any(_holds_data(v, depth + 1) for v in tree.values())
    return isinstance(tree, list) and not all(isinstance(entry, str) for entry in tree)


def _column(value: Any) -> list[Any] | None:
    """The numbers of {"unit": ..., "values": [...]}, or of pandas' {"0": ..., "1": ...}."""
    if not isinstance(value, dict) or not value:
        return None
    if list(value) == [str(i) for i in range(len(value))]:
        return list(value.values())
    lists = [key for key, entry in value.items() if isinstance(entry, list) and entry]
    if len(lists) == 1 and lists[0] in _DATA and not isinstance(value[lists[0]][0], list | dict):
        return value[lists[0]]
    return None


def _said_beside(key: str, value: Any) -> list[Note]:
    if not isinstance(value, dict) or "0" in value:
        return []
    return list(_notes({k: v for k, v in value.items() if k not in _DATA}, (key,)))


def _described(name: Any) -> Any:
    """A label from {"name": "omega", "unit": "eV"}."""
    if not isinstance(name, dict):
        return name
    rest = [f"[{value}]" for key, value in name.items() if "unit" in key.lower()]
    return " ".join([str(name.get("name", name.get("label", ""))), *rest])


def _flattened(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict) and "value" in value:
            yield from ((key if k == "value" else f"{key} {k}", v) for k, v in value.items())
        else:
            yield key, value


def _notes(tree: Any, path: tuple[str, ...] = ()) -> Iterator[Note]:
    """Each entry as the comment that says the same: {"units": {"g": "eV"}} is "g units: eV"."""
    if isinstance(tree, dict):
        for key, value in tree.items() if len(path) < _DEEPEST else ():
            yield from _notes(value, (*path, key))
    elif path and tree is not None:
        keys = [re.sub(r"_|(?<=[a-z])(?=Unit|Scale)", " ", key.strip()) for key in path]
        keys = sorted(keys, key=lambda key: key.lower() in ("unit", "units"))
        place = f"the key {'.'.join(path)!r}"
        if isinstance(tree, list):
            if all(isinstance(entry, str | None) for entry in tree):
                yield Note(place, f"{' '.join(keys)}: {', '.join(entry or '' for entry in tree)}")
        elif re.fullmatch(r"(?i)comments?|descriptions?|notes?|title|info|caption", keys[-1]):
            yield Note(place, f"{' '.join(keys[:-1])} {tree}".strip())
        else:
            yield Note(place, f"{' '.join(keys)}: {tree}")
