"""Errors and warnings, each as one line on standard error."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

# The library names its own arguments in its messages, and the command line has other names.
_RENAMED = {
    "n_polarons": "polarons",
    "n_modes": "wilson",
    "key": "seed",
    "deltas": "delta",
    "epsilons": "epsilon",
}


def printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def tell(message: str) -> None:
    print("mpolaron:", *printable(message).split(), file=sys.stderr, flush=True)


def renamed(message: str) -> str:
    return re.sub(r"^\w+(?= )", lambda word: _RENAMED.get(word[0], word[0]), message)


@contextlib.contextmanager
def warnings_in_one_line() -> Iterator[None]:
    from . import cache

    def show(message: Any, *_: Any, **__: Any) -> None:
        if not cache.mended(str(message)):
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        yield
