"""What a command prints. An error or a warning is one line on standard error."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from . import cache


def printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(*lines: Any, to: TextIO | None = None) -> None:
    """Print. If the reader has left, as `head` does, the command goes on and writes its files."""
    stream = to or sys.stdout
    try:
        print(*lines, sep="\n", file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(message: str) -> None:
    say(" ".join(["mpolaron:", *printable(message).split()]), to=sys.stderr)


@contextlib.contextmanager
def warnings_in_one_line() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        if not cache.mended(str(message)):
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        yield
