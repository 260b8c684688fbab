"""What becomes of one result: it is printed, saved and drawn."""

import argparse
import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.status import Status
from ..batch import files
from .messages import printable, tell
from .options import chosen
from .outputs import checked_output, checked_picture, write_picture
from .runfile import Run
from .single import Described


class Destinations(NamedTuple):
    arguments: argparse.Namespace
    plan: Run | None
    output: Path | None
    picture: Path | None


def destinations(arguments: argparse.Namespace, problem: Described) -> Destinations:
    """Checked before the work, so that none of it is lost."""
    plan, output, picture = problem.plan, None, None
    name = arguments.output if arguments.output is not None else plan and plan.path("output")
    if name is not None:
        output = checked_output("--output", name, *problem.files)
        files.check_can_save(output, sweep=False)
    if arguments.plot is not None:
        picture = checked_picture(arguments.plot, *problem.files, output)
    return Destinations(arguments, plan, output, picture)


def report(
    result: Any,
    fields: dict[str, Any],
    draw: Callable[[Any], Any],
    to: Destinations,
    sources: list[str],
    options: Collection[str],
    *,
    shown: Any = None,
    advice: str | None = None,
) -> bool:
    """Returns whether the result has converged.

    Args:
        fields: the result as JSON, without its status.
        draw: makes a figure with `mp.plot`.
        sources: a line on how each file was read.
        options: the flags that a saved file records.
        shown, advice: what is printed in place of the result, and of its own advice.
    """
    if to.arguments.json:
        print(json.dumps(fields | verdict(result) | {"files": sources}, indent=2), flush=True)
    else:
        print(*map(printable, sources), shown or result, sep="\n", flush=True)
    if not result.converged:
        tell(f"not converged: {advice or result.summary().rpartition('NO: ')[2]}")
    if to.output is not None:
        record = {"options": json.dumps(chosen(vars(to.arguments), options), default=str)}
        record |= {"toml": to.plan.text} if to.plan else {}
        record |= {"files": json.dumps(sources)} if sources else {}
        files.save_with(to.output, result, **record)
    if to.picture is not None:
        from .. import plot

        write_picture(to.picture, draw(plot))
    return bool(result.converged)


def verdict(result: Any) -> dict[str, Any]:
    return {"converged": bool(result.converged), "status": Status(int(result.status)).name.lower()}


def plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and no complex numbers."""
    array = np.asarray(value)
    if np.iscomplexobj(array):
        return {"real": plain(array.real), "imaginary": plain(array.imag)}
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
