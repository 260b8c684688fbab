"""Stage 1: from the bytes of a file to text, or to the lists and dictionaries of JSON and NumPy."""

import codecs
import contextlib
import csv
import gzip
import io
import json
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import require_extra
from .._support.errors import ArgumentError
from ..models.matrices import real_if_it_can_be
from .refusals import QUOTED, literal, refusal
from .vocabulary.notes import Note
from .vocabulary.numerals import cell_text, is_number

MAX_BYTES = 100_000_000
MAX_LINES = 2_000_000
MAX_CELLS = 20_000_000

_MEND = "thin it out, or load it yourself and pass the arrays to mp.Modes or mp.Tabulated."
_NOT_TEXT = "this is not a text file: save the table as text, CSV, JSON, .npy, .npz or .xlsx."
_GZIP, _ZIP, _NUMPY = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\x93NUMPY"
# How .xls, HDF5, pickle, bzip2 and xz files begin.
_OTHER_BINARY = (b"\xd0\xcf\x11", b"\x89HDF", b"\x80", b"BZh9", b"\xfd7zXZ")

_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be")
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp932 gb18030 cp949 big5 mac_roman cp850".split()
# Digits are the same in all of those. The right one is that in which the labels make sense.
_SYMBOLS = re.compile(r"[µμ](?:eV|s)\b|cm[–−]|(?<![^\W\d_])[ωλνπ](?![^\W\d_])")


class Text(NamedTuple):
    lines: list[str]
    separator: str = ""  # if it is known
    place_word: str = "line"
    notes: Sequence[Note] = ()


def unpack(path: str | os.PathLike[str], sheet: int | str | None) -> Text | list | dict:
    path = Path(path).expanduser()
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        data, suffix = file.read(MAX_BYTES + 1), path.suffix
    _check_size(len(data))  # a pipe has no size until it is read
    if data.startswith(_GZIP):
        with _damage_reported(".gz"), gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            data, suffix = packed.read(MAX_BYTES + 1), Path(path.stem).suffix
        _check_size(len(data), when=" once it is unpacked")
    if data.startswith(_ZIP):
        return _archive(data, sheet)
    if sheet is not None:
        raise refusal("this is no .xlsx or .npz file", "leave $sheet out.")
    if data.startswith(_NUMPY):
        return _plain_data(_array(data))
    text = _decode(data)
    if not text.strip():
        raise ValueError("the file is empty.")
    _check_size(rows=max(text.count("\n"), text.count("\r")))
    tree = _json(text, declared=suffix.lower() == ".json")
    return Text(re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))) if tree is None else tree


def _check_size(size: int = 0, rows: int = 0, cells: int = 0, when: str = "") -> None:
    if size > MAX_BYTES:
        raise refusal(f"the file is over the limit of {MAX_BYTES // 10**6} MB{when}", _MEND)
    if rows > MAX_LINES:
        raise refusal(f"the file is over the limit of {MAX_LINES:,} lines", _MEND)
    if cells > MAX_CELLS:
        raise refusal(f"the file is over the limit of {MAX_CELLS:,} cells", _MEND)


@contextlib.contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """The libraries behind each format raise errors of all types on a broken file."""
    try:
        yield
    except ArgumentError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:QUOTED]
        problem = f"the {kind} file is damaged or cut short ({cause})"
        raise refusal(problem, "save or copy it again.") from error


def _decode(data: bytes) -> str:
    if data.startswith((_GZIP, *_OTHER_BINARY)):
        raise ValueError(_NOT_TEXT)
    if b"\0" in data:
        from charset_normalizer import from_bytes

        matches = (from_bytes(data, cp_isolation=[name], threshold=1.0) for name in _WIDE)
        texts: Iterable[str] = (str(text).lstrip("\ufeff") for some in matches for text in some)
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode("utf-8")
        labels = b"\n".join(line for line in data.splitlines() if not line.isascii())
        scores = {}
        for name in _CODE_PAGES:
            with contextlib.suppress(UnicodeDecodeError):
                scores[name] = len(_SYMBOLS.findall(labels.decode(name)))
        texts = [data.decode(max(scores, key=scores.__getitem__), "replace")]
    for text in texts:
        if "\0" not in text and re.search("[0-9]", text):
            return text
    raise ValueError(_NOT_TEXT)


