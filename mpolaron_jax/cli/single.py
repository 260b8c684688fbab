"""One model, from flags, a run file or both: for every command that takes one."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._support.checks import choice
from ..models.base import Model
from ..reading.units import convert_units
from .building import build_model
from .combinations import Spell, check_model
from .inputs import Inputs
from .options import MODEL, chosen, files_in, flag
from .runfile import Run, read_run
from .values import Kind


class Described(NamedTuple):
    """A model that has been checked, but whose files have not been read."""

    given: dict[str, Any]
    plan: Run | None
    files: list[Path]  # all that no output may replace
    spell: Spell  # an option's name, as the user gave it

    def build(self) -> tuple[Model, list[str]]:
        """The model, and a line on how each file was read."""
        lines: list[str] = []
        folder = self.plan.folder if self.plan else Path()
        return build_model(self.given, Inputs(folder, lines.append)), lines


def described(arguments: argparse.Namespace, **more: Mapping[str, Kind]) -> Described:
    """Flags override the run file. `more` is as for `read_run`."""
    flags = chosen(vars(arguments), MODEL)
    if arguments.file is None:
        check_model(flags, flag)
        return Described(flags, None, Inputs(Path(), print).paths(flags), flag)
    path = Path(arguments.file).expanduser()
    plan = read_run(path, **more)
    if plan.grid is not None:
        raise ValueError(f"{path} describes many points: run it with `mpolaron sweep`.")
    for key in plan.run.keys() - {"output"}:
        raise ValueError(f"{path}: {key} in [run] is for `mpolaron sweep`: leave it out.")

    def spell(name: str) -> str:
        return name if vars(arguments).get(name) is None else flag(name)

    here = {name: str(Path(file).expanduser().absolute()) for name, file in files_in(flags).items()}
    given = plan.fixed | flags | here
    check_model(given, spell)
    # A file that a flag has overridden is still one of the user's inputs.
    inputs = Inputs(plan.folder, print)
    return Described(given, plan, [path, *inputs.paths(given), *inputs.paths(plan.fixed)], spell)


def overridden(
    written: dict[str, Any], flags: dict[str, Any], replaces: Mapping[str, tuple[str, ...]]
) -> dict[str, Any]:
    """A run file's options under the flags. Each flag also drops those that it `replaces`."""
    replaced = {name for given in flags for name in replaces.get(given, ())}
    return {name: value for name, value in written.items() if name not in replaced} | flags


def units(given: dict[str, Any], unit: str | None) -> tuple[float, float]:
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
        name = choice("time_unit", given["time_unit"], ("fs", "ps", "ns", "us", "ms", "s"))
        tick = convert_units(1.0, unit, f"rad/{name}")
    if "temperature_unit" in given:
        degree = convert_units(1.0, given["temperature_unit"], unit)
    return tick, degree
