"""From options, which `combinations` has checked, to a model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import systems
from .._support.checks import count, non_negative
from .._support.errors import ArgumentError
from ..baths.base import Bath, Modes
from ..baths.lorentzian import Brownian, DrudeLorentz
from ..baths.power_law import PowerLaw
from ..baths.quadrature.grids import linear, logarithmic
from ..kinds.options import chosen
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from ..models.system_bath import MAX_LEVELS, SystemBath
from ..reading.units import convert_units
from .combinations import BATHS, bath_kind
from .inputs import Inputs
from .model_options import POWER_LAW, bath_tables

MAX_SPINS = MAX_LEVELS.bit_length() - 1

_GRIDS: dict[str, Callable[..., Modes]] = {"wilson": logarithmic, "linear": linear}

# The options of a bath, and the bath that they give.
Placed = list[tuple[Mapping[str, Any], Bath]]


def build_model(given: Mapping[str, Any], inputs: Inputs) -> Model:
    return system_on(*parts_of_model(given, inputs), inputs)


def parts_of_model(given: Mapping[str, Any], inputs: Inputs) -> tuple[dict[str, Any], Placed]:
    """The options with the matrices of their files, and the baths."""
    given, units = dict(given), {}
    for name in ("hamiltonian", "ising"):
        if name in given:
            matrix, units[str(given[name])] = inputs.matrix(name, given)
            given[name] = matrix
    baths: Placed = []
    for prefix, table in bath_tables(given).items():
        try:
            if "bath" in table:
                bath, units[table["bath"]] = inputs.bath(table, given.get("to_unit"))
                strength = table.get("reorganisation_energy")
                bath = bath if strength is None else bath.scaled_to(strength)
            else:
                bath = _from_numbers(table)
            baths.append((table, _on_grid(bath, table)))
        except ValueError as error:
            raise ValueError(f"[baths.{prefix[:-1]}] {error}") if prefix else error from None
    _check_units(units)
    return given, baths


def hamiltonian_of(given: Mapping[str, Any], inputs: Inputs) -> Any:
    """H_S alone. The ready-made models want a bath, so they get one that does nothing."""
    if "hamiltonian" in given:
        return given["hamiltonian"]
    place = {"on": "z"} if given.get("system") == "two-baths" else {}
    return system_on(given, [(place, _filled([None])[0])], inputs).hamiltonian


def _from_numbers(table: Mapping[str, Any]) -> Bath:
    kind = bath_kind(table)
    if kind == "power-law":
        return PowerLaw(**chosen(table, POWER_LAW))
    if kind != "modes":
        cls = Brownian if kind == "brownian" else DrudeLorentz
        return cls(**chosen(table, BATHS[str(kind)].needed))
    frequencies = np.atleast_1d(table["frequencies"])
    if "couplings" in table:
        return Modes(frequencies, np.atleast_1d(table["couplings"]))
    factors = non_negative("huang_rhys", np.atleast_1d(table["huang_rhys"]), ndim=1)
    if factors.shape != frequencies.shape:
        raise ValueError(
            f"huang_rhys must have an entry for each of {frequencies.size} frequencies."
        )
    return Modes(frequencies, frequencies * np.sqrt(factors))


def _on_grid(bath: Any, table: Mapping[str, Any]) -> Bath:
    for name, grid in _GRIDS.items():
        if name not in table:
            continue
        if not callable(bath):
            raise ValueError(
                f"{name} needs a spectral density, but the file holds modes: leave it out."
            )
        try:
            return grid(bath, table[name], **chosen(table, ("Lambda", "corrected", "omega_max")))
        except ArgumentError as error:
            raise error.renamed({"n_modes": name}) from None
    return bath


def _check_units(units: Mapping[str, str | None]) -> None:
    known = [(name, unit) for name, unit in units.items() if unit is not None]
    for name, unit in known[1:]:
        if unit != known[0][1] and not np.isclose(
            convert_units(1.0, unit, known[0][1]), 1, 1e-12, 0
        ):
            raise ValueError(
                f"{known[0][0]} is in {known[0][1]}, but {name} is in {unit}: say with the option "
                "to_unit which unit the other numbers and the results have."
            )


def system_on(given: Mapping[str, Any], baths: Placed, inputs: Inputs) -> Model:
    system = given.get("system", "spin")
    if system == "spin":
        return SpinBoson(_one("delta", given), _total(baths), _one("epsilon", given))
    if system == "general":
        pairs = [(inputs.matrix("operator", table)[0], bath) for table, bath in baths]
        return SystemBath(given["hamiltonian"], pairs, inputs.matrix("parity", given)[0])
    if system == "two-baths":
        each = [_total([pair for pair in baths if pair[0]["on"] == axis]) for axis in "zx"]
        spin = {name: _one(name, given) for name in chosen(given, ("delta", "epsilon"))}
        return _without_idle(systems.two_baths(*_filled(each), **spin), each)
    if system == "spins":
        return _spins(given, baths)
    if system == "exciton":
        each = _on_sites(
            baths, count("The size of hamiltonian", len(given["hamiltonian"]), MAX_LEVELS)
        )
        return _without_idle(systems.exciton(given["hamiltonian"], _filled(each)), each)
    each = _on_sites(baths, count("n_sites", given["n_sites"], MAX_LEVELS, least=3))
    ring = systems.ring(len(each), given["hopping"], _filled(each), **chosen(given, ["energies"]))
    return _without_idle(ring, each)


def _spins(given: Mapping[str, Any], baths: Placed) -> Model:
    deltas = np.atleast_1d(given["delta"])
    if "n_spins" not in given and not isinstance(given["delta"], tuple):
        raise ValueError("n_spins is missing: give it, or list one delta for each spin.")
    n = count("n_spins", given.get("n_spins", len(deltas)), MAX_SPINS)
    if len(deltas) not in (1, n):
        raise ValueError(f"delta has {len(deltas)} entries: give one number, or {n}.")
    deltas = np.broadcast_to(deltas, n)
    arguments = {"ising": given.get("ising", 0.0), "epsilons": given.get("epsilon")}
    if given.get("separate_baths"):
        each = _on_sites(baths, n)
        return _without_idle(systems.spins(deltas, _filled(each), **arguments), each)
    if any("on" in table for table, _ in baths):
        raise ValueError("on needs separate_baths = true: the spins otherwise share one bath.")
    return systems.spins(deltas, _total(baths), **arguments)


def _one(name: str, given: Mapping[str, Any]) -> Any:
    if isinstance(given.get(name), tuple):
        raise ValueError(
            f"{name} is a list, but one spin takes one number. To vary it, put it in the [grid] of "
            "a run file. For several spins, set system to spins."
        )
    return given.get(name)


def _total(baths: Placed) -> Any:
    """The sum of these baths, or None."""
    return sum(bath for _, bath in baths) if baths else None


def _on_sites(baths: Placed, n: int) -> list[Bath | None]:
    places = [np.atleast_1d(table.get("on", np.arange(1, n + 1))).tolist() for table, _ in baths]
    for sites in places:
        if not sites or len(set(sites)) < len(sites) or not all(1 <= i <= n for i in sites):
            raise ValueError(f"on is {sites}, but must list different sites, from 1 to {n}.")
    return [
        _total([pair for pair, sites in zip(baths, places, strict=True) if site in sites])
        for site in range(1, n + 1)
    ]


def _filled(each: list[Bath | None]) -> list[Bath]:
    """The ready-made models want a bath in every place. `_without_idle` takes these out again."""
    return [Modes([1.0], [0.0]) if bath is None else bath for bath in each]


def _without_idle(model: SystemBath, each: list[Bath | None]) -> Model:
    pairs = zip(np.asarray(model.operators), each, strict=True)
    coupled = [(operator, bath) for operator, bath in pairs if bath is not None]
    return (
        model if len(coupled) == len(each) else SystemBath(model.hamiltonian, coupled, model.parity)
    )
