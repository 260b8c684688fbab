"""`mpolaron solve`."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from .._support.status import Status
from ..ground.converge import Convergence, converge
from ..ground.result import Result
from .building import check_combination, chosen, model_maker, solver_arguments
from .cache import cached_ground_state
from .options import MODEL, flag
from .outputs import checked_output, checked_picture, write_picture


def run(arguments: argparse.Namespace) -> bool:
    given = vars(arguments)
    parameters = chosen(given, MODEL)
    check_combination(parameters, flag)
    _check_solver(given)
    output = picture = None
    if arguments.output is not None:
        from ..batch import files

        output = checked_output("--output", arguments.output, arguments.bath)
        files.check_can_save(output, sweep=False)
    if arguments.plot is not None:
        picture = checked_picture(arguments.plot, arguments.bath, output)

    model, solver = model_maker()(**parameters), solver_arguments(given)
    result: Result
    if arguments.rtol is None:
        result = cached_ground_state(model, **solver)
    else:
        limits = chosen(given, ("rtol", "max_polarons"))
        result = converge(model, **limits, **solver, progress=sys.stderr.isatty())

    print(json.dumps(_as_json(result), indent=2) if arguments.json else result, flush=True)
    if not result.converged:
        print(f"mpolaron: not converged: {_advice(result)}", file=sys.stderr)
    if output is not None:
        files.save(output, result)
    if picture is not None:
        from .. import plot

        write_picture(picture, plot.overview(result))
    return bool(result.converged)


def _check_solver(given: dict[str, Any]) -> None:
    if given["rtol"] is None and given["max_polarons"] is not None:
        raise ValueError("--max-polarons needs --rtol: for a fixed number, use --polarons.")
    for name in chosen(given, ("polarons", "search", "max_steps")):
        if given["rtol"] is not None:
            raise ValueError(
                f"{flag(name)} cannot be combined with --rtol, which adds polarons by itself, up "
                "to --max-polarons: leave one out."
            )


def _advice(result: Result) -> str:
    if result.status == Status.NEEDS_MORE_POLARONS:
        return "raise --max-polarons, or loosen --rtol."
    if isinstance(result, Convergence):
        return "try another --seed."
    return "raise --max-steps, or try another --seed or fewer --polarons."


def _as_json(result: Result) -> dict[str, Any]:
    names = ("energy", "shifted_energy", "sigma_x", "sigma_z")
    fields = {name: _plain(getattr(result, name)) for name in names} | {
        "converged": bool(result.converged),
        "status": Status(int(result.status)).name.lower(),
        "n_polarons": result.n_polarons,
        "n_modes": result.modes.n_modes,
    }
    if isinstance(result, Convergence):
        for name, table in (("error", result.error), ("history", result.history)):
            fields[name] = {key: _plain(value) for key, value in table.items()}
    return fields


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    array = np.asarray(value)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
