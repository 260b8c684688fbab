"""The TOML file that describes a model, what to calculate, and what to vary."""

import contextlib
import copy
import functools
import itertools
import operator
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..kinds import DEFAULT, KINDS, Kind
from ..kinds import options as types
from ..kinds.options import LIST, NUMBER, TABLE, WHOLE, Given, Option, Options, checked_table
from ..kinds.ranges import range_values
from .model_options import MODEL, NAMED_BATH, files_in

_MAX_BYTES = 50_000_000
_RUN = {
    **dict.fromkeys(("output", "store"), Option(types.FILE)),
    "observables": Option(LIST),
    **dict.fromkeys(("states", "remeasure"), Option(types.SWITCH)),
    **dict.fromkeys(("chunk_size", "batch_size", "threads"), Option(WHOLE)),
}
# These decide which other options there are, or are lists by nature.
_NEVER_VARIED = ("system", "density", "on", "dress", "open")


class Home(NamedTuple):
    """Where a value goes: the name of its table, and then its keys and indices."""

    path: tuple[Any, ...]
    option: Option


class Run(NamedTuple):
    """What a run file says. Paths in it count from `folder`.

    Attributes:
        tables: the options that do not vary. Those of every bath are in "model".
        homes: of the options that can vary, by their names in `grid`.
    """

    kind: Kind
    tables: dict[str, Given]
    text: str = ""
    folder: Path = Path()
    grid: Any = None
    homes: dict[str, Home] = {}

    def path(self, key: str) -> Path | None:
        given = self.tables["run"]
        return self.folder / Path(given[key]).expanduser() if key in given else None

    def files(self) -> list[Path]:
        """Those that the options name."""
        known = options_of(self.kind) | {"model": MODEL | NAMED_BATH}
        named = (files_in(self.tables[name], known[name]) for name in known if name != "run")
        return [self.folder / Path(file).expanduser() for files in named for file in files.values()]

    def at(self, point: Given) -> "Run":
        """The run at one point of the grid."""
        tables = copy.deepcopy(self.tables)
        for name, value in point.items():
            _holder(tables, self.homes[name])[self.homes[name].path[-1]] = value
        return self._replace(tables=tables)


def options_of(kind: Kind) -> dict[str, Options]:
    """The keys of each table that a kind reads."""
    others = {name: options or MODEL for name, options in kind.other_tables.items()}
    return {"model": MODEL, kind.table: kind.options, **others, "run": _RUN}


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any mistake."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_run(path: Path, kind: Kind | None = None) -> Run:
    """Check each key and the type of its value. Without `kind`, the file's tables choose it."""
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
        baths, tables = _baths(document.get("baths", {})), _tables(document)
        kind = kind or _kind_in(document)
        for name in tables.keys() - options_of(kind).keys() - {k.name for k in KINDS.values()}:
            if tables[name]:
                raise ValueError(
                    f"[{name}] is not for `mpolaron {kind.command}`: use [{kind.table}]."
                )
        for bath, table in baths.items():
            tables["model"] |= {f"{bath}.{name}": value for name, value in table.items()}
        homes = _homes(kind, tables, list(baths))
        grid = _grid(document, homes)
        for name in first_point(grid):
            if homes[name].path[-1] in _holder(tables, homes[name]):
                raise ValueError(f"{name} is both fixed and varied: keep one of the two.")
    return Run(kind, tables, text, path.parent, grid, homes)


def first_point(grid: Any) -> Given:
    if isinstance(grid, dict):
        return {name: axis[0] for name, axis in grid.items()}
    return grid[0] if grid else {}


def _tables(document: Given) -> dict[str, Given]:
    known = {name: keys for kind in KINDS.values() for name, keys in options_of(kind).items()}
    others = dict.fromkeys(("baths", "grid"), Option(TABLE)) | {"points": Option(LIST)}
    checked_table(document, dict.fromkeys(known, Option(TABLE)) | others, "the file")
    for name in known.keys() & document.keys():
        for key in document[name].keys() - known[name].keys():
            for home in (home for home in known if key in known[home]):
                raise ValueError(f"[{name}] has no key {key!r}. It belongs in [{home}].")
    return {name: checked_table(document.get(name, {}), known[name], f"[{name}]") for name in known}


def _kind_in(document: Given) -> Kind:
    """An empty table counts only for a kind that requires no option."""
    present = (kind for kind in KINDS.values() if kind is not DEFAULT and kind.table in document)
    named = [kind for kind in present if document[kind.table] or not kind.required]
    if len(named) > 1:
        raise ValueError(
            f"a sweep runs one command: keep [{named[0].table}] or [{named[1].table}]."
        )
    return named[0] if named else DEFAULT


