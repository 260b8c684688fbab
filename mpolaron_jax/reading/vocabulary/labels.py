"""What the label of a column says: its quantity and its unit, and whatever is not understood.

Plain words are a name. Everything else can change what the numbers mean (brackets, arithmetic,
numbers, the words of units), so it is either accounted for here or handed back as not understood.
"""

import re
from typing import NamedTuple

from ..refusals import QUOTED
from ..units import READINGS, Unit, find_units, parse_unit, plain

# The first that fits a word, or pair of words, names the quantity.
_QUANTITIES = {
    "huang-rhys": r"huang\w*|rhys|hrf?|hrfactors?",
    "reorganisation": r"reorg\w*|lambdas?|lam|relaxation",
    "coupling": r"couplings?|g[kij]?\d*|kappa",
    "density": r"spectral\w*|density|sdf?|j[w\d]*",
    "value": r"s[kij]?\d*|values?|weights?|strengths?|intensity|amplitudes?|displacements?",
    "frequency": r"(?:hbar)?omega\w*|freq\w*|frq|wavenumbers?|pulsation",
    "energy": r"energy|energies|energie|e|w[kij]?|nu|f|hw|hnu|wn",  # or a weight, or a value
    "counter": r"[ijkn]|id|idx|ind|index|no|nr|num|number|modes?|row|unnamed|peak|vib|vibration",
}
VALUES = ("huang-rhys", "reorganisation", "coupling", "density", "value")

_W = "(?:omega|w|nu|e|freq|frequency)"
_J = "(?:j|spectraldensity)"
# Each formula, in lower case and without spaces or brackets, and the meanings that it allows.
_FORMULAS = {
    rf"{_J}/pi": ("J/pi",),
    rf"{_J}/{_W}": ("J/omega", "J/(pi omega)"),  # their J may be our J/π
    rf"{_J}/(?:pi/?{_W}|{_W}/?pi)": ("J/(pi omega)",),
    rf"{_J}/(?:pi/?)?{_W}\^?2(?:/pi)?": ("huang-rhys-density",),
    rf"g(?:\^2)?/{_W}\^2|(?:d|delta|δ|displacement)\^2/2|(?:lambda|reorg)/{_W}": ("huang-rhys",),
    rf"g\^2/{_W}|s{_W}|{_W}s(?<!omegas)": ("reorganisation-energy",),
    rf"sqrts?{_W}|{_W}sqrts?": ("coupling",),
    r"pij": ("J",),
    rf"(?:pi)?(?:{_W}\^2s|s{_W}\^2)|sumg\^2delta": ("J", "J/pi"),
}
# Symbols such as S, λ and g are used for anything, but these words are not.
_NAMED = {
    r"huang|\bhrf?\b": ("huang-rhys", "huang-rhys-density"),
    r"reorg": ("reorganisation-energy", "J/(pi omega)"),
    r"displacement": ("coupling",),
}

