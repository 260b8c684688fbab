"""`mpolaron sweep`."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._support.checks import count, require_extra
from ..batch.engine import run_sweep
from ..batch.files import save_with
from ..batch.grid import Grid
from ..batch.problems import Problems
from ..batch.tables import reserved_names
from ..baths.base import MAX_MODES
from ..kinds.options import Given, suggestion
from ..models.system_bath import MAX_LEVELS
from .building import MAX_SPINS
from .calculate import check, posed, provenance
from .inputs import Inputs
from .messages import printable, say, tell
from .outputs import checked_output
from .runfile import Run, first_point, naming, read_run
from .show import summary

_LARGEST = {"wilson": MAX_MODES, "linear": MAX_MODES, "n_sites": MAX_LEVELS, "n_spins": MAX_SPINS}


def run(arguments: argparse.Namespace) -> bool:
    file = Path(arguments.file).expanduser()
    plan = read_run(file)
    inputs = Inputs(plan.folder, lambda line: say(printable(line)))
    with naming(file):
        columns, observables = _checked_columns(plan), _observables(plan)
        coordinates = _coordinates(plan, list(columns))
    texts = {(name, x) for name, values in columns.items() for x in values if isinstance(x, str)}
    in_use = [
        file,
        *plan.files(),
        *(path for text in texts for path in plan.at(dict([text])).files()),
    ]
    target = arguments.output or plan.path("output") or f"{file.stem}.nc"
    output = checked_output("output", target, *in_use)
    store = arguments.store or plan.path("store") or output.with_suffix(".store")
    checked_output("output", output, store)

    def pose(point: Given) -> tuple[Any, dict[str, Any]]:
        return posed(plan.at({name: point[coordinates[name]] for name in columns}), inputs)

    own = (home for name in columns if (home := plan.homes[name]).path[0] == plan.kind.table)
    varied = [home.option.argument or home.path[1] for home in own]
    problems = Problems(plan.kind, pose, Grid(_renamed(plan.grid, coordinates)), varied)
    options = {k: x for k, x in plan.tables["run"].items() if k not in ("output", "store")}
    options |= {"observables": observables, "path": store, "progress": sys.stderr.isatty()}
    with _client(arguments.scheduler) as client:
        dataset = run_sweep(problems, client=client, **options)
    save_with(output, dataset, **provenance(plan, inputs))
    say(summary(dataset, ("written to", str(output))))
    if failures := int((~dataset["converged"]).sum()):
        tell(f"not converged at {failures:,} of the points.")
    return not failures


def _checked_columns(plan: Run) -> dict[str, list[Any]]:
    """The values of each option that varies."""
    if not (first := first_point(grid := plan.grid)):
        command = f"mpolaron {plan.kind.command}"
        raise ValueError(
            f"give a table [grid] or a list [[points]]. For one model, use `{command}`."
        )
    check(plan.at(first), str)
    columns = grid if isinstance(grid, dict) else {n: [p[n] for p in grid if n in p] for n in first}
    for name, values in columns.items():
        if most := _LARGEST.get(name.rpartition(".")[2]):
            count(name, max(values), most)
    return columns


def _coordinates(plan: Run, names: list[str]) -> dict[str, str]:
    """Each option's name in the dataset. One that a result has too gets that of its table first."""
    taken = reserved_names(plan.kind)
    full = {name: f"{plan.homes[name].path[0]}.{name}" if name in taken else name for name in names}
    coordinates = {name: full[name].replace(".", "_") for name in names}
    if len({*coordinates.values()}) < len(names) or len({plan.homes[n].path for n in names}) < len(
        names
    ):
        raise ValueError(
            "two options that vary are one, or have one name in the dataset: rename one."
        )
    return coordinates


def _renamed(grid: Any, coordinates: dict[str, str]) -> Any:
    if isinstance(grid, list):
        return [_renamed(point, coordinates) for point in grid]
    return {coordinates.get(name, name): values for name, values in grid.items()}


def _observables(plan: Run) -> dict[str, Any]:
    known = plan.kind.observables(plan.tables[plan.kind.table])
    names = list(map(str, plan.tables["run"].get("observables", [])))
    for name in (name for name in names if name not in known):
        hint = suggestion(name, known) or f" It has {', '.join(known) or 'none'}."
        raise ValueError(f"{name!r} is not an observable of this calculation.{hint}")
    return {name: known[name] for name in names}


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    """A Dask client, kept from logging the tracebacks of failures that the sweep reports."""
    if address is None:
        yield None
        return
    distributed, level = require_extra("distributed", "dask"), logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        client = distributed.Client(address)
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close()
    finally:
        logging.disable(level)
