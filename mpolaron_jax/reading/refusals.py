"""The one-line errors of the readers."""

import contextlib
from collections.abc import Iterator

from .._support.errors import ArgumentValueError

MEND_ROW = "correct it, or leave the row out with the option $skip_rows."
QUOTED = 80  # the most characters of a file's text that a message repeats


def refusal(problem: str, mend: str) -> ArgumentValueError:
    """`$name` marks an argument in `mend`, so a file's own text goes there through `literal`."""
    return ArgumentValueError("", f"{problem}:", mend)


def literal(text: str) -> str:
    return text.replace("$", "$$")


@contextlib.contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the name of the file before any error about its content."""
    try:
        yield
    except ValueError as error:
        problem, mend = str(error), ""
        if isinstance(error, ArgumentValueError) and not error.argument:
            problem, mend = error.problem, error.mend
        raise ArgumentValueError("", f"{path}: {problem}", mend) from None