_CHANGES_THE_NUMBERS = re.compile(
    r"(?<![a-z])(?:squared?|sqr?d?|sqrt|root|log\d*|ln|lg|times|over|per|inv|inverse|half|twice"
    r"|reciprocal|divided|multiplied|tens|hundreds?|thousands?|thousandths?|millions?|permil\w*"
    r"|ppm|milli\w*|micro\w*|kilo\w*|mega\w*|pi|wavelengths?|periods?|times?|[nu]m|angstroms?|å"
    r"|bohr|amu|debye|(?-i:[pfn]s)|db|pct|cumulative|cumul|cumsum)(?![a-z])"
    r"|\de[-+]?\d|(?<![a-z])x ?\d\d|(?<![\d.])1000+(?!\d)|[\^*%√]",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(?:k?cal(?:ories?|mol)?|\w?ryd?|rad\w?s|m?ev\d|[kmzaµu]j(?:mol)?|mole?"
    r"|ergs?|[mgt]ev|\w?hz|rad|kb?t|cm\d?|arb\w*|units?|kk)(?![a-z])",
    re.IGNORECASE,
)
_TEMPERATURE = r"(?:(?<![a-z])T ?=? ?)?(?<![\d.^-])\d+(?:\.\d+)?[ _]?m?K(?![a-zA-Z])"
# What brackets may hold besides a unit: the argument of a function, or a common remark.
_ARGUMENT = rf"{_W}(?:_?[ijkn])?(?: ?[,;] ?T)?|[ijknqx]|\d\d?(?:, ?\d\d?)?|T|g|S|HR|lambda"
_REMARK = (
    r"(?:site|bath|mode|state|pigment|monomer|chromophore)[ _]?\w{1,3}|\w+ ?= ?[\d.]+ ?\S*"
    r"|(?:calc|expt?|fit|theo|harm|anharm|tot|sim)\.?|calculated|experiment(?:al)?|fitted|theory"
    r"|(?:an)?harmonic|total|raw|(?:un)?scaled|measured|ground|excited|smoothed|neutral|cation|anion"
    r"|hole|electron|classical|drude|ohmic|lorentzian|water|protein|solution|vacuum|gas phase"
    r"|[st]\d|q[xy]|md|(?:td-?)?dft|b3lyp|pbe0?|fmo|b?chl[ -]?[abc]? ?\d*|"
)
_HARMLESS = r"(?i)(?:[ _]?per[ _]|/)(?:mode|site)\b|\b(?:alpha|s|gamma|lambda|wc|beta) ?= ?[\d.]+$"
_DECORATION = r"[|<>⟨⟩@]|(?<=[a-zA-Z])[*+?]$"  # as in |g|, <g> and g*
_DEFINITION = r"(S|HR|g|J|lambda)(?:_\w+)? ?= ?(?!.*\d\d).*[a-zA-Z].*"  # as in S = g^2/omega^2
_SCALE_SYMBOL = r"(?i).|(?:delta|omega|gamma|epsilon|lambda|[Δγε])\w*|[a-z](?:_\w+|[c\d])"
_BRACKET = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_LONGEST = 300  # characters


class Label(NamedTuple):
    """What a label or a comment says of a column's numbers."""

    unit: Unit | None = None
    spelling: str = ""  # of the unit. Without `unit`, it is one that we do not know
    unknown: str = ""  # the part that is neither a name nor a unit
    meanings: tuple[str, ...] = ()  # those that it allows, if it rules any out
    where: str = ""  # its place in the file, for a message

    def may_be_remark(self) -> bool:
        """Whether what stands in place of a unit, such as "fit A", shows no sign of being one."""
        text = re.sub(r"(?i)^1/|\b(?:arb\w*|units?)\b", "", self.spelling)
        if self.unit or self.unknown or resembles_unit(text) or re.fullmatch(_SCALE_SYMBOL, text):
            return False
        has_unit = any(find_units(text.replace("/", " ")))
        return not has_unit and re.fullmatch(r"(?!\d)[\w\s.,'±-]*", text) is not None


def words_in(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain(text)).lower())


def quantity_of(word: str) -> str:
    return next((q for q, spelling in _QUANTITIES.items() if re.fullmatch(spelling, word)), "")


def quantity(label: str) -> str:
    """An entry of `_QUANTITIES`, or "" if the label's name is none that we know."""
    name = plain(label[:_LONGEST])
    if name in ("#", "j"):
        return "counter"
    head = re.split(r"(?<=.)[(\[/]| in ", name)[0]
    if re.search(r"\*.*\bS\b|\bS\b.*\*", name) and "omega" in name:  # λ = S*omega, for instance
        return "value"
    found = {quantity_of(word) for word in words_in(head)}
    if "frequency" in found:
        found.discard("value")  # "omega_s", "frequency value"
        if not re.search(r"(?i)coupling|huang|reorg|spectral|^[gj](?![a-z])", head):
            return "frequency"
    if re.search(r"(?i)wave number", head):
        return "frequency"
    if "energy" in found and re.search(r"_[js]$", head):
        return "energy"
    return next((q for q in _QUANTITIES if q in found), "")


