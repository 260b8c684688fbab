"""Units of energy and frequency, with ħ = k_B = 1, and how people write them."""

import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._support.errors import ArgumentValueError

_PER_MOLE = r"(?:\s*/\s*| per |\s*)mole?|[\s.*]*mole?\s*\^?-1"
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_HERTZ = dict(zip(_SECONDS, ("Hz", "kHz", "MHz", "GHz", "THz", "PHz"), strict=True))

# Case is ignored, except where it tells two things apart: MeV is no meV, and Au is a symmetry.
_SPELLINGS = {
    "cm^-1": r"wave ?numbers?|kaysers?|[ri]cm",
    "m^-1": r"1/m|m\^?-1",
    "eV": r"eV|electron[ -]?volts?",
    "meV": r"(?!(?-i:MeV))meV|milli[ -]?(?:eV|electron[ -]?volts?)",
    "ueV": r"ueV|micro[ -]?(?:eV|electron[ -]?volts?)",
    "neV": r"neV",
    "keV": r"keV",
    "hartree": r"hartrees?|Ha|E[_ ]?h|(?!(?-i:Au))au|a\. ?u\.?|atomic(?: units?)?",
    "millihartree": r"milli[ -]?hartrees?|m(?:hartrees?|Ha|E[_ ]?h)",
    "rydberg": r"rydbergs?|Ryd?",
    "kcal/mol": rf"kcal(?:{_PER_MOLE})",
    "kJ/mol": rf"kJ(?:{_PER_MOLE})",
    "joule": r"joules?",
    "K": r"(?-i:K)|kelvins?",
    "mK": r"(?-i:mK)|millikelvins?",
    "Hz": r"Hz|hertz",
    "kHz": r"kHz|kilohertz",
    "MHz": r"(?!(?-i:mHz))MHz|megahertz",
    "GHz": r"GHz|gigahertz",
    "THz": r"THz|terahertz",
    "PHz": r"PHz",
    **{f"rad/{s}": rf"rad(?:ians?)?(?:(?:\s*/\s*| per | ){s}|[\s.*]*{s}\^?-1)" for s in _SECONDS},
}

# An inverse time may count radians or cycles, which differ by 2π.
READINGS = {f"{s}^-1": (f"rad/{s}", hertz) for s, hertz in _HERTZ.items()}

_SPELT = [(unit, re.compile(spelling, re.IGNORECASE)) for unit, spelling in _SPELLINGS.items()]
_PURE_NUMBER = r"1|-+|none|dimension-?less|unit-?less|no units?|adim\.?"
_POWER_OF_TEN = (
    r"10\s*\^\s*(?P<a>[-+]?\d\d?)|1(?:\.0*)?e(?P<b>[-+]?\d\d?)|10(?P<c>-\d\d?)|1000+|0\.0+1"
)
_MULTIPLE = rf"(?P<times>[x*] ?)?(?P<ten>{_POWER_OF_TEN})(?![\d.]) ?(?:[x*](?!$))? ?(?P<rest>.*)"
_GREEK = {"ω": "omega", "Ω": "Omega", "π": "pi", "λ": "lambda", "ν": "nu", "ħ": "hbar ", "μ": "u"}
_SIGNS = {"−": "-", "–": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "\u0303": "", "$": ""}
_LONGEST = 60  # characters in a unit
_MOST_WORDS = 5  # in a unit, as in "1e3 x kcal per mol"

# Spellings that also name a site, a symmetry or a point of the Brillouin zone.
ALSO_NAMES = frozenset({"K", "Ha", "Eh", "s"})


class Unit(NamedTuple):
    """factor × base^power. The base is in `_SPELLINGS` or `READINGS`, or "" for a pure number."""

    base: str
    power: int = 1
    factor: float = 1.0

    def __str__(self) -> str:
        base = self.base if self.power in (0, 1) else f"({self.base})^{self.power}"
        return base or "1" if self.factor == 1 else f"{self.factor:g} {base}".strip()


def convert_units(value: Any, unit: str, to_unit: str) -> Any:
    """An energy, or an array of them, in another unit.

    The units are cm^-1, m^-1, neV to keV, hartree (also a.u., Eh or Ha), millihartree, rydberg,
    kcal/mol, kJ/mol, joule, K, mK, Hz to PHz, and rad/s to rad/fs. Each may follow a power of ten,
    as in "10^3 cm^-1". Hertz count cycles, E = hν, and rad/ps is an angular frequency, E = ħω.
    ps^-1 could be either, and is refused.

    Args:
        value: a number, a list or an array.
        unit: the unit that it is in.
        to_unit: the unit that is wanted.

    Returns:
        `value` in `to_unit`. A list becomes an array.

    >>> round(mp.convert_units(1.0, "eV", "cm^-1"), 2)
    8065.54
    """
    source, target = energy_unit("unit", unit), energy_unit("to_unit", to_unit)
    factor = source.factor / target.factor * ratio(source.base, target.base)
    return factor * (np.asarray(value) if isinstance(value, list | tuple) else value)


def energy_unit(name: str, text: Any, power: int = 1) -> Unit:
    """The argument `name`, for a quantity that holds this power of energy."""
    unit = parse_unit(plain(text)) if isinstance(text, str) else None
    if unit and unit.base in READINGS:
        angular, cycles = READINGS[unit.base]
        problem = f"is {text!r}, which may count radians or cycles:"
        raise ArgumentValueError(name, problem, f"give {angular} or {cycles}.")
    if unit and unit.power == 1 and power == -1:
        return unit._replace(power=-1, factor=1 / unit.factor)
    if unit and unit.power == power:
        return unit
    wanted = f"one of {', '.join(_SPELLINGS)}" if power else "'1' or a power of ten such as '1e-3'"
    raise ArgumentValueError(name, f"is {text!r}, but must be {wanted}.")


