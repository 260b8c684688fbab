"""A spectral density from a table."""

import warnings
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._support.checks import is_traced, non_negative
from .._support.compiling import jit
from .base import FLOOR, log_lowest_relevant
from .quadrature.panels import ORDER, PanelDensity

MAX_ROWS = 2_000_000
ROUND_OFF = 1e-7  # of a table's largest value: what single precision leaves

_LONG_TABLE = 500  # rows. With more, the panels between them are narrow enough for half the nodes
_EXTRA_PANELS = 24  # even ones in ln ω, which divide the wide gaps between the lowest rows
_HEAVY_EXTENSION = 0.1  # of the reorganisation energy


class Tabulated(PanelDensity):
    """J(ω) on straight lines from the origin through the rows of a table, and 0 beyond the last.

    For a band that starts above ω = 0, begin with a row in which J is 0.

    Args:
        frequencies: each ω ≥ 0, in any order and at any spacing.
        values: each J(ω) ≥ 0.

    >>> mp.Tabulated([1.0, 2.0], [1.0, 3.0])([0.5, 1.5, 2.5]).tolist()
    [0.5, 2.0, 0.0]
    """

    frequencies: Float[Array, " rows"]
    values: Float[Array, " rows"]

    def __init__(self, frequencies: Any, values: Any):
        omega = non_negative("frequencies", frequencies, ndim=1)
        density = non_negative("values", values, ndim=1)
        if omega.shape != density.shape:
            raise ValueError(
                f"frequencies has {omega.size} entries and values has {density.size}: "
                "give one value of J for each frequency."
            )
        if not 2 <= omega.size <= MAX_ROWS:
            raise ValueError(
                f"frequencies has {omega.size:,} entries, but must have from 2 to {MAX_ROWS:,}."
            )
        if not is_traced((frequencies, values)):
            _check_rows(np.asarray(frequencies), np.asarray(values))
        order = jnp.argsort(omega) if is_traced(frequencies) else np.argsort(frequencies)
        self.frequencies, self.values = omega[order], density[order]

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        return self._interpolate(jnp.asarray(omega, dtype=float))

    @jit
    def _interpolate(self, omega: Float[Array, "..."]) -> Float[Array, "..."]:
        # Not jnp.interp, whose test for repeated points is absolute and so depends on the unit.
        start, stop, left, right = self._segments()
        row = jnp.minimum(jnp.searchsorted(stop, omega), len(stop) - 1)
        width = jnp.where(stop > start, stop - start, 1.0)[row]
        inside = (omega > 0) & (omega <= stop[-1])
        along = jnp.where(inside, omega - start[row], 0.0) / width
        return jnp.where(inside, (1 - along) * left[row] + along * right[row], 0.0)

    @property
    @jit
    def reorganisation_energy(self) -> Float[Array, ""]:
        start, stop, left, right = self._segments()
        # Over one segment ∫ J/ω = J(stop) − J(start) + [J(start) stop − J(stop) start] ln(r)/Δω,
        # with r = stop/start. The bracket is zero on the segment from the origin.
        proper = (start > 0) & (stop > start)
        step = jnp.where(proper, stop - start, 1.0) / jnp.where(proper, start, 1.0)
        mean = jnp.where(proper, jnp.log1p(step) / step, 1.0)
        parts = jnp.where(start > 0, (right - left) * (1 - mean) + left * step * mean, right)
        return jnp.sum(jnp.where(stop > start, parts, 0.0), axis=-1) / jnp.pi

    def _segments(self) -> tuple[Array, Array, Array, Array]:
        """ω at the start and the stop of the line that leads to each row, and J at both."""
        start = jnp.roll(self.frequencies, 1, axis=-1).at[..., 0].set(0.0)
        left = jnp.where(start > 0, jnp.roll(self.values, 1, axis=-1), 0.0)
        return start, self.frequencies, left, self.values

    def scaled(self, factor: Float[Array, ""]) -> Self:
        return eqx.tree_at(lambda table: table.values, self, factor * self.values)

    def _floored(self) -> Self:
        return eqx.tree_at(lambda table: table.values, self, self.values + FLOOR * self.frequencies)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        """The lowest ln(ω/top)."""
        top = self.frequencies[-1]
        depth = jnp.floor(jnp.log(self._first_row() / top)) - 1
        return jnp.minimum(log_lowest_relevant(tunnelling, top), depth)[None]

    def _first_row(self) -> Float[Array, ""]:
        return jnp.min(jnp.where(self.frequencies > 0, self.frequencies, self.frequencies[-1]))

    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """The rows, and even steps in ln ω down to the lowest frequency of the rule."""
        top, first, low = self.frequencies[-1], self._first_row(), jnp.round(rule[0])
        n_even = _EXTRA_PANELS * (ORDER // self._order()) ** 3  # fewer nodes need narrower panels
        even = low * np.linspace(1, 0, n_even, endpoint=False)
        rows = jnp.log(jnp.where(self.frequencies > 0, self.frequencies, first) / top)
        return jnp.log(top) + jnp.sort(jnp.concatenate([even, rows]))

    def _order(self) -> int:
        return ORDER if len(self.frequencies) <= _LONG_TABLE else ORDER // 2

    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        return jnp.append(self(ends[0]), 0.0), jnp.ones(2)

    def grid_top(self) -> Float[Array, ""]:
        return self.frequencies[-1]

    def is_valid(self) -> Bool[Array, ""]:
        start, stop, left, right = self._segments()
        rows = (stop >= start) & (right >= 0) & ((stop > start) | (left == right))
        return jnp.all(rows) & (stop[-1] > 0)


def clashing_rows(frequencies: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """Two rows that give different values at one frequency."""
    order = np.argsort(frequencies, kind="stable")
    clashes = np.flatnonzero((np.diff(frequencies[order]) == 0) & (np.diff(values[order]) != 0))
    return (order[clashes[0]], order[clashes[0] + 1]) if len(clashes) else None


def warn_of_extension(bath: Tabulated, origin: str, stacklevel: int) -> None:
    """Warn if much of λ lies under the first row, where the table says nothing."""
    omega, density = float(bath.frequencies[0]), float(bath.values[0])
    extension = density / np.pi  # ∫ J/(πω) dω under a straight line from the origin
    if extension and (share := extension / float(bath.reorganisation_energy)) > _HEAVY_EXTENSION:
        warnings.warn(
            f"{origin}: the table starts at ω = {omega:g}, and its extension to ω = 0 on a "
            f"straight line carries {share:.0%} of the reorganisation energy: add rows at lower "
            "frequencies, or a row with the value 0 where the band begins.",
            stacklevel=stacklevel,
        )


def _check_rows(frequencies: np.ndarray, values: np.ndarray) -> None:
    for row in np.flatnonzero((frequencies == 0) & (values != 0))[:1]:
        raise ValueError(
            f"values[{row}] is {values[row]:g} at ω = 0, so the polaron shift ∫ J/(4πω) dω "
            "diverges: J(0) must be 0. If the table holds J/ω, multiply it by ω."
        )
    if clash := clashing_rows(frequencies, values):
        raise ValueError(
            f"frequencies[{clash[0]}] and frequencies[{clash[1]}] are both "
            f"{frequencies[clash[0]]:g}, with different values of J: keep one of the two rows."
        )
    if not frequencies.any():
        raise ValueError("frequencies are all 0, but at least one must be greater.")