def changes_numbers(text: str) -> bool:
    return _CHANGES_THE_NUMBERS.search(text) is not None


def resembles_unit(text: str) -> bool:
    return changes_numbers(text) or _OTHER_UNIT.search(text) is not None


def parse_label(label: str, power: int = 1) -> Label:
    """Take apart the label of a column whose numbers should hold this power of energy."""
    if len(label) > _LONGEST:
        return Label(unknown=label[:QUOTED] + "…")
    text = re.sub(_DECORATION, "", re.sub(_TEMPERATURE, "", plain(label)))
    text = re.sub(r"(?i)_over_| over ", "/", re.sub(_HARMLESS, "", text))
    text, units, foreign = _take_brackets(text, power)
    text, by_two_pi = re.subn(r" ?/ ?\(?2 ?\*? ?pi\)?", " ", text)
    text, by_hbar = re.subn(r" ?/ ?hbar", " ", text)
    text = re.sub(r"(?i)\bhbar ?\*? ?|\bh ?\*(?= ?nu)| ?/ ?(?:hc?|k_?B)\b", " ", text)
    text, meanings = _take_formula(_take_bare_units(text.strip(), power, units), power)
    if divided := re.fullmatch(r"(.*?)(?:/|\bin (?:units of )?|_in_)(.+)", text):
        text = divided[1]
        foreign += [] if re.fullmatch(_REMARK, divided[2]) else [divided[2].strip(" ()")]
    if other := _OTHER_UNIT.search(text):
        foreign.append(text[other.start() :].strip())
        text = text[: other.start()]

    unit, spelling = units[0] if units else (None, "")
    if power == 0 or unit:  # then B3LYP or "BChl a" cannot be the unit, and names the column
        foreign = [f for f in foreign if resembles_unit(f) or not re.match(r"[A-Z]\w*[A-Z\d]", f)]
    if unit and unit.base.endswith("Hz"):
        if by_two_pi:
            spelling += "/2pi"
        elif (by_hbar or "angular" in text.lower()) and "pi" not in plain(label):
            # These hertz may count radians.
            unit = unit._replace(base=next(b for b, pair in READINGS.items() if unit.base in pair))
    elif by_two_pi:
        foreign.append("2pi" if unit is None else "/2pi")

    # What is left must be a plain name, beside at most one unit.
    arithmetic = r"[^\w\s.,:;#'’-]|^\d+ ?(?:[a-zA-Z]|omega|lambda|HR)$|^\d+\.\d"
    if changes_numbers(text) or re.search(arithmetic, text.strip()):
        return Label(unit, spelling, text.strip(), meanings)
    if len({u for u, _ in units}) + len(foreign) > 1:
        return Label(unit, spelling, ", ".join([s for _, s in units[1:]] + foreign), meanings)
    if foreign:
        dubious = changes_numbers(foreign[0]) or bool(re.match(r"(?!1/)[\d.]", foreign[0]))
        dubious = dubious and not re.fullmatch(r"2pi|[a-zA-Z_]+\^-1", foreign[0])
        return Label(None, foreign[0], foreign[0] if dubious else "", meanings)
    if power == 1 and (
        unit == Unit("cm^-1", -1) or not unit and re.search(r"(?i)wave ?number", label)
    ):
        unit, spelling = Unit("cm^-1"), spelling or "wavenumber"  # an energy in "cm" is in cm^-1
    return Label(unit, spelling, "", meanings)


