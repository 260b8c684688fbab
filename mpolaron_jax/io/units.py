"""Units of energy and frequency, with ħ = k_B = 1."""

import functools
import re
import unicodedata
from typing import Any

import numpy as np

# Each unit, and how people write it.
_SPELLINGS = {
    "cm^-1": r"cm\s*(?:\^|\*\*)?\s*[{(]?-1[})]?|1\s*/\s*cm|wavenumbers?|(?<=[\[(])/cm",
    "eV": r"eV",
    "meV": r"(?!(?-i:MeV))meV",
    "ueV": r"[uμ]eV",
    "hartree": r"hartrees?",
    "K": r"(?-i:K)|kelvin",
    "Hz": r"Hz",
    "kHz": r"kHz",
    "MHz": r"(?!(?-i:mHz))MHz",
    "GHz": r"GHz",
    "THz": r"THz",
    "rad/ps": r"rad\s*/\s*ps",
}
UNITS = tuple(_SPELLINGS)


def convert_units(value: Any, unit: str, to_unit: str) -> Any:
    """An energy, or an array of them, in another unit.

    The units are cm^-1, eV, meV, ueV, hartree, K, Hz, kHz, MHz, GHz, THz and rad/ps. Hertz count
    cycles, E = hν, and rad/ps is an angular frequency, E = ħω.

    >>> round(mp.convert_units(1.0, "eV", "cm^-1"), 2)
    8065.54
    """
    joules = _joules()
    factor = joules[checked_unit("unit", unit)] / joules[checked_unit("to_unit", to_unit)]
    return factor * (np.asarray(value) if isinstance(value, list | tuple) else value)


def checked_unit(name: str, unit: Any) -> str:
    """The entry of `UNITS` that `unit` spells."""
    for known, spelling in _SPELLINGS.items():
        if isinstance(unit, str) and re.fullmatch(spelling, _plain(unit).strip(), re.IGNORECASE):
            return known
    raise ValueError(f"{name} is {unit!r}, but must be one of {', '.join(UNITS)}.")


def units_in(label: str) -> list[str]:
    """The units that a column's label names. That of a quantity, as in "300 K", is none."""
    alone = r"(?<![^\W_])(?<!\d )(?:{})(?![^\W_]|\^|\*\*|-\d)"
    return [
        unit
        for unit, spelling in _SPELLINGS.items()
        if re.search(alone.format(spelling), _plain(label), re.IGNORECASE)
        and not (unit == "K" and label.strip().startswith("K") and label.strip() != "K")
    ]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("$", "")


@functools.cache
def _joules() -> dict[str, float]:
    from scipy import constants

    electronvolts = {"eV": 1.0, "meV": 1e-3, "ueV": 1e-6}
    hertz = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12, "cm^-1": 100 * constants.c}
    return {
        **{unit: size * constants.eV for unit, size in electronvolts.items()},
        **{unit: size * constants.h for unit, size in hertz.items()},
        "hartree": constants.value("Hartree energy"),
        "K": constants.k,
        "rad/ps": 1e12 * constants.hbar,
    }
