"""The kinds of value that an option takes, from a run file or from a flag."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple


class Kind(NamedTuple):
    wanted: str
    from_toml: Callable[[Any], Any]  # raises a TypeError for a value of another kind
    from_flag: Callable[[str], Any] | None  # None for a switch

    def checked(self, value: Any, name: str) -> Any:
        try:
            return self.from_toml(value)
        except TypeError:
            raise ValueError(f"{name} is {value!r:.60}, but must be {self.wanted}.") from None
        except OverflowError:
            raise ValueError(f"{name} has too many digits: write it as a real number.") from None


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


def _name_or_number(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


NUMBER = Kind("a number", _number, float)
WHOLE = Kind("a whole number", _whole, int)
TEXT = Kind("text in quotes", _text, str)
FILE = Kind("a file's name in quotes", _text, str)
SWITCH = Kind("true or false", _exactly(bool), None)
LIST = Kind("a list", _exactly(list), None)
TABLE = Kind("a table", _exactly(dict), None)
NUMBERS = Kind("a number, or a list of them", _one_or_more(_number), _separated(float, "float"))
WHOLES = Kind("a whole number, or a list of them", _one_or_more(_whole), _separated(int, "int"))
COLUMN = Kind("a name or a number", lambda v: str(v) if type(v) is int else _text(v), str)
SHEET = Kind("a name or a number", lambda v: v if type(v) is str else _whole(v), _name_or_number)
PLACES = Kind(
    'a site or a list of sites, counted from 1, or "x" or "z"',
    lambda v: v if type(v) is str else _one_or_more(_whole)(v),
    None,
)
MATRIX = Kind("a file's name, or a list of rows of numbers", _matrix, str)
NUMBER_OR_MATRIX = Kind(
    "a number, a file's name, or a list of rows of numbers",
    lambda v: _matrix(v) if type(v) in (str, list) else _number(v),
    _number_or_file,
)

# Text of these kinds names a file.
WITH_FILES = (FILE, MATRIX, NUMBER_OR_MATRIX)
