"""The options of `mpolaron evolve`, in flags and in the table [evolve]."""

from typing import Any

from .options import Option
from .values import LIST, MATRIX, NUMBER, NUMBERS, TEXT, WHOLE, Kind


def _state(value: Any) -> Any:
    if type(value) in (int, str):
        return value
    if type(value) is list and value and type(value[0]) is not list:
        return MATRIX.from_toml([value])[0]
    return MATRIX.from_toml(value)


def state(text: str) -> Any:
    """For a flag; argparse's messages show this name."""
    if "," in text:
        return [complex(word) for word in text.split(",")]
    return int(text) if text.isdecimal() else text


_STATE = Kind('a level, a list of amplitudes, a density matrix or "ground"', _state, state)

EVOLVE = {
    "t_end": Option(NUMBER, "X", "the last time; the run starts at 0"),
    "n_times": Option(WHOLE, "N", "equally spaced times up to it (default: 101)"),
    "times": Option(NUMBERS, "X,X,...", "or the times themselves"),
    "energy_unit": Option(TEXT, "UNIT", "that of the model's numbers (default: --to-unit)"),
    "time_unit": Option(TEXT, "UNIT", "fs, ps, ns, us, ms or s (default: hbar over that unit)"),
    "initial": Option(
        _STATE,
        "STATE",
        "a level counted from 1 (default: 1, spin up), amplitudes X,X,..., or ground",
    ),
    "relaxed": Option(WHOLE, "N", "start the baths in equilibrium with this level"),
    "temperature": Option(NUMBER, "X", "of the baths (default: 0)"),
    "temperature_unit": Option(TEXT, "UNIT", "such as K (default: that of the energies)"),
    "polarons": Option(WHOLE, "N", "coherent states (default: 32; 64 at a temperature)"),
    "samples": Option(WHOLE, "N", "thermal samples (default: 256 if hot, else none)"),
    "seed": Option(WHOLE, "N", "the seed of the spare terms and the samples (default: 0)"),
    "tolerance": Option(NUMBER, "X", "of the modes and the steps (default: 0.001)"),
    "max_steps": Option(WHOLE, "N", "where the integrator gives up"),
    "atol": Option(NUMBER, "X", "add polarons and samples until the error is under X"),
    "max_polarons": Option(WHOLE, "N", "where --atol gives up (default: 256)"),
    "max_samples": Option(WHOLE, "N", "likewise (default: 1024)"),
}
KINDS = {name: option.kind for name, option in EVOLVE.items()} | {"pulses": LIST}
PULSE = {"operator": MATRIX} | dict.fromkeys(
    ("amplitude", "centre", "width", "frequency", "phase"), NUMBER
)
