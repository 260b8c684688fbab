"""`mpolaron solve`."""

import argparse
import sys
from typing import Any

import numpy as np

from .._support.status import Status
from ..ground.converge import converge
from ..ground.dress import Dressed, dress
from .building import solver_arguments
from .cache import cached_ground_state
from .combinations import check_solver
from .options import MODEL, SOLVER, chosen
from .reporting import destinations, plain, report, verdict
from .single import described, overridden

_REPLACES = {"rtol": ("polarons",), "polarons": ("rtol", "max_polarons")}


def run(arguments: argparse.Namespace) -> bool:
    problem = described(arguments)
    plan, flags = problem.plan, chosen(vars(arguments), SOLVER)
    given = overridden(plan.solver if plan else {}, flags, _REPLACES)
    check_solver(given, problem.spell)
    files = destinations(arguments, problem)

    (model, sources), solver = problem.build(), solver_arguments(given)
    result: Any
    if "rtol" in solver:
        result = converge(model, **solver, progress=sys.stderr.isatty())
    else:
        dressing = solver.pop("dress", False)
        result = cached_ground_state(model, **solver)
        result = dress(result) if dressing else result

    def draw(plot: Any) -> Any:
        return plot.overview(getattr(result, "bare", result))

    fields, advice = _as_json(result), _advice(result)
    return report(result, fields, draw, files, sources, MODEL | SOLVER, advice=advice)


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
    fields |= verdict(result) | {"n_polarons": result.n_polarons, "n_modes": result.modes.n_modes}
    if isinstance(result, Dressed):
        fields["bare"] = _as_json(result.bare)
    if getattr(result, "history", None):
        for name, table in (("error", result.error), ("history", result.history)):
            fields[name] = {key: plain(value) for key, value in table.items()}
    return fields
