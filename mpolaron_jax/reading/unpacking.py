"""From the bytes of a file to text, or to the lists and dictionaries of JSON and NumPy."""

import codecs
import csv
import gzip
import io
import json
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import require_extra
from .notes import Note
from .numerals import cell_text, is_number

MAX_BYTES = 100_000_000
MAX_LINES = 2_000_000
MAX_CELLS = 20_000_000

_MEND = "thin it out, or load it yourself and pass the arrays to mp.Modes or mp.Tabulated."
_NOT_TEXT = "this is not a text file: save the table as text, CSV, JSON, .npy, .npz or .xlsx."
_GZIP, _ZIP, _NUMPY = b"\x1f\x8b", b"PK", b"\x93NUMPY"


class Text(NamedTuple):
    lines: list[str]
    separator: str = ""  # if it is known
    place_word: str = "line"
    notes: Sequence[Note] = ()


class Tree(NamedTuple):
    data: Any


def unpack(path: Path, sheet: int | str | None) -> Text | Tree:
    data, suffix = _read(path), path.suffix.lower()
    if data.startswith(_GZIP):
        data, suffix = _gunzip(data), Path(path.stem).suffix.lower()
    if data.startswith(_ZIP) and data[2:4] in (b"\x03\x04", b"\x05\x06"):
        return _archive(data, sheet)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no .xlsx or .npz file: leave it out.")
    if data.startswith(_NUMPY):
        return Tree(_plain_data(_array(data)))
    text = _decode(data)
    if not text.strip():
        raise ValueError("the file is empty.")
    _check_size(rows=max(text.count("\n"), text.count("\r")))
    return _json(text, suffix == ".json") or Text(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")))


def _check_size(size: int = 0, rows: int = 0, cells: int = 0, when: str = "") -> None:
    if size > MAX_BYTES:
        raise ValueError(f"the file is over the limit of {MAX_BYTES // 10**6} MB{when}: {_MEND}")
    if rows > MAX_LINES:
        raise ValueError(f"the file is over the limit of {MAX_LINES:,} lines: {_MEND}")
    if cells > MAX_CELLS:
        raise ValueError(f"the file is over the limit of {MAX_CELLS:,} cells: {_MEND}")


def _read(path: Path) -> bytes:
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size
    _check_size(len(data))
    return data


def _damaged(kind: str, error: Exception) -> ValueError:
    cause = " ".join(str(error).split())[:100]
    return ValueError(f"the {kind} file is damaged or cut short ({cause}): save or copy it again.")


def _gunzip(packed: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(".gz", error) from error
    _check_size(len(data), when=" once it is unpacked")
    return data


def _decode(data: bytes) -> str:
    if not data.startswith((b"\xd0\xcf\x11", b"\x89HDF", _GZIP, b"\x80", b"BZh9", b"\xfd7zXZ")):
        if b"\0" not in data:
            try:
                return data.decode("utf-8-sig")
            except UnicodeDecodeError:
                data = data.removeprefix(codecs.BOM_UTF8)
        from charset_normalizer import from_bytes

        # Digits are the same in all of these code pages, so a wrong guess can garble only a label.
        wide = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
        narrow = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "mac_roman"]
        for encoding in wide if b"\0" in data else narrow:
            for match in from_bytes(data, cp_isolation=[encoding], threshold=1.0):
                if "\0" not in str(match) and re.search("[0-9]", str(match)):
                    return str(match).lstrip("\ufeff")
    raise ValueError(_NOT_TEXT)


def _json(text: str, declared: bool) -> Tree | None:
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
    return Tree({"comment": "; ".join(comments), "data": data} if comments else data)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value and value == value:
            raise ValueError(f"the JSON has the key {key!r} twice in one object: keep one.")
    return found


def _archive(data: bytes, sheet: int | str | None) -> Text | Tree:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise ValueError(f"{_NOT_TEXT[:-1]}, and check that it was copied whole.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never yields more than a member declares.
            members = archive.infolist()
            _check_size(sum(member.file_size for member in members), when=" once it is unpacked")
            names = [member.filename for member in members]
            if "xl/workbook.xml" in names:
                return _workbook(data, sheet)
            if not names or not all(name.endswith(".npy") for name in names):
                raise ValueError(_NOT_TEXT)
            arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _damaged(".npz", error) from error
    _check_size(cells=sum(array.size for array in arrays.values()))
    tables = [name for name, array in arrays.items() if array.ndim > 1 or array.dtype.names]
    if len(tables) > 1 or sheet is not None:
        chosen = _pick(sheet, list(arrays), tables)
        arrays = {n: a for n, a in arrays.items() if n == chosen or n not in tables}
    return Tree({name: _plain_data(array) for name, array in arrays.items()})


def _pick(sheet: int | str | None, names: list[str], tables: list[str]) -> str:
    if sheet is None and len(tables) == 1:
        return tables[0]
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    chosen = sheet if sheet in names else numbered.get(str(sheet))
    if chosen in tables:
        return str(chosen)
    if not tables:
        raise ValueError("no sheet holds a table of numbers: check the file and the option sheet.")
    problem = "there are several tables" if sheet is None else f"sheet is {sheet!r}"
    raise ValueError(
        f"{problem}: pick one of {', '.join(map(repr, tables))} with the option sheet."
    )


def _array(data: bytes) -> np.ndarray:
    file, formats = io.BytesIO(data), np.lib.format
    try:
        old = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
            file
        )
    except Exception as error:  # NumPy lets the errors of its tokeniser through
        raise _damaged("NumPy", error) from error
    if dtype.hasobject:
        raise ValueError(
            "the array holds Python objects, which only unpickling could load: save it with "
            "dtype=float."
        )
    size = math.prod(max(length, 1) for length in shape)
    _check_size(size * dtype.itemsize, max(shape, default=0), size * len(dtype.names or [0]))
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise _damaged("NumPy", error) from error


def _plain_data(array: np.ndarray) -> Any:
    """An array as JSON would hold it."""
    if array.dtype.names:
        return {name: _plain_data(array[name]) for name in array.dtype.names}
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.dtype.kind == "c":
        if np.abs(array.imag).max(initial=0) > 1e-10 * np.abs(array.real).max(initial=0):
            raise ValueError("the array holds complex numbers, but must be real.")
        array = array.real
    return (array.astype(float) if array.dtype.kind == "f" else array).tolist()


def _workbook(data: bytes, sheet: int | str | None) -> Text:
    openpyxl = require_extra("openpyxl", "excel")
    require_extra("defusedxml", "excel")  # with it, openpyxl expands no XML entities

    def cells(computed: bool) -> dict[str, list[tuple[Any, ...]]]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles, and other things that we ignore
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                return dict(_sheets(book))
        except _TooLarge as error:
            _check_size(rows=error.args[0], cells=error.args[1])
            raise
        except Exception as error:  # from zipfile, the XML parser or openpyxl
            raise _damaged(".xlsx", error) from error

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


class _TooLarge(Exception):
    pass


def _sheets(book: Any) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append(tuple(row))
            cells += max(len(row), 1)
            if len(rows) > MAX_LINES or cells > MAX_CELLS:
                raise _TooLarge(len(rows), cells)
        yield sheet.title, rows


def _holds_numbers(row: tuple[Any, ...]) -> bool:
    return sum(is_number(cell_text(cell)) for cell in row) >= 2
