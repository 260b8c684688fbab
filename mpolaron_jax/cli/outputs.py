"""Files that a command writes: checked before the work, so that none of it is lost."""

import io
import os
from pathlib import Path
from typing import Any

from .._support.checks import require_extra
from ..batch.store import is_part_of_store
from ..storage.atomic import write_atomically


def checked_output(option: str, name: str | Path, *inputs: str | Path | None) -> Path:
    """The path of a file that can be written, and is none of the command's other files."""
    path = Path(name).expanduser()
    if path.is_dir():
        raise ValueError(f"{option} is the folder {path}: give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"{option} is in {path.parent}, which is no folder: make it first.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"{option} is in {path.parent}, which cannot be written: choose another.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{option} is {path}, which is no ordinary file: choose another name.")
    for other in (Path(other).expanduser() for other in inputs if other):
        if same_file(path, other):
            raise ValueError(
                f"{option} would overwrite {path}, which is in use: choose another name."
            )
        if same_file(path.resolve().parent, other) and is_part_of_store(path.resolve().name):
            raise ValueError(f"{option} would overwrite a file of the store {other}: rename it.")
    return path


def same_file(a: Path, b: Path) -> bool:
    """Two names can differ in their links, or in case where the file system ignores that."""
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def checked_picture(name: str, *inputs: str | Path | None) -> Path:
    path = checked_output("--plot", name, *inputs)
    require_extra("matplotlib", "plot").use("agg")
    formats = require_extra("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot is {name}, but must end in a format such as .png, .pdf or .svg.")
    return path


def write_picture(path: Path, figure: Any) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    require_extra("matplotlib.pyplot", "plot").close(figure)
    write_atomically(path, content.getvalue())