def _take_formula(text: str, power: int) -> tuple[str, tuple[str, ...]]:
    """The label without a formula such as "J/omega", and the meanings that it allows."""
    if defined := re.fullmatch(_DEFINITION, text):
        return defined[1], ()
    formula = re.sub(r"_[ijkn]\b|_\d+|[\s*()_]", "", text.lower())
    if power == 0 and formula in ("g^2", "lambda^2"):  # Holstein's coupling is a pure number
        return "", ("huang-rhys",)
    meanings = next((m for f, m in _FORMULAS.items() if re.fullmatch(f, formula)), ())
    if meanings and re.search(r"[/*]|\S \S", text.strip()):
        return "", meanings
    return text, next((m for w, m in _NAMED.items() if re.search(w, text.lower())), ())


def _take_brackets(text: str, power: int) -> tuple[str, list[tuple[Unit, str]], list[str]]:
    """The label without its brackets, the units in them, and what else they hold."""
    units: list[tuple[Unit, str]] = []
    foreign: list[str] = []

    def take(found: re.Match[str]) -> str:
        inside = (found[1] or found[2] or "").strip(" ,;")
        before, after = text[: found.start()].rstrip(), text[found.end() :].lstrip()
        unit = parse_unit(inside) if inside != "1" or power == 0 else None
        if after.startswith("^") or (not unit and (not before or before[-1] in "/*^")):
            return found[0]  # part of a formula
        if unit:
            units.append((unit, inside))
        elif inside == "J":  # the density's symbol, or else perhaps joules
            foreign.extend(["J"] * (before == "J" or quantity(before) not in ("density", "")))
        elif not re.fullmatch(f"{_ARGUMENT}|(?i:(?:at )?(?:{_REMARK})|at)", inside):
            foreign.append(inside)
        elif re.search(r"(?i)(?:scale|factor|units?) ?=", inside):
            foreign.append(inside)
        return " " if after[:1].isalnum() else ""

    rest = _BRACKET.sub(take, text)
    return (rest.rstrip("/ ") if units else rest), units, foreign


def _take_bare_units(text: str, power: int, units: list[tuple[Unit, str]]) -> str:
    """The label without units as in "omega/eV", "omega_eV" and "omegaTHz". They join `units`."""
    for slash in re.finditer("/", text):
        spelling = text[slash.end() :].strip()
        if unit := parse_unit(spelling):
            if re.search(r"(?i)(?:\b1|rad|kcal|kj) ?$|_(?:1|rad|kcal|kj)$", text[: slash.start()]):
                break  # the slash is within the unit
            if unit.power == -power:  # "S/eV" is per eV, and "omega/cm" per cm
                unit = Unit(unit.base, power, 1 / unit.factor)
            units.append((unit, spelling))
            return text[: slash.start()]
    text = re.sub(r"(?<=[a-z]{3})(?<![mM]illi)(?=(?:[kMGT]Hz|Hartree)$)", "_", text)
    text = re.sub(
        r"(?i)^(omega|freq|frequency|energy|lambda|coupling|g)(m?eV|cm-?1|au)$", r"\1_\2", text
    )
    if power == 1:  # a key has no room for "^-1"
        text = re.sub(r"(?i)(?<=_)cm(?:_?1|_?inv|m1)?$|\bcm1$", "cm^-1", text)
    for start, end, unit in reversed(list(find_units(text))):
        spelling = text[start:end]
        if re.fullmatch(r"(?i)wave ?numbers?", spelling):
            continue  # a name
        if unit.factor != 1 and not unit.base and spelling not in ("%", "percent"):
            continue  # "S 1e3" does not say which way it scales
        if re.search(r"(?<!site) \d+ $|_10+_$", text[:start]):
            continue  # "omega 100 cm-1" may be a multiple of the unit
        if spelling == "K" and start == 0 and text != "K":
            continue
        units.append((unit, spelling))
        text = (
            re.sub(r"(?:(?<![^\W_])(?:in|units?)(?: units of)?)?[\s_]*$", " ", text[:start])
            + text[end:]
        )
    return text.strip()
