"""The TOML file that describes a model, how to solve it, and what to vary."""

import contextlib
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .options import BATH, MODEL, PLACING, SOLVER, kind_of, suggestion
from .ranges import range_values
from .values import FILE, LIST, NUMBER, SWITCH, TABLE, TEXT, WHOLE, Kind

_MAX_BYTES = 50_000_000
_RUN = {
    "output": FILE,
    "store": FILE,
    "observables": LIST,
    "states": SWITCH,
    "remeasure": SWITCH,
    "chunk_size": WHOLE,
    "batch_size": WHOLE,
    "threads": WHOLE,
}
_TABLES: dict[str, dict[str, Kind]] = {
    "model": {name: option.kind for name, option in MODEL.items()},
    "solver": {name: option.kind for name, option in SOLVER.items()},
    "run": _RUN,
}
_BATH = {name: option.kind for name, option in (BATH | PLACING).items()}

# These decide which other options there are, or are lists by nature.
_NEVER_VARIED = ("system", "density", "on", "dress")


class Run(NamedTuple):
    """What a run file says. Paths in it count from `folder`."""

    text: str
    folder: Path
    fixed: dict[str, Any]  # the model's options that do not vary
    solver: dict[str, Any]  # likewise
    run: dict[str, Any]
    grid: dict[str, list[Any]] | list[dict[str, Any]] | None
    more: dict[str, dict[str, Any]]  # a command's own tables

    def path(self, key: str) -> Path | None:
        return self.folder / Path(self.run[key]).expanduser() if key in self.run else None


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any mistake."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_run(path: Path, **more: Mapping[str, Kind]) -> Run:
    """Check each key and the kind of its value. `more` gives the keys of further tables."""
    with open(path, "rb") as file:
        content = file.read(_MAX_BYTES + 1)
    with naming(path):
        if len(content) > _MAX_BYTES:
            raise ValueError(f"it has over {_MAX_BYTES:,} bytes: give a run file, in TOML.")
        try:
            text = content.decode("utf-8-sig").replace("\r\n", "\n")
            document = tomllib.loads(text)
        except UnicodeDecodeError:
            raise ValueError("it is not UTF-8 text: give a run file, in TOML.") from None
        except RecursionError:
            raise ValueError("its lists are nested too deeply.") from None
        _check_keys(document, (*_TABLES, "baths", "grid", "points", *more), "the file")
        tables = {
            name: _table(document.get(name, {}), kinds, f"[{name}]")
            for name, kinds in (_TABLES | more).items()
        }
        fixed, solver, run = (tables.pop(name) for name in _TABLES)
        baths = _baths(document.get("baths", {}))
        for bath, table in baths.items():
            fixed |= {f"{bath}.{name}": value for name, value in table.items()}
        grid = _grid(document, baths)
        for name in (fixed.keys() | solver.keys()) & first_point(grid).keys():
            raise ValueError(f"{name} is both fixed and varied: keep one of the two.")
    return Run(text, path.parent, fixed, solver, run, grid, tables)


def first_point(grid: Any) -> dict[str, Any]:
    if isinstance(grid, dict):
        return {name: next(iter(axis), None) for name, axis in grid.items()}
    return grid[0] if grid else {}


def _baths(tables: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ValueError("give each bath a table with a name of its own, such as [baths.solvent].")
    for name in tables:
        if not name.isidentifier() or name in MODEL or name in SOLVER:
            raise ValueError(
                f"{name!r} cannot name a bath: use letters, digits and underscores, and not the "
                "name of an option."
            )
    return {name: _table(table, _BATH, f"[baths.{name}]") for name, table in tables.items()}


def _grid(document: Mapping[str, Any], baths: Collection[str]) -> Any:
    if "grid" in document and "points" in document:
        raise ValueError("give either a table [grid] or a list [[points]].")
    if "grid" in document:
        axes = _varied(document["grid"], baths, "[grid]")
        return {name: _axis(name, axis) for name, axis in axes.items()}
    if "points" not in document:
        return None
    points = (_varied(p, baths, "[[points]]") for p in LIST.checked(document["points"], "points"))
    return [{name: _single(name, value) for name, value in point.items()} for point in points]


def _varied(table: Any, baths: Collection[str], place: str) -> dict[str, Any]:
    """TOML reads peak.gamma as a table within the table."""
    flat: dict[str, Any] = {}
    for name, value in TABLE.checked(table, place).items():
        inner = TABLE.checked(value, name) if name in baths else None
        flat |= {name: value} if inner is None else {f"{name}.{key}": inner[key] for key in inner}
    known = [*MODEL, *SOLVER, *baths, *(f"{bath}.{name}" for bath in baths for name in _BATH)]
    _check_keys(flat, known, place)
    for name in flat:
        if name.rpartition(".")[2] in _NEVER_VARIED:
            raise ValueError(f"{name} cannot vary: write a run file for each.")
    return flat


def _axis(name: str, axis: Any) -> list[Any]:
    if isinstance(axis, list) and axis:
        return [_single(name, value) for value in axis]
    number = next((kind for kind in (NUMBER, WHOLE) if _takes(kind_of(name), kind)), None)
    if not isinstance(axis, dict) or number is None:
        home = (
            "solver"
            if name in SOLVER
            else f"baths.{name.split('.')[0]}"
            if "." in name
            else "model"
        )
        raise ValueError(
            f"{name} in [grid] must be a list of values, or for numbers a range such as "
            f"{{ from = 0.1, to = 0.9, points = 9 }}. A single value belongs in [{home}]."
        )
    kinds = {"from": number, "to": number, "points": WHOLE, "spacing": TEXT}
    return range_values(name, _table(axis, kinds, f"the range of {name}"), number is WHOLE)


def _takes(kind: Kind, number: Kind) -> bool:
    example = 0.5 if number is NUMBER else 1
    try:
        return kind.from_toml(example) == example
    except TypeError:
        return False


def _single(name: str, value: Any) -> Any:
    """One value of a parameter, which becomes a coordinate of the dataset."""
    checked = kind_of(name).checked(value, f"a value of {name}")
    if isinstance(value, list):
        raise ValueError(f"a value of {name} is a list, but only a number or a text can vary.")
    if isinstance(checked, float) and type(value) is int and checked != value:
        raise ValueError(f"a value of {name} has too many digits: write it as a real number.")
    return checked


def _table(table: Any, kinds: Mapping[str, Kind], place: str) -> dict[str, Any]:
    _check_keys(TABLE.checked(table, place), kinds, place)
    return {name: kinds[name].checked(value, name) for name, value in table.items()}


def _check_keys(table: Mapping[str, Any], known: Collection[str], place: str) -> None:
    for key in table:
        if key in known:
            continue
        homes = [name for name, keys in _TABLES.items() if key in keys]
        hint = f" It belongs in [{homes[0]}]." if homes else suggestion(key, known)
        hint = hint or f" It takes {', '.join(name for name in known if '.' not in name)}."
        raise ValueError(f"{place} has no key {key!r}.{hint}")
