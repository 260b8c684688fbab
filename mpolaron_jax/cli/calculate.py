"""The command of any kind of calculation: from flags and a run file to its outputs."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import ArgumentError, Spelling
from ..batch.files import save_table, save_with
from ..kinds import Kind, Setup
from ..kinds.options import Given, Options, check_combination, chosen
from ..storage.netcdf import require_xarray
from .building import build_model
from .combinations import check_model
from .inputs import Inputs
from .messages import printable, say, tell
from .model_options import MODEL, files_in, flag
from .open_systems import build_open_system, is_open, opening_options
from .outputs import checked_output, checked_picture, write_picture
from .pictures import picture_of_result
from .runfile import Run, options_of, read_run


def run(arguments: argparse.Namespace) -> bool:
    kind: Kind = arguments.kind
    flags = chosen(vars(arguments), MODEL | dict(kind.options))
    plan, in_use = planned(kind, arguments.file, flags)
    given, inputs = plan.tables[kind.table], Inputs(plan.folder)

    def spell(name: str) -> str:
        """An option, as the user gave it or would give it."""
        return flag(name) if name in flags or (name in vars(arguments) and not plan.text) else name

    check(plan, spell)
    # Checked before the work, so that none of it is lost.
    output = plan.path("output") if arguments.output is None else arguments.output
    output = None if output is None else checked_output("--output", output, *in_use)
    table = arguments.csv and checked_output("--csv", arguments.csv, *in_use, output)
    picture = (
        None if arguments.plot is None else checked_picture(arguments.plot, *in_use, output, table)
    )
    if output or table:
        require_xarray()

    with _errors_spelled(_as_option(MODEL, spell)):
        model, named = posed(plan, inputs)
    with _errors_spelled(spell_argument := _as_option(kind.options, spell)):
        result = kind.call(model, kind.checked(model, named), progress=sys.stderr.isatty())
    shown = kind.displayed(result, given)
    try:
        if arguments.json:
            say(json.dumps(_plain(kind.as_json(shown)) | {"files": inputs.sources}, indent=2))
        else:
            say(*map(printable, inputs.sources), shown)
    finally:  # a terminal that cannot take the text must not cost the result
        if output:
            record = provenance(plan, inputs) | {"options": json.dumps(flags, default=str)}
            save_with(output, shown if output.suffix.lower() == ".csv" else result, **record)
    if not result.converged:
        tell(f"not converged: {result.advice.spelled(spell_argument)}")
    if table:
        save_table(table, shown)
    if picture:
        write_picture(picture, picture_of_result(kind, shown, given))
    return bool(result.converged)


def _as_option(options: Options, spell: Spelling) -> Spelling:
    """Spells an argument in Python as the option that sets it."""
    names = {option.argument: name for name, option in options.items()}
    return lambda argument: spell(names.get(argument, argument))


@contextlib.contextmanager
def _errors_spelled(spell: Spelling) -> Iterator[None]:
    try:
        yield
    except ArgumentError as error:
        raise ValueError(error.spelled(spell)) from None


def planned(kind: Kind, file: str | None, flags: Given) -> tuple[Run, list[Path]]:
    """The run file under the flags, and the files that no output may replace."""
    plan, in_use = Run(kind, {name: {} for name in options_of(kind)}), []
    if file is not None:
        plan = read_run(path := Path(file).expanduser(), kind)
        if plan.grid is not None:
            raise ValueError(f"{path} describes many points: run it with `mpolaron sweep`.")
        for key in plan.tables["run"].keys() - {"output"}:
            raise ValueError(f"{path}: {key} in [run] is for `mpolaron sweep`: leave it out.")
        # A file that a flag overrides is still one of the user's inputs.
        in_use = [path, *plan.files()]
        named = files_in(flags, MODEL | dict(kind.options))
        flags = flags | {name: str(Path(x).expanduser().absolute()) for name, x in named.items()}
    own = _overridden(plan.tables[kind.table], chosen(flags, kind.options), kind.options)
    model = plan.tables["model"] | chosen(flags, MODEL)
    plan = plan._replace(tables=plan.tables | {"model": model, kind.table: own})
    return plan, in_use + plan.files()


def _overridden(written: Given, flags: Given, options: Options) -> Given:
    """A flag also displaces its rivals from the file, and what only those needed."""
    rivals = {name for name in written if flags.keys() & options[name].rivals}
    rivals |= {rival for name in flags for rival in options[name].rivals if rival in written}
    gone = rivals | {name for name in written if rivals & {*options[name].needs}}
    return {name: value for name, value in written.items() if name not in gone} | flags


def check(plan: Run, spell: Spelling) -> None:
    """Refuse a run that lacks an option, or in which one would be ignored."""
    kind, given = plan.kind, plan.tables[plan.kind.table]
    for name in opening_options(kind, plan.tables) if kind.opened_by == () else ():
        raise ValueError(
            f"{spell(name)} is for open systems: leave it out of `mpolaron {kind.command}`."
        )
    check_model(plan.tables["model"], spell, needs_bath=not is_open(kind, plan.tables))
    warm = any(name.endswith("temperature") for name in (*given, *plan.tables["model"]))
    if "temperature_unit" in given and not warm:
        raise ValueError(
            f"{spell('temperature_unit')} needs a temperature: add one, or leave it out."
        )
    for group in (group for group in kind.required if not given.keys() & group):
        needed = " or ".join(map(spell, group))
        raise ValueError(f"{needed} is missing: give it as a flag, or in the table [{kind.table}].")
    check_combination(given, kind.options, spell)


def posed(plan: Run, inputs: Inputs) -> tuple[Any, dict[str, Any]]:
    """The model and the arguments of a run's calculation."""
    kind, given, opened = plan.kind, plan.tables["model"], is_open(plan.kind, plan.tables)
    own = plan.tables[kind.table]

    def model_with(changes: Given) -> Any:
        if changes:
            check_model(given | changes, str, needs_bath=not opened)
        if opened:
            return build_open_system(given | changes, own, inputs)
        return build_model(given | changes, inputs)

    setup = Setup(model_with({}), given.get("to_unit"), plan.tables, model_with, inputs.samples)
    return setup.model, kind.arguments(own, setup)


def provenance(plan: Run, inputs: Inputs) -> dict[str, str]:
    """The attributes by which a saved file records its input."""
    record = {"toml": plan.text, "files": inputs.sources and json.dumps(inputs.sources)}
    return {name: text for name, text in record.items() if text}


def _plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and no complex numbers."""
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, str):
        return value
    if np.iscomplexobj(array := np.asarray(value)):
        return {"real": _plain(array.real), "imaginary": _plain(array.imag)}
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
