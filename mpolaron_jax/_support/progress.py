"""Progress bars for terminals and notebooks."""

import warnings
from typing import Any


def progress_bar(*args: Any, show: bool, **options: Any) -> Any:
    """A tqdm bar: a widget in a notebook that has them, and text otherwise."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(*args, disable=not show, **options)
