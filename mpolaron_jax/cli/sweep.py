"""`mpolaron sweep`."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from .._support.checks import require_extra
from ..batch import save, sweep
from .building import model_maker
from .outputs import checked_output
from .runfile import read_run
from .show import summary


def run(arguments: argparse.Namespace) -> bool:
    file = Path(arguments.file).expanduser()
    plan = read_run(file)
    make_model = model_maker()

    def located(options: dict[str, Any]) -> dict[str, Any]:
        if "bath" not in options:
            return options
        return options | {"bath": file.parent / Path(options["bath"]).expanduser()}

    name = arguments.output or plan.output or f"{file.stem}.nc"
    output = checked_output("output", name, file, located(plan.fixed).get("bath"))
    store = arguments.store or plan.store or output.with_suffix(".store")
    checked_output("output", output, store)
    with contextlib.ExitStack() as stack:
        client = None
        if arguments.scheduler is not None:
            distributed = require_extra("distributed", "dask")
            client = stack.enter_context(distributed.Client(arguments.scheduler))
        dataset = sweep(
            lambda **point: make_model(**located(plan.fixed | point)),
            plan.grid,
            **plan.arguments,
            path=store,
            client=client,
            progress=sys.stderr.isatty(),
        )
    save(output, dataset.assign_attrs(toml=file.read_text(encoding="utf-8-sig")))
    print(summary(dataset, ("written to", str(output))))
    failures = int((~dataset["converged"]).sum())
    if failures:
        print(f"mpolaron: not converged at {failures:,} of the points.", file=sys.stderr)
    return not failures
