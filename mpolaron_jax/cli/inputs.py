"""The files that options name."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._support.errors import ArgumentError
from ..kinds.options import chosen
from ..kinds.quantities import TIME_UNITS
from ..reading.hamiltonians import hamiltonian_and_unit
from ..reading.read_bath import read_bath
from ..reading.refusals import naming
from ..reading.rows import numbers
from ..reading.tables.text import text_table
from ..reading.tables.trees import tree_table
from ..reading.unpacking import Text, unpack
from .model_options import BATH_FILE, HAMILTONIAN_FILE

_PREFIX = "hamiltonian_"


class Inputs:
    """Reads each file once, so that every point of a sweep sees the same content.

    Args:
        folder: where relative names count from.
        report: is given each line of `sources`, which say how each file was read.
    """

    def __init__(self, folder: Path, report: Callable[[str], Any] = str):
        self.folder, self._report = folder, report
        self.sources: list[str] = []
        self._read: dict[Any, tuple[Any, Any] | ValueError] = {}

    def report(self, line: str) -> None:
        self.sources.append(line)
        self._report(line)

    def path(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def samples(self, name: str, unit: str | None) -> tuple[Any, Any]:
        """The times and values of a pulse. A third column holds the imaginary parts."""
        return self._once(self._samples, name, {"unit": unit})

    def bath(self, table: Mapping[str, Any], to_unit: str | None) -> tuple[Any, str | None]:
        """A bath and its unit."""
        arguments = chosen({**table, "to_unit": to_unit}, (*BATH_FILE, "to_unit"))
        return self._once(self._bath, arguments.pop("bath"), arguments)

    def matrix(self, name: str, given: Mapping[str, Any]) -> tuple[Any, str | None]:
        """The matrix that an option gives, in a file or not, and the unit of its file."""
        if not isinstance(given.get(name), str):
            return given.get(name), None
        arguments = chosen(given, ["to_unit"] * (name in ("hamiltonian", "ising")))
        if name == "hamiltonian":
            arguments |= chosen(given, ["unit"] * ("bath" not in given))
            arguments |= {
                k.removeprefix(_PREFIX): v for k, v in chosen(given, HAMILTONIAN_FILE).items()
            }
        try:
            return self._once(self._matrix, given[name], arguments)
        except ArgumentError as error:
            ours = HAMILTONIAN_FILE if name == "hamiltonian" else ()
            raise error.renamed({key.removeprefix(_PREFIX): key for key in ours}) from None

    def _once(self, read: Callable[..., Any], name: str, arguments: dict[str, Any]) -> Any:
        key = (read.__name__, name, *sorted(arguments.items()))
        if key not in self._read:
            lists = {k: list(v) if isinstance(v, tuple) else v for k, v in arguments.items()}
            try:
                self._read[key] = read(self.path(name), **lists)
            except ValueError as error:
                self._read[key] = error
        if isinstance(found := self._read[key], ValueError):
            raise found.with_traceback(None)
        return found

    def _bath(self, path: Path, **arguments: Any) -> tuple[Any, str | None]:
        bath = read_bath(path, **arguments)
        self.report(str(bath.source))
        return bath, bath.source.unit

    def _matrix(self, path: Path, **arguments: Any) -> tuple[Any, str | None]:
        matrix, unit = hamiltonian_and_unit(path, **arguments)
        size = f"{len(matrix)} x {len(matrix)}"
        self.report(f"{path}: a {size} matrix, in {unit or 'the unit of the file'}")
        return matrix, unit

    def _samples(self, path: Path, unit: str | None) -> tuple[Any, Any]:
        with naming(path):
            content = unpack(path, None)
            table = (text_table if isinstance(content, Text) else tree_table)(content, frozenset())  # type: ignore[arg-type]
            if len(columns := table.numeric_columns()) not in (2, 3):
                raise ValueError("give a column of times, and one of values or two of their parts.")
            words = re.findall(r"[a-z]+", re.sub("[µμ]", "u", table.names[columns[0]]))
            for named in {*words} & {*TIME_UNITS} - {unit}:
                raise ValueError(f"its times are in {named}: make that the time_unit.")
            times, real, *imaginary = (numbers(table, (columns[0], c), None)[1] for c in columns)
        self.report(f"{path}: {len(times):,} samples, from {times[0]:g} to {times[-1]:g}")
        return times, real + 1j * imaginary[0] if imaginary else real
