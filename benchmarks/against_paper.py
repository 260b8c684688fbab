"""One solve, and the first, beside the paper's own method."""

import functools
import os
import subprocess
import sys
import tempfile
from collections import defaultdict

import numpy as np

import mpolaron_jax as mp

from .common import in_new_process, once, reference_model, seconds, table, timed
from .peers import paper_method

_EFFORTS = {"ours": 1, "ours, `effort=0`": 0}
_VARIANTS = {"paper's method, raw variables": False, "paper's method, rescaled variables": True}
_IMPORT_ONLY = "import os, jax; os._exit(0)"


def _first_call() -> float:
    model = reference_model("toulouse")
    return once(lambda: mp.ground_state(model, 8))[1]


def _run(*words: str, repeats: int) -> list[float]:
    """The seconds of each run of Python with these arguments, from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        run = functools.partial(
            subprocess.run,
            [sys.executable, *words],
            env=environment,
            check=True,
            capture_output=True,
        )
        return [once(run)[1] for _ in range(repeats)]


def _side_by_side(model: mp.SpinBoson) -> dict[str, tuple[float, float]]:
    """Each method's median seconds and energy. They take turns, so that all meet the same load."""
    found = defaultdict(list)
    for seed in range(5):
        for name, effort in _EFFORTS.items():
            result, time = timed(
                functools.partial(mp.ground_state, model, 8, effort=effort, key=seed)
            )
            found[name].append((time, result.shifted_energy))
        for name, rescale in _VARIANTS.items():
            result, time = once(
                functools.partial(paper_method.solve, model, rescale=rescale, seed=seed)
            )
            found[name].append((time, result.shifted_energy))
    return {name: tuple(np.median(runs, axis=0)) for name, runs in found.items()}


def paper() -> str:
    found = _side_by_side(reference_model("toulouse"))
    command = "-m mpolaron_jax solve --alpha=0.5 --delta=0.01 --wilson=30"
    cold, *warm = _run(*command.split(), repeats=6)
    others = {
        "first call of `mp.ground_state`": np.median(
            [in_new_process(_first_call) for _ in range(3)]
        ),
        "`mpolaron solve`, first run": cold,
        "`mpolaron solve`, later runs": np.median(warm),
        "Python importing JAX, and no more": np.median(_run("-c", _IMPORT_ONLY, repeats=5)),
    }
    rows = [[name, f"{t / found['ours'][0]:.3g}", f"{e:.8e}"] for name, (t, e) in found.items()]
    text = table(["", "time, in our solves", "shifted energy"], rows) + "\n"
    return text + table(["starting up", "time"], [[n, seconds(t)] for n, t in others.items()])
