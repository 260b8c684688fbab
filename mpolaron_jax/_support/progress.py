"""Progress bars and notices, for terminals and notebooks."""

import functools
import sys
import warnings
from typing import Any

from .compiling import inside_jit

_LONG = 3.0  # seconds


def progress_bar(*args: Any, show: bool, **options: Any) -> Any:
    """A tqdm bar: a widget in a notebook that has them, and text otherwise."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(*args, disable=not show, **options)


def announce(work: str, seconds: float, faster: str) -> None:
    """Say once what to expect of a compiled call that will be long, since it cannot show progress.

    `seconds` is a rough figure for one core.
    """
    if seconds > _LONG and not inside_jit():
        span = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        _say(
            f"mpolaron_jax: {work}. Expect very roughly {span} on a CPU, after compiling. {faster}"
        )


@functools.cache
def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
