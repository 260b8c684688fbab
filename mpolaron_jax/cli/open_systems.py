"""From options to an `mp.OpenSystem`."""

from typing import Any

import numpy as np

from .._support.checks import non_negative, positive
from ..dynamics import Pulse
from ..kinds import Kind
from ..kinds.options import Given, check_combination
from ..kinds.quantities import operator, units
from ..models.open_system import OpenSystem
from ..models.system_bath import SystemBath
from .building import Placed, hamiltonian_of, parts_of_model, system_on
from .inputs import Inputs
from .model_options import JUMP, OPEN, OPEN_BATH


def opening_options(kind: Kind, tables: dict[str, Given]) -> list[str]:
    """The options that only an open system has."""
    names = [name for name in tables["model"] if name.rpartition(".")[2] in OPEN | OPEN_BATH]
    names += [name for name in kind.opened_by or () if name in tables[kind.table]]
    return [name for name in names if tables["model"].get(name) is not False]


def is_open(kind: Kind, tables: dict[str, Given]) -> bool:
    return kind.opened_by is None or bool(opening_options(kind, tables))


def build_open_system(model: Given, own: Given, inputs: Inputs) -> OpenSystem:
    """`own` are the calculation's options, which hold the common temperature and the units.

    The baths are in this order: those at the common temperature, which add up as in any model;
    each that has a temperature of its own; and the rotating ones.
    """
    given, baths = parts_of_model(model, inputs)
    tick, degree = units(own, model.get("to_unit"))
    rotating = [(table, bath) for table, bath in baths if "rotating" in table]
    others = [(table, bath) for table, bath in baths if "rotating" not in table]
    groups: list[Placed] = [[pair for pair in others if "temperature" not in pair[0]]]
    groups = list(filter(None, groups + [[pair] for pair in others if "temperature" in pair[0]]))
    parts = [system_on(given, group, inputs) for group in groups]
    tables = [group[0][0] for group, part in zip(groups, parts, strict=True) for _ in part.baths]
    tables += [table for table, _ in rotating]
    common = own.get("temperature", 0.0)
    temperature = [table.get("temperature", common) for table in tables]

    system: Any = parts[0] if parts else hamiltonian_of(given, inputs)
    if len(parts) > 1:
        couplings = [x for part in parts for x in zip(part.operators, part.baths, strict=True)]
        system = SystemBath(system.hamiltonian, couplings)
    n = system.n_levels if parts else len(system)
    return OpenSystem(
        system,
        degree * np.array(temperature if any("temperature" in x for x in tables) else common),
        [_jump(jump, n, tick, inputs, own.get("time_unit")) for jump in _jumps(model)],
        [(operator("rotating", table["rotating"], n), bath) for table, bath in rotating],
    )


def _jumps(model: Given) -> list[Given]:
    """The off-diagonal element of ρ decays at twice the rate of a jump σz."""
    jumps = list(model.get("jumps", []))
    for name, matrix, factor in (("decay", "sigma_minus", 1), ("dephasing", "sigma_z", 0.5)):
        if name in model:
            jumps.append({"operator": matrix, "rate": factor * non_negative(name, model[name])})
    return jumps


def _jump(jump: Given, n_levels: int, tick: float, inputs: Inputs, unit: str | None) -> Any:
    if "operator" not in jump or not jump.keys() & {"rate", "lifetime", "file"}:
        raise ValueError("each jump needs an operator, and a rate, a lifetime or a file.")
    check_combination(jump, JUMP)
    rate = jump.get("rate", 1.0)
    if "lifetime" in jump:
        rate = 1 / (tick * positive("lifetime", jump["lifetime"]))
    if "file" in jump:
        times, values = inputs.samples(jump["file"], unit)
        rate = Pulse(tick * times, rate * values, "linear")  # which never overshoots below zero
    return operator("a jump's operator", jump["operator"], n_levels), rate