def _baths(tables: Any) -> dict[str, Given]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ValueError("give each bath a table with a name of its own, such as [baths.solvent].")
    for name in tables:
        if not name.isidentifier() or name in MODEL or name in DEFAULT.options:
            raise ValueError(
                f"{name!r} cannot name a bath: use letters, digits and underscores, and not the "
                "name of an option."
            )
    return {name: checked_table(tables[name], NAMED_BATH, f"[baths.{name}]") for name in tables}


def _homes(kind: Kind, tables: dict[str, Given], baths: list[str]) -> dict[str, Home]:
    """An option goes by TABLE.NAME, and by NAME alone in the first table that has it.

    An entry in a list of tables goes by pulses.1.area, or by pulses.area if there is only one.
    """
    known = options_of(kind)
    known["model"] = MODEL | {f"{b}.{n}": x for b in baths for n, x in NAMED_BATH.items()}
    homes: dict[str, Home] = {}
    for table in (table for table in known if table != "run"):
        own = {}
        for name, option in known[table].items():
            if (keys := option.type.entries) is None:
                own[name] = Home((table, name), option)
                continue
            size = len(tables[table].get(name, ()))
            for i, key in itertools.product(range(size), keys):
                for prefix in [f"{name}.{i + 1}"] + [name] * (size == 1):
                    own[f"{prefix}.{key}"] = Home((table, name, i, key), keys[key])
        homes = own | {f"{table}.{name}": home for name, home in own.items()} | homes
    return homes


def _holder(tables: dict[str, Given], home: Home) -> Given:
    return functools.reduce(operator.getitem, home.path[:-1], tables)


def _grid(document: Given, homes: dict[str, Home]) -> Any:
    if "grid" in document and "points" in document:
        raise ValueError("give either a table [grid] or a list [[points]].")
    if "grid" in document:
        axes = _varied(document["grid"], homes, "[grid]")
        return {name: _axis(name, axis, homes[name]) for name, axis in axes.items()}
    if "points" not in document:
        return None
    points = (_varied(point, homes, "[[points]]") for point in document["points"])
    return [{name: _single(name, x, homes[name]) for name, x in point.items()} for point in points]


def _varied(table: Any, homes: dict[str, Home], place: str, prefix: str = "") -> Given:
    """TOML reads peak.gamma as a table within the table."""
    flat: Given = {}
    for key, value in TABLE.checked(table, place).items():
        name = prefix + key
        if isinstance(value, dict) and any(known.startswith(f"{name}.") for known in homes):
            flat |= _varied(value, homes, place, f"{name}.")
        elif name not in homes:
            raise ValueError(f"{place} has no key {name!r}.{types.suggestion(name, homes)}")
        elif name.rpartition(".")[2] in _NEVER_VARIED:
            raise ValueError(f"{name} cannot vary: write a run file for each.")
        else:
            flat[name] = value
    return flat


def _axis(name: str, axis: Any, home: Home) -> list[Any]:
    if isinstance(axis, list) and axis:
        return [_single(name, value, home) for value in axis]
    number = next((each for each in (NUMBER, WHOLE) if _takes(home.option.type, each)), None)
    if not isinstance(axis, dict) or number is None:
        bath, dot, _ = home.path[1].partition(".")
        raise ValueError(
            f"{name} in [grid] must be a list of values, or for numbers a range such as "
            "{ from = 0.1, to = 0.9, points = 9 }. A single value belongs in "
            f"[{f'baths.{bath}' if dot else home.path[0]}]."
        )
    keys = {"from": number, "to": number, "points": WHOLE, "spacing": types.TEXT}
    limits = checked_table(axis, {key: Option(keys[key]) for key in keys}, f"the range of {name}")
    return range_values(name, limits, number is WHOLE)


def _takes(wanted: types.Type, number: types.Type) -> bool:
    example = 0.5 if number is NUMBER else 1
    try:
        return wanted.from_toml(example) == example
    except TypeError:
        return False


def _single(name: str, value: Any, home: Home) -> Any:
    """One value of a parameter, which becomes a coordinate of the dataset."""
    checked = home.option.type.checked(value, f"a value of {name}")
    if isinstance(value, list):
        raise ValueError(f"a value of {name} is a list, but only a number or a text can vary.")
    if isinstance(checked, float) and type(value) is int and checked != value:
        raise ValueError(f"a value of {name} has too many digits: write it as a real number.")
    return checked