def _json(text: str, declared: bool) -> Any:
    """The content of a JSON file, or None if it is none and its name does not say so either."""
    comment = re.compile(r"(?m)^[ \t]*(?://|#|```)(.*)")
    comments = [line.strip() for line in comment.findall(text)] if declared else []
    if declared:
        text = comment.sub("", text)
    elif not text.lstrip().startswith(("[", "{")):
        return None
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if not declared:
            return None
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}.") from error
    except RecursionError as error:
        raise ValueError("the JSON is nested too deeply to be a table.") from error
    return {"comment": "; ".join(comments), "data": data} if comments else data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value and value == value:
            raise ValueError(f"the JSON has the key {key!r} twice in one object: keep one.")
    return found


def _archive(data: bytes, sheet: int | str | None) -> Text | dict:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise ValueError(f"{_NOT_TEXT[:-1]}, and check that it was copied whole.")
    with _damage_reported(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than a member declares.
        _check_size(sum(info.file_size for info in archive.infolist()), when=" once it is unpacked")
        names = archive.namelist()
        packed = {name[:-4]: archive.read(name) for name in names if name.endswith(".npy")}
    if "xl/workbook.xml" in names:
        return _workbook(data, sheet)
    if not packed or len(packed) < len(names):
        raise ValueError(_NOT_TEXT)
    arrays = {name: _array(content) for name, content in packed.items()}
    _check_size(cells=sum(array.size for array in arrays.values()))
    tables = [name for name, array in arrays.items() if array.ndim > 1 or array.dtype.names]
    if len(tables) > 1 or sheet is not None:
        chosen = _pick(sheet, list(arrays), tables)
        arrays = {n: a for n, a in arrays.items() if n == chosen or n not in tables}
    return {name: _plain_data(array) for name, array in arrays.items()}


def _pick(sheet: int | str | None, names: list[str], tables: list[str]) -> str:
    if sheet is None and len(tables) == 1:
        return tables[0]
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    chosen = sheet if sheet in names else numbered.get(str(sheet))
    if chosen in tables:
        return str(chosen)
    if not tables:
        raise refusal("no sheet holds a table of numbers", "check the file and the option $sheet.")
    problem = "there are several tables" if sheet is None else f"sheet is {sheet!r}"
    listed = literal(", ".join(map(repr, tables)))
    raise refusal(problem, f"pick one of {listed} with the option $sheet.")


def _array(data: bytes) -> np.ndarray:
    file, formats = io.BytesIO(data), np.lib.format
    with _damage_reported("NumPy"):
        old = formats.read_magic(file) == (1, 0)
        read_header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        problem = "the array holds Python objects, which only unpickling could load"
        raise refusal(problem, "save it with dtype=float.")
    size = math.prod(max(length, 1) for length in shape)
    _check_size(size * dtype.itemsize, max(shape, default=0), size * len(dtype.names or [0]))
    with _damage_reported("NumPy"):
        return np.load(io.BytesIO(data), allow_pickle=False)


def _plain_data(array: np.ndarray) -> Any:
    """An array as JSON would hold it."""
    if array.dtype.names:
        return {name: _plain_data(array[name]) for name in array.dtype.names}
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    array = real_if_it_can_be(array)
    return (array.astype(float) if array.dtype.kind == "f" else array).tolist()


def _workbook(data: bytes, sheet: int | str | None) -> Text:
    openpyxl = require_extra("openpyxl", "excel")
    require_extra("defusedxml", "excel")  # with it, openpyxl expands no XML entities

    def cells(computed: bool) -> dict[str, list[tuple[Any, ...]]]:
        with _damage_reported(".xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, and other things that we ignore
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            return dict(_sheets(book))

    sheets = cells(computed=True)
    tables = [name for name, rows in sheets.items() if any(map(_holds_numbers, rows))]
    name = _pick(sheet, list(sheets), tables)
    rows = sheets[name]
    if any(None in row for row in rows):  # a formula that was never calculated looks empty
        written = zip(rows, cells(computed=False)[name], strict=True)
        rows = [tuple(b if a is None else a for a, b in zip(*p, strict=True)) for p in written]
    notes = [
        Note(f"row {number} of the sheet {other!r}", " ".join(filter(None, map(cell_text, row))))
        for other in sheets
        if other not in tables
        for number, row in enumerate(sheets[other], 1)
        if any(row)
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([" ".join(cell_text(cell).split()) for cell in row] for row in rows)
    return Text(text.getvalue().split("\n"), "\t", "row", notes)


def _sheets(book: Any) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
        rows = []
        for row in sheet.iter_rows():
            # The type "str" marks a formula whose result is text, which may be the empty one.
            rows.append(tuple(c.value or "" if c.data_type == "str" else c.value for c in row))
            cells += max(len(row), 1)
            _check_size(rows=len(rows), cells=cells)
        yield sheet.title, rows


def _holds_numbers(row: tuple[Any, ...]) -> bool:
    return sum(is_number(cell_text(cell)) for cell in row) >= 2
