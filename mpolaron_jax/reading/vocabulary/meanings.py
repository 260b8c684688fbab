"""What the values of a bath file can stand for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.checks import choice


class Meaning(NamedTuple):
    name: str
    discrete: bool  # whether a row is a mode, or a sample of a density
    power: int  # of energy in a value
    quantity: str  # what a label would call it
    to_ours: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from ω and the value to J or g


_ALL = [
    Meaning("J", False, 1, "density", lambda omega, y: y),
    Meaning("J/pi", False, 1, "density", lambda omega, y: np.pi * y),
    Meaning("J/omega", False, 0, "density", lambda omega, y: omega * y),
    Meaning("J/(pi omega)", False, 0, "density", lambda omega, y: np.pi * omega * y),
    Meaning("huang-rhys-density", False, -1, "density", lambda omega, y: np.pi * omega**2 * y),
    Meaning("coupling", True, 1, "coupling", lambda omega, y: y),
    Meaning("huang-rhys", True, 0, "huang-rhys", lambda omega, y: omega * np.sqrt(y)),
    Meaning("reorganisation-energy", True, 1, "reorganisation", lambda w, y: np.sqrt(w * y)),
]
MEANINGS = tuple(meaning.name for meaning in _ALL)


def checked_meaning(meaning: object) -> Meaning:
    def bare(name: object) -> str:
        spelt = str(name).lower().replace("π", "pi").replace("ω", "omega").replace("niz", "nis")
        return spelt.translate(str.maketrans("", "", " _-*()")).replace("/w", "/omega")

    name = {bare(name): name for name in MEANINGS}.get(bare(meaning), meaning)
    return _ALL[MEANINGS.index(choice("meaning", name, MEANINGS))]
