"""Objects that print their values."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .checks import is_traced


class Printable(eqx.Module):
    """A module whose `repr` shows numbers where equinox would show shapes."""

    def __repr__(self) -> str:
        fields = (field.name for field in dataclasses.fields(self) if field.repr)
        shown = {name: getattr(self, name, None) for name in fields}
        parts = (f"{name}={_show(value)}" for name, value in shown.items() if value is not None)
        return f"{type(self).__name__}({', '.join(parts)})"


def _show(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, jax.Array | np.ndarray):
        return eqx.tree_pformat(value) if is_traced(value) else format_numbers(value, 10)
    return repr(value)


def format_numbers(values: Any, digits: int) -> str:
    """A number with this many digits, or an array in one short line."""
    values = np.asarray(values)
    if values.ndim == 0:
        return f"{values + 0:.{digits}g}"
    number = {"all": lambda x: f"{x + 0:.{min(digits, 6)}g}"}
    text = np.array2string(values, separator=", ", threshold=16, formatter=number)  # type: ignore[arg-type]
    return " ".join(text.split())