def optional_unit(name: str, text: Any, power: int = 1) -> Unit | None:
    return None if text is None else energy_unit(name, text, power)


def ratio(base: str, to_base: str) -> float:
    return 1.0 if base == to_base else _joules()[base] / _joules()[to_base]


def plain(text: str) -> str:
    """Text without its typography: superscripts, Greek letters, LaTeX and HTML."""
    text = re.sub(r"[⁺⁻]?[⁰¹²³⁴-⁹]+|<sup>", lambda found: "^" + found[0], text)
    text = unicodedata.normalize("NFKC", text).translate(str.maketrans({**_GREEK, **_SIGNS}))
    text = re.sub(r"</?su[pb]>|\\(?:math\w+|text\w*|rm|tilde|left|right)\b|\\N", "", text)
    text = re.sub(r"\\times|\\cdot", "*", text.replace("**", "^").replace("\\S", "^"))
    text = re.sub(r"\\mu\s*", "u", text)
    text = re.sub(r"\^?\((-\d+)\)|\^\((\d+)\)", r"^\1\2", text)
    text = re.sub(r"\\[,; ]|~|(?<=\w)\\", " ", text)
    return " ".join(re.sub(r'[\\{}"]', "", text).split())


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole of this `plain` text spells, if it does."""
    return _parse(text.strip()) if len(text) <= _LONGEST else None


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Unit | None:
    def match(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, text, re.IGNORECASE)

    for base, spelling in _SPELT:
        if spelling.fullmatch(text):
            return Unit(base)
    if text.lower() == "cm" or text in _SECONDS:
        return Unit(f"{text.lower()}^-1", -1)
    if match(_PURE_NUMBER):
        return Unit("", 0)
    if match("%|percent"):
        return Unit("", 0, 0.01)
    if found := match(r"\(([^()]+)\)|\[([^\[\]]+)\]|(?:in|units? of) (.+)|(.+) units?"):
        return parse_unit(next(filter(None, found.groups())))
    if found := match(r"2 ?\*? ?pi ?[*x]? ?(.?Hz)"):  # ω = 2π × 5 GHz is ν = 5 GHz
        return parse_unit(found[1])
    if found := match(_MULTIPLE):
        exponent = found["a"] or found["b"] or found["c"]
        factor = float(f"1e{exponent}" if exponent else found["ten"])
        # "S (×10³)" may have been multiplied or be waiting for it, and 1000 K is a temperature.
        if (found["times"] and not found["rest"]) or (not exponent and found["rest"] == "K"):
            return None
        unit = parse_unit(found["rest"] or "1")
        return unit and unit._replace(factor=factor) if unit and unit.factor == 1 else None
    if found := match(r"(?:1 ?/|/|per|inverse|inv\.?|reciprocal) ?(.+)"):
        return _raised(parse_unit(found[1]), -1)
    if found := match(r"(.+?) ?(?:\^ ?(-?[1-4])|(-[1-4]))"):
        return _raised(parse_unit(found[1]), int(found[2] or found[3]))
    return None


def _raised(unit: Unit | None, power: int) -> Unit | None:
    if unit is None or not unit.base:
        return None
    return Unit(unit.base, unit.power * power, unit.factor**power)


def find_units(text: str) -> Iterator[tuple[int, int, Unit]]:
    """Each longest run of words in a `plain` text that spells a unit: start, end and unit."""
    words = [found.span() for found in re.finditer(r"[^\s_,;:=()\[\]]+", text)]
    first = 0
    while first < len(words):
        start = words[first][0]
        for last in range(min(first + _MOST_WORDS, len(words)) - 1, first - 1, -1):
            end = words[last][1]
            run = text[start:end].replace("_", " ")
            # In running text these are an index, a dash or a word of the sentence.
            if re.fullmatch(r"(?i)[\d.]+|-+|none|s|atomic|(?:in|units?) .*|.*[()\[\]].*", run):
                continue
            if unit := parse_unit(run) or parse_unit(run.rstrip(".")):
                yield start, end, unit
                first = last
                break
        first += 1


@functools.cache
def _joules() -> dict[str, float]:
    from scipy import constants

    electronvolts = {"keV": 1e3, "eV": 1.0, "meV": 1e-3, "ueV": 1e-6, "neV": 1e-9}
    hartrees = {"hartree": 1.0, "millihartree": 1e-3, "rydberg": 0.5}
    return {
        **{unit: size * constants.eV for unit, size in electronvolts.items()},
        **{unit: size * constants.value("Hartree energy") for unit, size in hartrees.items()},
        **{_HERTZ[time]: constants.h / size for time, size in _SECONDS.items()},
        **{f"rad/{time}": constants.hbar / size for time, size in _SECONDS.items()},
        "cm^-1": 100 * constants.c * constants.h,
        "m^-1": constants.c * constants.h,
        "kcal/mol": 1e3 * constants.calorie / constants.N_A,
        "kJ/mol": 1e3 / constants.N_A,
        "joule": 1.0,
        "K": constants.k,
        "mK": 1e-3 * constants.k,
    }
