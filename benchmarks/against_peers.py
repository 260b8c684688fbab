"""The time to an accuracy, beside other methods; and one solve beside the paper's own."""

import functools
import importlib
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

import mpolaron_jax as mp
from tests.references import CASES

from .common import in_new_process, once, reference_model, seconds, table, timed, verdict
from .peers import ladder, paper_method
from .peers.settings import CHEAPEST

PEERS = {
    "paper_method": "paper's method",
    "dmrg": "DMRG, TeNPy",
    "dmrg_block2": "DMRG, block2",
    "nrg": "NRG",
}
SIZES = (4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 96)
LONGEST = 12.0  # seconds of one solve, after which no larger size is tried
TARGETS = {1e-3: 50, 1e-5: 3}


def _error(name: str, result: Any) -> float:
    return abs(float(result.sigma_x) / CASES[name]["exact"]["sigma_x"] - 1)


def _ours(name: str) -> dict[float, tuple[int, float, float]]:
    """For each accuracy, the first size that reaches it (or the last tried), its error and time."""
    model, found = reference_model(name), dict[float, tuple[int, float, float]]()
    for size in SIZES:
        result, time = timed(functools.partial(mp.ground_state, model, size))
        for accuracy in TARGETS:
            if accuracy not in found or found[accuracy][1] > accuracy:
                found[accuracy] = size, _error(name, result), time
        if time > LONGEST or _error(name, result) < min(TARGETS):
            break
    return found


def _cell(time: float, error: float, accuracy: float) -> str:
    return seconds(time) if error < accuracy else f"not reached: {error:.0e} in {seconds(time)}"


def accuracy() -> str:
    rows = []
    for name in ladder.CASES:
        model, ours = reference_model(name), _ours(name)
        for goal, target in TARGETS.items():
            size, error, time = ours[goal]
            cells, dmrg = [], []
            for peer in PEERS:
                solve = importlib.import_module(f"benchmarks.peers.{peer}").solve
                choice = CHEAPEST[peer, name, goal]
                call = functools.partial(solve, model, **choice.settings)
                result, spent = once(call)
                if spent < 3:
                    result, spent = timed(call)
                cells.append(_cell(spent, _error(name, result), goal))
                if peer.startswith("dmrg") and _error(name, result) < goal:
                    dmrg.append(spent)
            ratio = min(dmrg) / time
            gain = f"{ratio:.2g}" if error < goal else "DMRG wins"
            mark = f"{target}: {verdict(error < goal and ratio >= target)}"
            rows.append(
                [f"`{name}`", f"{goal:.0e}", size, _cell(time, error, goal), *cells, gain, mark]
            )
    header = ["model", "accuracy", "polarons", "mpolaron_jax", *PEERS.values()]
    return table([*header, "speed-up over DMRG", "target"], rows)


def _first_call() -> float:
    model = reference_model("toulouse")
    return once(lambda: mp.ground_state(model, 8))[1]


def _command_line() -> list[float]:
    command = [
        sys.executable,
        "-m",
        "mpolaron_jax",
        "solve",
        "--alpha=0.5",
        "--delta=0.01",
        "--wilson=30",
    ]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        run = functools.partial(
            subprocess.run, command, env=environment, check=True, capture_output=True
        )
        return [once(run)[1] for _ in range(4)]


def paper() -> str:
    model = reference_model("toulouse")
    result, ours = timed(lambda: mp.ground_state(model, 8))
    first, (cold, *warm) = in_new_process(_first_call), _command_line()
    second = float(np.median(warm))
    rows = [["mpolaron_jax, compiled", seconds(ours), f"{float(result.shifted_energy):.8e}"]]
    rows += [["its first call", seconds(first), ""]]
    rows += [["`mpolaron solve`, first run", seconds(cold), ""]]
    rows += [["`mpolaron solve`, later runs", seconds(second), ""]]
    ratios: list[list[str]] = [
        ["speed-up of a compiled solve, at an energy as low", "≥ 100"],
        ["first call, in solves", "≤ 2"],
        ["later run of the command, in solves", "≤ 1"],
    ]
    names = {False: "paper's method, raw variables", True: "paper's method, rescaled variables"}
    for rescale, name in names.items():
        runs = [
            once(functools.partial(paper_method.solve, model, rescale=rescale, seed=s))
            for s in range(5)
        ]
        time, energy = np.median([(t, found.shifted_energy) for found, t in runs], axis=0)
        rows.append([name, seconds(time), f"{energy:.8e}"])
        as_low = result.shifted_energy <= energy * (1 - 1e-9)
        figures = time / ours, first / time, second / time
        met = figures[0] >= 100 and as_low, figures[1] <= 2, figures[2] <= 1
        for row, figure, good in zip(ratios, figures, met, strict=True):
            row.append(f"{figure:.3g}: {verdict(bool(good))}")
    return (
        table(["", "time", "shifted energy"], rows)
        + "\n"
        + table(["ratio", "target", *names.values()], ratios)
    )
