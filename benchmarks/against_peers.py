"""The time to an accuracy, beside other methods; and one solve beside the paper's own."""

import functools
import importlib
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import mpolaron_jax as mp
from tests.references import CASES

from .common import in_new_process, once, reference_model, seconds, table, timed, turns, verdict
from .peers import ladder, paper_method
from .peers.settings import CHEAPEST

PEERS = {
    "paper_method": "paper's method",
    "dmrg": "DMRG, TeNPy",
    "dmrg_block2": "DMRG, block2",
    "nrg": "NRG",
}
SEARCHES = {
    "default": [{}],
    "draft": [{"effort": 0, "max_steps": steps} for steps in (10, 20, 50, 100, 300)],
}
SIZES = (6, 8, 10, 12, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 112, 128)
KEYS = 20
TARGETS = {1e-3: 50, 1e-5: 3}
_EFFORTS = {"ours, compiled": 1, "ours, compiled, `effort=0`": 0}
_VARIANTS = {"paper's method, raw variables": False, "paper's method, rescaled variables": True}
_IMPORT_ONLY = "import os, jax; os._exit(0)"


def _error(name: str, result: Any) -> float:
    return abs(float(result.sigma_x) / CASES[name]["exact"]["sigma_x"] - 1)


def _cheapest(name: str, variants: list[dict[str, int]]) -> dict[float, dict[str, int]]:
    """The fastest arguments for each accuracy. As for the peers, the next size must hold too."""
    model, found = reference_model(name), defaultdict(list)
    for options in variants:
        rungs = []
        for size in SIZES:
            arguments = options | {"n_polarons": size}
            rungs.append((arguments, _error(name, mp.ground_state(model, **arguments))))
            if ladder.first_holding(rungs, min(TARGETS)):
                break
        for goal in TARGETS:
            holding = ladder.first_holding(rungs, goal)
            found[goal].append((holding is not None, (holding or rungs[-1])[0]))
    return {
        goal: _fastest(model, [a for holds, a in entries if holds] or [entries[-1][1]])
        for goal, entries in found.items()
    }


def _fastest(model: mp.SpinBoson, choices: list[dict[str, int]]) -> dict[str, int]:
    if len(choices) == 1:
        return choices[0]
    calls = [functools.partial(mp.ground_state, model, **arguments) for arguments in choices]
    return choices[np.argmin(turns(calls, 3).min(axis=0))]


def _measure(name: str, call: Callable[[], Any]) -> tuple[float, float]:
    """The seconds of a call that has nothing left to compile, and its error."""
    result, spent = once(call)
    return timed(call)[1] if spent < 3 else spent, _error(name, result)


def _in_turns(name: str, calls: dict[str, Callable[[], Any]]) -> dict[str, np.ndarray]:
    """Each method's median seconds and error. We and DMRG take turns, to meet the same load."""
    rivals = [method for method in calls if method in SEARCHES or method.startswith("dmrg")]
    found = defaultdict(list)
    for method in [*calls, *rivals, *rivals]:
        found[method].append(_measure(name, calls[method]))
    return {method: np.median(runs, axis=0) for method, runs in found.items()}


def _cell(time: float, error: float, accuracy: float) -> str:
    return seconds(time) if error < accuracy else f"not reached: {error:.0e} in {seconds(time)}"


def accuracy() -> str:
    times, ratios = [], []
    for name in ladder.CASES:
        model = reference_model(name)
        best = {search: _cheapest(name, variants) for search, variants in SEARCHES.items()}
        for goal, target in TARGETS.items():
            calls = {
                search: functools.partial(mp.ground_state, model, **best[search][goal])
                for search in SEARCHES
            }
            for peer in PEERS:
                solve = importlib.import_module(f"benchmarks.peers.{peer}").solve
                calls[peer] = functools.partial(solve, model, **CHEAPEST[peer, name, goal].settings)
            found = _in_turns(name, calls)
            cells = {method: _cell(*found[method], goal) for method in found}
            for search in SEARCHES:
                sizes = (best[search][goal].get(n) for n in ("n_polarons", "max_steps"))
                cells[search] += f" ({', '.join(str(size) for size in sizes if size)})"
            reached = {method: time for method, (time, error) in found.items() if error < goal}
            dmrg = min(time for method, time in reached.items() if method.startswith("dmrg"))
            gains = [dmrg / reached.get(search, np.inf) for search in SEARCHES]
            times.append([f"`{name}`", f"{goal:.0e}", *cells.values()])
            marks = [f"{gain:.2g}: {verdict(gain >= target)}" for gain in gains]
            errors = [_error(name, calls["draft"](key=key)) for key in range(KEYS)]
            spread = f"{np.sum(np.less(errors, goal))}; worst error {max(errors):.1e}"
            ratios.append([*times[-1][:2], f"≥ {target}", *marks, spread])
    ours = ["ours, default (polarons)", "ours, draft (polarons, `max_steps`)"]
    last = [*SEARCHES, f"keys of {KEYS} for which that draft reaches it"]
    return (
        table(["model", "accuracy", *ours, *PEERS.values()], times)
        + "\n"
        + table(["speed-up over the faster DMRG", "accuracy", "target", *last], ratios)
    )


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
        found["ours, first call"].append((in_new_process(_first_call), np.nan))
    return {name: tuple(np.median(runs, axis=0)) for name, runs in found.items()}


def paper() -> str:
    found = _side_by_side(reference_model("toulouse"))
    command = "-m mpolaron_jax solve --alpha=0.5 --delta=0.01 --wilson=30"
    cold, *warm = _run(*command.split(), repeats=6)
    others = {
        "`mpolaron solve`, first run": cold,
        "`mpolaron solve`, later runs": np.median(warm),
        "Python importing JAX, and no more": np.median(_run("-c", _IMPORT_ONLY, repeats=5)),
    }
    rows = [[n, seconds(t), f"{e:.8e}" if e < 0 else ""] for n, (t, e) in found.items()]
    rows += [[name, seconds(time), ""] for name, time in others.items()]

    time, energy = min(found[name] for name in _VARIANTS)
    ratios = []
    for name in _EFFORTS:
        gain, as_low = time / found[name][0], found[name][1] <= energy
        ratios.append(
            [f"speed-up of {name}", f"{gain:.3g}", f"≥ 100: {verdict(gain >= 100 and as_low)}"]
        )
    for name, spent, most in (
        ("first call, in solves", found["ours, first call"][0], 2),
        ("later run of the command, in solves", np.median(warm), 1),
    ):
        ratios.append([name, f"{spent / time:.3g}", f"≤ {most}: {verdict(spent <= most * time)}"])
    return (
        table(["", "time", "shifted energy"], rows)
        + "\n"
        + table(["against the faster variant", "ratio", "target"], ratios)
    )
