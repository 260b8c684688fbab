"""Progress bars and notices, for terminals and notebooks."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .compiling import inside_jit
from .trees import take

_LONG = 3.0  # seconds
_LOG_INTERVAL = 10.0  # seconds between updates that go to a file


def progress_bar(*args: Any, show: bool, **options: Any) -> Any:
    """A tqdm bar: a widget in a notebook that has them, and text otherwise."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(*args, disable=not show, **options)


def bar_if_long(form: str, **options: Any) -> Any:
    """A bar that appears once a call has turned out to be long, and is cleared at its end."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    options |= {"mininterval": 0.2 if watched else _LOG_INTERVAL, "miniters": 0, "delay": _LONG}
    return progress_bar(show=True, leave=False, bar_format=f"mpolaron_jax: {form}", **options)


def scan_with_bar(
    label: str, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, items: Any, *, show: bool
) -> tuple[Any, Any]:
    """`jax.lax.scan` as a loop on the host, with a progress bar."""
    items, outputs = jax.device_get(items), []
    for i in progress_bar(
        range(len(jax.tree.leaves(items)[0])), desc=label, show=show, leave=False
    ):
        carry, output = step(carry, take(items, i))
        outputs.append(jax.device_get(output))
    return carry, jax.tree.map(lambda *leaves: np.stack(leaves), *outputs)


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
