"""The files that a model's options name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._support.errors import ArgumentError
from ..kinds.options import chosen
from ..reading.hamiltonians import hamiltonian_and_unit
from ..reading.read_bath import read_bath
from .model_options import BATH_FILE, HAMILTONIAN_FILE, files_in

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
        self._read: dict[Any, tuple[Any, str | None] | ValueError] = {}

    def report(self, line: str) -> None:
        self.sources.append(line)
        self._report(line)

    def path(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def paths(self, given: Mapping[str, Any]) -> list[Path]:
        return [self.path(name) for name in files_in(given).values()]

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
