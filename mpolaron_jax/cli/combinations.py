"""Refusing a model whose options lack one, or in which one would be ignored."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .._support.checks import choice
from .._support.errors import Spelling
from ..kinds.options import check_combination
from ..reading.read_bath import MEANINGS
from . import model_options as options
from .model_options import BATH_FILE, GRIDS, HAMILTONIAN_FILE, MODES, POWER_LAW


class Keys(NamedTuple):
    title: str
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def takes(self, name: str) -> bool:
        return name in self.needed or name in self.optional


SYSTEMS = {
    "spin": Keys("one spin", ("delta",), ("epsilon",)),
    "spins": Keys("spins", ("delta",), ("epsilon", "n_spins", "ising", "separate_baths")),
    "two-baths": Keys("a spin on two baths", (), ("delta", "epsilon")),
    "exciton": Keys("an exciton", ("hamiltonian",), tuple(HAMILTONIAN_FILE)),
    "ring": Keys("a ring", ("n_sites", "hopping"), ("energies",)),
    "general": Keys("a general system", ("hamiltonian",), (*HAMILTONIAN_FILE, "parity")),
}
BATHS = {
    "power-law": Keys("a power law", ("alpha",), (*POWER_LAW, "density", *GRIDS)),
    "drude-lorentz": Keys(
        "a Drude-Lorentz bath", ("reorganisation_energy", "gamma"), ("density", *GRIDS)
    ),
    "brownian": Keys(
        "a Brownian bath", ("reorganisation_energy", "omega_0", "gamma"), ("density", *GRIDS)
    ),
    "file": Keys("a file", ("bath", "meaning"), (*BATH_FILE, "reorganisation_energy", *GRIDS)),
    "modes": Keys("a list of modes", ("frequencies",), tuple(MODES)),
}
_DENSITIES = ("power-law", "drude-lorentz", "brownian")

_ADVICE = {
    "delta": "give the tunnelling, such as 0.01",
    "meaning": f"say what the file's values are, one of {', '.join(MEANINGS)}",
}


def bath_kind(table: Mapping[str, Any]) -> str | None:
    if "bath" in table:
        return "file"
    if "density" in table:
        return table["density"]
    return "power-law" if "alpha" in table else "modes" if "frequencies" in table else None


def check_model(given: Mapping[str, Any], spell: Spelling, needs_bath: bool = True) -> None:
    system = choice(spell("system"), given.get("system", "spin"), tuple(SYSTEMS))
    for name in given:
        homes = [kind for kind, keys in SYSTEMS.items() if keys.takes(name)]
        if homes and system not in homes:
            raise ValueError(
                f"{spell(name)} is not for {SYSTEMS[system].title}: leave it out, or set "
                f"{spell('system')} to {' or '.join(homes)}."
            )
    _check_needed(given, SYSTEMS[system], spell)
    tables = options.bath_tables(given)
    for prefix, table in tables.items() or [("", {})] * needs_bath:
        _check_bath(table, system, f"{prefix}{{}}".format if prefix else spell)
    files = options.files_in({name: given[name] for name in given if name != "jumps"})
    for name in given:
        of_hamiltonian = name in HAMILTONIAN_FILE or (name == "unit" and "bath" not in given)
        if (of_hamiltonian and "hamiltonian" not in files) or (name == "to_unit" and not files):
            raise ValueError(
                f"{spell(name)} is for reading a file, but there is none: leave it out."
            )


def _check_bath(table: Mapping[str, Any], system: str, spell: Spelling) -> None:
    if "density" in table:
        choice(spell("density"), table["density"], _DENSITIES)
    kind = bath_kind(table)
    if kind is None:
        raise ValueError(
            f"A bath is missing: give {spell('alpha')}, or {spell('bath')}, "
            f"or {spell('density')}, or {spell('frequencies')}."
        )
    for name in (name for name in table if name in options.BATH and not BATHS[kind].takes(name)):
        if name in BATH_FILE:
            raise ValueError(f"{spell(name)} needs {spell('bath')}: add that, or leave it out.")
        home = next(keys for keys in BATHS.values() if keys.takes(name))
        raise ValueError(
            f"{spell(name)} is for {home.title}, not for {BATHS[kind].title}: leave it out. "
            "To add baths up, give each its own table [baths.NAME] in a run file."
        )
    _check_needed(table, BATHS[kind], spell)
    check_combination(table, options.NAMED_BATH, spell)
    if "rotating" in table:
        return
    if ("operator" in table) != (system == "general"):
        raise ValueError(
            f"{spell('operator')} goes with the system general, and each of its baths needs one, "
            "in a run file."
        )
    place = table.get("on")
    if system == "two-baths" and place not in ("x", "z"):
        raise ValueError('Each bath of two-baths needs on = "z" or on = "x", in a run file.')
    if system in ("spin", "general") and place is not None:
        raise ValueError(f"{spell('on')} is not for {SYSTEMS[system].title}: leave it out.")
    if system != "two-baths" and isinstance(place, str):
        raise ValueError(f"{spell('on')} is {place!r}, but must list sites, counted from 1.")


def _check_needed(given: Collection[str], keys: Keys, spell: Spelling) -> None:
    for name in keys.needed:
        if name not in given:
            advice = _ADVICE.get(name, f"{keys.title} needs {', '.join(map(spell, keys.needed))}")
            raise ValueError(f"{spell(name)} is missing: {advice}.")
