"""Options that several kinds share: temperatures, times, frequencies and operators."""

import re
from typing import Any

import numpy as np

from .._support.checks import choice, count, positive
from ..dynamics.result import PAULI
from ..reading.units import convert_units
from ..spectra.arguments import MAX_FREQUENCIES
from .options import (
    MATRIX,
    NUMBER,
    NUMBERS,
    SWITCH,
    TEXT,
    WHOLE,
    Given,
    Option,
    Type,
    name_or_number,
)
from .ranges import range_values

_MAX_TIMES = 1_000_000
TIME_UNITS = ("fs", "ps", "ns", "us", "ms", "s")
_NAMED = PAULI | {
    "sigma_minus": np.array([[0.0, 0], [1, 0]]),
    "sigma_plus": np.array([[0.0, 1], [0, 0]]),
}


def _state(value: Any) -> Any:
    if type(value) in (int, str):
        return value
    if type(value) is list and value and type(value[0]) is not list:
        return MATRIX.from_toml([value])[0]
    return MATRIX.from_toml(value)


def state(text: str) -> Any:
    """For a flag; argparse's messages show this name."""
    return [complex(word) for word in text.split(",")] if "," in text else name_or_number(text)


STATE = Type("a level, a list of amplitudes, a density matrix or a word", _state, state)
START = {"initial": Option(STATE, "STATE", "a level counted from 1, or amplitudes, to start from")}
MEMORY = {
    "rtol": Option(NUMBER, "X", "open systems: the error, as a share of the peak (default: 1e-3)"),
    "size": Option(WHOLE, "N", "open systems: the states of a bath's memory (default: as needed)"),
}
UNITS = {
    "temperature": Option(NUMBER, "X", "of the baths (default: 0)"),
    "temperature_unit": Option(TEXT, "UNIT", "such as K (default: that of the energies)"),
    "time_unit": Option(TEXT, "UNIT", "fs, ps, ns, us, ms or s (default: hbar over the energies')"),
    "energy_unit": Option(TEXT, "UNIT", "that of the model's numbers (default: --to-unit)"),
}
TIMES = {
    "t_end": Option(NUMBER, "X", "the last time; the first is 0", rivals=("times",)),
    "n_times": Option(WHOLE, "N", "equally spaced times up to it (default: 101)", needs=("t_end",)),
    "times": Option(NUMBERS, "X,X,...", "or the times themselves"),
}
_RANGE = {
    "omega_from": Option(NUMBER, "X", "the first frequency (default: 0)"),
    "omega_to": Option(NUMBER, "X", "the last frequency"),
    "n_omegas": Option(WHOLE, "N", "frequencies from the one to the other (default: 200)"),
    "log": Option(SWITCH, "", "space them evenly in their logarithm"),
}
FREQUENCIES = _RANGE | {
    "omegas": Option(
        NUMBERS, "X,X,...", "or the frequencies themselves", "frequencies", rivals=tuple(_RANGE)
    )
}
OPERATOR = Type(
    'a name such as "sigma_z", a level, a step such as "2-1", or a list of rows of numbers',
    lambda value: value if type(value) is int else MATRIX.from_toml(value),
    name_or_number,
)


def units(given: Given, unit: str | None) -> tuple[float, float]:
    """The units of time and of temperature, in that of the energies."""
    tick = degree = 1.0
    if unit and "energy_unit" in given:
        raise ValueError("to_unit already names the unit of the energies: leave out energy_unit.")
    unit = given.get("energy_unit", unit)
    if unit is None:
        for name in given.keys() & {"time_unit", "temperature_unit"}:
            raise ValueError(f"{name} needs the unit of the energies: give energy_unit.")
        return tick, degree
    if "time_unit" in given:
        tick = convert_units(
            1.0, unit, f"rad/{choice('time_unit', given['time_unit'], TIME_UNITS)}"
        )
    if "temperature_unit" in given:
        degree = convert_units(1.0, given["temperature_unit"], unit)
    return tick, degree


def times(given: Given) -> np.ndarray:
    """In the user's unit."""
    if "times" in given:
        return np.atleast_1d(given["times"])
    size = count("n_times", given.get("n_times", 101), _MAX_TIMES, least=2)
    return np.linspace(0, float(positive("t_end", given["t_end"])), size)


def frequencies(given: Given) -> np.ndarray:
    if "omegas" in given:
        return np.atleast_1d(given["omegas"])
    limits = {
        "from": given.get("omega_from", 0.0),
        "to": given["omega_to"],
        "points": count("n_omegas", given.get("n_omegas", 200), MAX_FREQUENCIES),
        "spacing": "log" if given.get("log") else "linear",
    }
    return np.array(range_values("omega_from to omega_to", limits, whole=False))


def time_label(given: Given) -> str:
    return f"time ({given['time_unit']})" if "time_unit" in given else "time"


def initial(given: Given, model: Any) -> dict[str, Any]:
    """The argument of that name, if a level or a state is given."""
    if isinstance(start := given.get("initial"), str):
        raise ValueError(f"initial is {start!r}, but must be a level, or amplitudes.")
    if isinstance(start, int):
        start = np.eye(model.n_levels)[count("initial", start, model.n_levels) - 1]
    return {} if start is None else {"initial": start}


def operator(name: str, value: Any, n_levels: int) -> Any:
    """A matrix, from a value of the type `OPERATOR`. Level 2 is |2⟩⟨2|, and "2-1" is |1⟩⟨2|."""
    step = re.fullmatch(r"(\d{1,9})-(\d{1,9})", value) if isinstance(value, str) else None
    if step or isinstance(value, int):
        levels = map(int, step.groups()) if step else (value, value)
        source, target = (np.eye(n_levels)[count(name, level, n_levels) - 1] for level in levels)
        return np.outer(target, source)
    return _NAMED[choice(name, value, tuple(_NAMED))] if isinstance(value, str) else value
