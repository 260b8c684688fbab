"""The options of the three commands for spectra, in flags and in the tables of their names."""

from typing import Any

from .evolve_options import EVOLVE
from .options import SOLVER, Option
from .values import MATRIX, NUMBER, NUMBERS, SWITCH, TEXT, WHOLE, Kind


def _dipoles(value: Any) -> Any:
    if type(value) is list and value and type(value[0]) is list:
        return MATRIX.from_toml(value)
    return NUMBERS.from_toml(value)


def probe(text: str) -> Any:
    """For a flag; argparse's messages show this name."""
    return int(text) if text.isdecimal() else text


_DIPOLES = Kind("a number or a vector for each level", _dipoles, NUMBERS.from_flag)
_PROBE = Kind(
    '"sigma_x", "sigma_y", "sigma_z", a level, or a list of rows of numbers',
    lambda value: value if type(value) is int else MATRIX.from_toml(value),
    probe,
)

_FREQUENCIES = {
    "omega_from": Option(NUMBER, "X", "the first frequency (default: 0)"),
    "omega_to": Option(NUMBER, "X", "the last frequency"),
    "n_omegas": Option(WHOLE, "N", "frequencies from the one to the other (default: 200)"),
    "log": Option(SWITCH, "", "space them evenly in their logarithm"),
    "omegas": Option(NUMBERS, "X,X,...", "or the frequencies themselves"),
}
_RESPONSE = {
    "polarons": Option(WHOLE, "N", "for each level (default: 16, or fewer for a large system)"),
    "effort": SOLVER["effort"],
    "seed": SOLVER["seed"],
    "n_modes": Option(WHOLE, "N", "for each continuous bath (default: 24; 16 if several)"),
}

SPECTRA = {
    "susceptibility": {
        **_FREQUENCIES,
        "probe": Option(
            _PROBE,
            "OPERATOR",
            "sigma_z (default), sigma_x, sigma_y, or the population of a level counted from 1",
        ),
        **_RESPONSE,
    },
    "scattering": {
        **_FREQUENCIES,
        "geometry": Option(TEXT, "WORD", "line (default), or end for a system at a line's end"),
        "line": Option(WHOLE, "N", "which bath is the line, counted from 1 (default: 1)"),
        **_RESPONSE,
    },
    "absorption": {
        **_FREQUENCIES,
        "dipoles": Option(_DIPOLES, "X,X,...", "of each level (required); in a run file, vectors"),
        **{name: EVOLVE[name] for name in ("temperature", "temperature_unit", "energy_unit")},
        "broadening": Option(NUMBER, "X", "the half width from a finite lifetime (default: 0)"),
        "duration": Option(NUMBER, "X", "of the run (default: until the dipoles stop ringing)"),
        "polarons": Option(WHOLE, "N", "coherent states (default: 32; 4 for one level)"),
        "seed": Option(WHOLE, "N", "the seed of the spare terms (default: 0)"),
        "n_modes": Option(WHOLE, "N", "for each bath (default: as the duration needs)"),
        "n_times": Option(WHOLE, "N", "samples in time (default: as the spectrum's width needs)"),
    },
}
