"""Stage 4 for a bath: which numbers are round-off, which are no part of it, which are wrong."""

import numpy as np

from ..baths.tabulated import ROUND_OFF, clashing_rows
from .refusals import refusal
from .tables.table import Table
from .vocabulary.meanings import Meaning
from .vocabulary.numerals import to_floats

_ZERO_FREQUENCY = 1e-12  # of the highest: what round-off leaves of the 0 of a grid
# A normal-mode analysis gives translations and rotations a small negative frequency and coupling.
_ABOUT_ZERO = 0.1  # of the highest frequency
_UNCOUPLED = 1e-4  # of the largest Huang-Rhys factor


def numbers(table: Table, columns: tuple[int, int], decimal: str | None) -> np.ndarray:
    """The frequencies and the values."""
    cells = [row[i] if i < len(row) else "" for row in table.rows for i in columns]
    found = to_floats(cells, decimal, table.separator, lambda index: table.where(index // 2))
    return found.reshape(-1, 2).T


def bath_rows(
    table: Table, omega: np.ndarray, values: np.ndarray, meaning: Meaning
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The rows that make up the bath, and the places at which round-off was set to 0."""
    if not omega.any():
        raise ValueError("every frequency is 0: check which column holds them.")
    tiny = np.abs(values) <= ROUND_OFF * np.abs(values).max()
    signed = meaning.name == "coupling"
    finite_at_zero = meaning.power < 1  # J or g is 0 at ω = 0, whatever the value
    shifted = (omega < 0) & (omega >= -_ZERO_FREQUENCY * omega.max())
    omega = np.where(shifted, 0.0, omega)
    impossible = (values < 0) & (not signed) | (omega == 0) & (values != 0) & (not finite_at_zero)
    noise = tiny & impossible
    values = np.where(noise, 0.0, values)

    idle = (omega < 0) & (omega >= -_ABOUT_ZERO * omega.max())
    if meaning.discrete:
        with np.errstate(all="ignore"):
            factors = (meaning.to_ours(np.abs(omega), np.abs(values)) / omega) ** 2
        weak = factors <= _UNCOUPLED * factors[omega > 0].max(initial=0)
        idle = (idle & (tiny | weak)) | ((omega == 0) & (tiny | finite_at_zero))
    else:
        idle &= tiny
    reasons = {
        row: "at frequency 0, where g = ω √S is 0"
        if omega[row] == 0 and not tiny[row]
        else "uncoupled, at about zero frequency"
        for row in np.flatnonzero(idle).tolist()
    }
    rounded = [table.places[row] for row in np.flatnonzero((noise | shifted) & ~idle).tolist()]
    table.leave_out(reasons)
    omega, values = omega[~idle], values[~idle]
    _check(table, omega, values, meaning)
    return omega, values, rounded


def _check(table: Table, omega: np.ndarray, values: np.ndarray, meaning: Meaning) -> None:
    def refuse(bad: np.ndarray, problem: str, mend: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            raise refusal(f"{table.where(row)} has {problem.format(omega[row], values[row])}", mend)

    refuse(
        omega < 0,
        "the negative frequency {0:g}, as a thermalised bath or an unstable mode has, and such a "
        "bath has no ground state",
        "use the bath at T = 0, or leave a spurious mode out with the option $skip_rows.",
    )
    if meaning.name != "coupling":
        problem = f"the value {{1:g}}, but {meaning.name} cannot be negative"
        refuse(values < 0, problem, "if noise, make it 0.")
    if meaning.power == 1:
        other = "" if meaning.discrete else " If the table holds J/ω, give the meaning 'J/omega'."
        refuse(
            (omega == 0) & (values != 0),
            "the value {1:g} at frequency 0, so the polaron shift diverges",
            f"make it 0, or leave the row out with the option $skip_rows.{other}",
        )
    if not meaning.discrete:
        if len(omega) < 2:
            raise refusal(
                f"one row is no table of {meaning.name}", "give more, or another meaning."
            )
        if clash := clashing_rows(omega, values):
            raise ValueError(
                f"{table.where(clash[0])} and {table.where(clash[1])} give different values at "
                f"the frequency {omega[clash[0]]:g}: keep one of them."
            )
