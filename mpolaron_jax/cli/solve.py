"""`mpolaron solve`."""

import argparse
import json
import sys
from typing import Any

import numpy as np

from .._support.status import Status
from ..batch import files
from ..ground.converge import converge
from ..ground.dress import Dressed, dress
from .building import solver_arguments
from .cache import cached_ground_state
from .combinations import check_solver
from .messages import printable, tell
from .options import MODEL, SOLVER, chosen
from .outputs import checked_output, checked_picture, write_picture
from .single import described


def run(arguments: argparse.Namespace) -> bool:
    problem = described(arguments)
    plan, flags = problem.plan, chosen(vars(arguments), SOLVER)
    given = _overridden(plan.solver if plan else {}, flags)
    check_solver(given, problem.spell)
    output = picture = None
    name = arguments.output if arguments.output is not None else plan and plan.path("output")
    if name is not None:
        output = checked_output("--output", name, *problem.files)
        files.check_can_save(output, sweep=False)
    if arguments.plot is not None:
        picture = checked_picture(arguments.plot, *problem.files, output)

    (model, sources), solver = problem.build(), solver_arguments(given)
    result: Any
    if "rtol" in solver:
        result = converge(model, **solver, progress=sys.stderr.isatty())
    else:
        dressing = solver.pop("dress", False)
        result = cached_ground_state(model, **solver)
        result = dress(result) if dressing else result

    if arguments.json:
        print(json.dumps(_as_json(result) | {"files": sources}, indent=2), flush=True)
    else:
        print(*map(printable, sources), result, sep="\n", flush=True)
    if not result.converged:
        tell(f"not converged: {_advice(result)}")
    if output is not None:
        record = {"options": json.dumps(chosen(vars(arguments), MODEL | SOLVER))}
        record |= {"toml": plan.text} if plan else {}
        record |= {"files": json.dumps(sources)} if sources else {}
        files.save_with(output, result, **record)
    if picture is not None:
        from .. import plot

        write_picture(picture, plot.overview(getattr(result, "bare", result)))
    return bool(result.converged)


def _overridden(written: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """--rtol replaces a run file's number of polarons, and --polarons its rtol."""
    replaced = ["polarons"] * ("rtol" in flags) + ["rtol", "max_polarons"] * ("polarons" in flags)
    return {name: value for name, value in written.items() if name not in replaced} | flags


def _advice(result: Any) -> str:
    if result.status == Status.NEEDS_MORE_POLARONS:
        return "raise --max-polarons, or loosen --rtol."
    if isinstance(result, Dressed) or hasattr(result, "history"):
        return "try another --seed."
    return "raise --max-steps, or try another --seed or fewer --polarons."


def _as_json(result: Any) -> dict[str, Any]:
    names = ("energy", "shifted_energy", "sigma_x", "sigma_z")
    fields = {name: plain(value) for name, value in chosen(vars(result), names).items()}
    matrix = np.asarray(result.density_matrix)
    fields |= {"populations": plain(matrix.diagonal().real), "density_matrix": plain(matrix)}
    fields |= {
        "converged": bool(result.converged),
        "status": Status(int(result.status)).name.lower(),
        "n_polarons": result.n_polarons,
        "n_modes": result.modes.n_modes,
    }
    if isinstance(result, Dressed):
        fields["bare"] = _as_json(result.bare)
    if getattr(result, "history", None):
        for name, table in (("error", result.error), ("history", result.history)):
            fields[name] = {key: plain(value) for key, value in table.items()}
    return fields


def plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and no complex numbers."""
    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"real": plain(array.real), "imaginary": plain(array.imag)}
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
