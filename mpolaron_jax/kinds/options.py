"""Options, which are flags and keys of a run file alike: their types, and how they combine."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from .._support.errors import Spelling

Given = dict[str, Any]  # the values of options, by their names


class Type(NamedTuple):
    wanted: str
    from_toml: Callable[[Any], Any]  # raises a TypeError for a value of another type
    from_flag: Callable[[str], Any] | None  # None for a switch
    entries: Mapping[str, "Option"] | None = None  # for a list of tables, the keys of each

    def checked(self, value: Any, name: str) -> Any:
        try:
            return self.from_toml(value)
        except TypeError:
            raise ValueError(f"{name} is {value!r:.60}, but must be {self.wanted}.") from None
        except OverflowError:
            raise ValueError(f"{name} has too many digits: write it as a real number.") from None


class Option(NamedTuple):
    """An option. Without `help` it has no flag, and is for run files alone.

    Attributes:
        argument: its name in Python, if that is another.
        needs: options of which one must be given with it.
        rivals: options that cannot be given with it.
    """

    type: Type
    placeholder: str = ""
    help: str = ""
    argument: str | None = None
    needs: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()


Options = Mapping[str, Option]


def checked_table(table: Any, options: Options, place: str) -> Given:
    """A table of a run file, with the type of each value checked."""
    for key in TABLE.checked(table, place).keys() - options.keys():
        hint = suggestion(key, options) or f" It takes {', '.join(options)}."
        raise ValueError(f"{place} has no key {key!r}.{hint}")
    return {name: options[name].type.checked(value, name) for name, value in table.items()}


def check_combination(given: Collection[str], options: Options, spell: Spelling = str) -> None:
    for name in (name for name in given if name in options):
        if (needs := options[name].needs) and not any(other in given for other in needs):
            needed = " or ".join(map(spell, needs))
            raise ValueError(f"{spell(name)} needs {needed}: add that, or leave it out.")
        for rival in (rival for rival in options[name].rivals if rival in given):
            raise ValueError(
                f"{spell(name)} cannot be combined with {spell(rival)}: leave one out."
            )


def chosen(given: Mapping[str, Any], names: Iterable[str]) -> Given:
    return {name: given[name] for name in names if given.get(name) is not None}


def as_arguments(given: Given, options: Options) -> dict[str, Any]:
    """Those of these options that are given, under their names in Python."""
    return {options[name].argument or name: x for name, x in chosen(given, options).items()}


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that names the known word nearest to a misspelt one, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def tables_of(entries: Options, place: str) -> Type:
    """A list of tables with these keys, such as [[evolve.pulses]]."""

    def convert(tables: Any) -> list[Given]:
        return [checked_table(table, entries, place) for table in _exactly(list)(tables)]

    return Type("a list of tables", convert, None, entries)


def _exactly(cls: type) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if type(value) is not cls:
            raise TypeError
        if isinstance(value, int) and abs(value) >= 2**63:  # beyond TOML's own range
            raise OverflowError
        return value

    return convert


_whole, _text = _exactly(int), _exactly(str)


def _number(value: Any) -> float:
    return float(value) if type(value) is int else _exactly(float)(value)


def _one_or_more(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: tuple(map(convert, value)) if type(value) is list else convert(value)


def _entry(value: Any) -> float | complex:
    """TOML has no complex numbers, so they are text such as "0.5j"."""
    try:
        return complex(value.replace(" ", "")) if type(value) is str else _number(value)
    except ValueError:
        raise TypeError from None


def _matrix(value: Any) -> Any:
    if type(value) is str:
        return value
    return [list(map(_entry, _exactly(list)(row))) for row in _exactly(list)(value)]


def _separated(convert: Callable[[str], Any], name: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        values = tuple(map(convert, text.split(",")))
        return values if len(values) > 1 else values[0]

    parse.__name__ = name  # for argparse's message
    return parse


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def name_or_number(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


NUMBER = Type("a number", _number, float)
WHOLE = Type("a whole number", _whole, int)
TEXT = Type("text in quotes", _text, str)
FILE = Type("a file's name in quotes", _text, str)
SWITCH = Type("true or false", _exactly(bool), None)
LIST = Type("a list", _exactly(list), None)
TABLE = Type("a table", _exactly(dict), None)
NUMBERS = Type("a number, or a list of them", _one_or_more(_number), _separated(float, "float"))
WHOLES = Type("a whole number, or a list of them", _one_or_more(_whole), _separated(int, "int"))
COLUMN = Type("a name or a number", lambda v: str(v) if type(v) is int else _text(v), str)
SHEET = Type("a name or a number", lambda v: v if type(v) is str else _whole(v), name_or_number)
PLACES = Type(
    'a site or a list of sites, counted from 1, or "x" or "z"',
    lambda v: v if type(v) is str else _one_or_more(_whole)(v),
    None,
)
MATRIX = Type("a file's name, or a list of rows of numbers", _matrix, str)
NUMBER_OR_MATRIX = Type(
    "a number, a file's name, or a list of rows of numbers",
    lambda v: _matrix(v) if type(v) in (str, list) else _number(v),
    _number_or_file,
)

# Text of these types names a file.
WITH_FILES = (FILE, MATRIX, NUMBER_OR_MATRIX)
