"""`mpolaron sweep`."""

import argparse
import contextlib
import json
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import entr

from .. import observables
from .._support.checks import count, require_extra
from ..batch import sweep
from ..batch.files import save_with
from ..baths.base import MAX_MODES
from ..ground.ground_state import MAX_POLARONS
from ..models.base import Model
from ..models.system_bath import MAX_LEVELS
from . import evolve, spectra
from .building import MAX_SPINS, build_model, solver_arguments
from .combinations import check_model, check_solver
from .inputs import Inputs
from .messages import printable, tell
from .options import SOLVER, files_in, suggestion
from .outputs import checked_output
from .runfile import Run, first_point, naming, read_run
from .show import summary
from .single import Described

_OF_A_STATE = (
    "variance",
    "linear_entropy",
    "von_neumann_entropy",
    "renormalised_tunnelling",
    "excess_entropy",
    "occupations",
)
_OF_ANY_RESULT: dict[str, Callable[[Any], Any]] = {
    "populations": lambda result: result.density_matrix.diagonal().real,
    "occupations": lambda result: result.occupations,
    "linear_entropy": lambda result: 1 - np.sum(np.abs(result.density_matrix) ** 2),
    "von_neumann_entropy": lambda result: np.sum(
        entr(np.linalg.eigvalsh(result.density_matrix).clip(0))
    ),
}
_LARGEST = {
    "wilson": MAX_MODES,
    "linear": MAX_MODES,
    "n_sites": MAX_LEVELS,
    "n_spins": MAX_SPINS,
    "polarons": MAX_POLARONS,
    "max_polarons": MAX_POLARONS,
}


def run(arguments: argparse.Namespace) -> bool:
    file = Path(arguments.file).expanduser()
    plan = read_run(file, **evolve.TABLES, **spectra.TABLES)
    with naming(file):
        columns, command = _checked_columns(plan), _command(plan)
        options = {key: plan.run[key] for key in plan.run.keys() - {"output", "store"}}
        names = map(str, options.get("observables", []))
        options["observables"] = {
            name: _observable(name, plan.solver.get("dress")) for name in names
        }
    sources: list[str] = []

    def report(line: str) -> None:
        sources.append(line)
        print(printable(line), flush=True)

    inputs = Inputs(plan.folder, report)
    in_use = [file, *inputs.paths(plan.fixed)]
    for name in files_in(first_point(plan.grid)):
        in_use += [path for value in set(columns[name]) for path in inputs.paths({name: value})]
    target = arguments.output or plan.path("output") or f"{file.stem}.nc"
    output = checked_output("output", target, *in_use)
    store = arguments.store or plan.path("store") or output.with_suffix(".store")
    checked_output("output", output, store)

    def model_options(point: dict[str, Any]) -> dict[str, Any]:
        return plan.fixed | {n: point[_coordinate(n)] for n in columns if n not in SOLVER}

    def make_model(**point: Any) -> Model:
        return build_model(model_options(point), inputs)

    def call_arguments(**point: Any) -> dict[str, Any]:
        problem = Described(model_options(point), plan, [], str)
        given, model = plan.more[str(command)], make_model(**point)
        if command == "evolve":
            return evolve.call_arguments(given, model, problem)
        return spectra.call_arguments(given, model, problem.given.get("to_unit"))

    solver = {name: _parameter(name) for name in columns if name in SOLVER}
    if command is None:
        solver |= plan.solver
    else:
        options[command] = call_arguments
    with _client(arguments.scheduler) as client:
        options |= {"path": store, "client": client, "progress": sys.stderr.isatty()}
        dataset = sweep(make_model, _renamed(plan.grid), **solver_arguments(solver), **options)
    save_with(
        output, dataset, toml=plan.text, **({"files": json.dumps(sources)} if sources else {})
    )
    print(summary(dataset, ("written to", str(output))))
    failures = int((~dataset["converged"]).sum())
    if failures:
        tell(f"not converged at {failures:,} of the points.")
    return not failures


def _command(plan: Run) -> str | None:
    """The command whose table the file has, if each point is more than a ground state."""
    named = [name for name in ("evolve", *spectra.TABLES) if plan.more[name]]
    if len(named) > 1:
        raise ValueError(f"a sweep runs one command: keep [{named[0]}] or [{named[1]}].")
    if plan.more["before"] and named != ["evolve"]:
        raise ValueError("[before] is for a quench: give [evolve] too, or leave it out.")
    if not named:
        return None
    if "observables" in plan.run:
        raise ValueError(f"observables are for ground states: leave them out with [{named[0]}].")
    if named == ["evolve"]:
        evolve.check(plan.more["evolve"])
    elif plan.solver:
        raise ValueError(f"[solver] is for ground states: use the table [{named[0]}].")
    else:
        spectra.check(named[0], plan.more[named[0]])
    return named[0]


def _checked_columns(plan: Run) -> dict[str, list[Any]]:
    """The values of each option that varies."""
    if not plan.grid:
        raise ValueError(
            "give a table [grid] or a list [[points]]. For one model, use `mpolaron solve`."
        )
    first = first_point(plan.grid)
    check_model(plan.fixed | {name: first[name] for name in first if name not in SOLVER}, str)
    check_solver([*plan.solver, *(name for name in first if name in SOLVER)], str)
    if len(set(map(_coordinate, first))) < len(first):
        raise ValueError(
            "two options that vary would have one name in the dataset: rename the bath."
        )
    grid = plan.grid
    columns = grid if isinstance(grid, dict) else {n: [p[n] for p in grid if n in p] for n in first}
    for name, values in columns.items():
        if most := _LARGEST.get(name.rpartition(".")[2]):
            count(name, max(values), most)
    return columns


def _coordinate(name: str) -> str:
    return name.replace(".", "_")


def _renamed(grid: Any) -> Any:
    if isinstance(grid, list):
        return list(map(_renamed, grid))
    return {_coordinate(name): values for name, values in grid.items()}


def _parameter(name: str) -> Callable[..., Any]:
    return lambda **point: point[name]


def _observable(name: str, dressed: bool | None) -> Callable[[Any], Any]:
    known = (*_OF_A_STATE, "populations")
    if name not in known:
        hint = suggestion(name, known) or f" Choose from {', '.join(known)}."
        raise ValueError(f"{name!r} is not an observable.{hint}")
    if name in _OF_A_STATE and not dressed:
        return lambda result: getattr(observables, name)(result.state, result.model)
    if name not in _OF_ANY_RESULT:
        raise ValueError(
            f"{name} needs a bare state. With dress, choose from {', '.join(_OF_ANY_RESULT)}."
        )
    return _OF_ANY_RESULT[name]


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
