"""Ranges in a run file, such as { from = 0.1, to = 0.9, points = 9 }."""

from typing import Any

import numpy as np

from .._support.checks import choice, count

MAX_POINTS = 10_000_000  # of a range, and of a whole sweep


def range_values(name: str, limits: dict[str, Any], whole: bool) -> list[Any]:
    """The ends are those given. A linear range of whole numbers may leave out `points`."""
    spacing = choice("spacing", limits.get("spacing", "linear"), ("linear", "log"))
    for key in ("from", "to", "points")[: 2 if whole and spacing == "linear" else 3]:
        if key not in limits:
            raise ValueError(f"the range of {name} lacks {key!r}: give from, to and points.")
    first, last = limits["from"], limits["to"]
    if not np.isfinite(last - first):
        raise ValueError(f"the range of {name} must have finite ends, and a finite width.")
    size = count("points", limits.get("points", abs(last - first) + 1), MAX_POINTS)
    if size == 1:
        return [first]
    if spacing == "log" and np.sign(first) * np.sign(last) <= 0:
        raise ValueError(f"the range of {name} touches 0, so its spacing cannot be log.")
    if whole and spacing == "linear" and (last - first) % (size - 1) == 0:
        return [first + i * (last - first) // (size - 1) for i in range(size)]
    values = _rounded(float(first), float(last), size, spacing)
    if first != last and len(set(values)) < size:
        raise ValueError(f"the range of {name} is too narrow for {size:,} different numbers.")
    if whole and not all(value.is_integer() and abs(value) < 2**53 for value in values):
        raise ValueError(f"the range of {name} must give whole numbers: list them instead.")
    return list(map(int, values)) if whole else values


def _rounded(first: float, last: float, size: int, spacing: str) -> list[float]:
    """So that dataset.sel(alpha=0.3) finds what would be 0.30000000000000004."""
    with np.errstate(all="ignore"):
        exact = near = (np.linspace if spacing == "linear" else np.geomspace)(first, last, size)
        if spacing == "linear":
            decade = 10.0 ** np.ceil(np.log10(max(abs(first), abs(last)) or 1.0))
            near = np.round(exact / decade, 14) * decade
        near = np.array([float(f"{value:.14g}") for value in near])
        harmless = np.all(np.abs(near - exact) <= 1e-6 * np.abs(np.gradient(exact)))
    return [first, *(near if harmless else exact)[1:-1].tolist(), last]
