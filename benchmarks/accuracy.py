"""The error of ⟨σx⟩ against time, beside other methods."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import mpolaron_jax as mp
from tests.references import CASES

from .common import reference_model, save, seconds, table, turns
from .peers import ladder
from .peers.settings import CHEAPEST

PEERS = {
    "dmrg": "DMRG, TeNPy",
    "dmrg_block2": "DMRG, block2",
    "nrg": "NRG",
    "paper_method": "paper's method",
}
COLOURS = ("#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7")
CHOOSING, CHECKING = range(10), range(10, 30)  # keys
ROUNDS = 3


def default(model: mp.SpinBoson, size: int, key: int = 0) -> Any:
    return mp.ground_state(model, size, key=key, progress=False)


def dressed_draft(model: mp.SpinBoson, size: int, key: int = 0) -> Any:
    draft = mp.ground_state(model, size, key=key, effort=0, max_steps=50, progress=False)
    return mp.dress(draft, n_modes=12, tolerance=1e-4, progress=False)


OURS = {
    "ours, default": (default, (8, 16, 24)),
    "ours, dressed draft": (dressed_draft, (4, 8, 16, 24, 32, 40, 48)),
}


class Rung(NamedTuple):
    method: str
    size: int | None
    call: Callable[..., Any]
    error: float


def _error(name: str, result: Any) -> float:
    return abs(float(result.sigma_x) / CASES[name]["exact"]["sigma_x"] - 1)


def _our_rungs(name: str, model: mp.SpinBoson) -> list[Rung]:
    """Each size's error is the one that nine keys of ten reach."""
    rungs = []
    for method, (solve, sizes) in OURS.items():
        for size in sizes:
            call = functools.partial(solve, model, size)
            errors = sorted(_error(name, call(key)) for key in CHOOSING)
            rungs.append(Rung(method, size, call, errors[-2]))
            # With a margin, so that other keys reach it too.
            if errors[-1] < min(ladder.ACCURACIES):
                break
    return rungs


def _peer_rungs(name: str, model: mp.SpinBoson) -> list[Rung]:
    rungs = {}
    for peer, method in PEERS.items():
        solve = importlib.import_module(f"benchmarks.peers.{peer}").solve
        for goal in ladder.ACCURACIES:
            settings, error = CHEAPEST[peer, name, goal]
            if error < goal and (key := (peer, *settings.values())) not in rungs:
                call = functools.partial(solve, model, **settings)
                rungs[key] = Rung(method, None, call, _error(name, call()))
    return list(rungs.values())


def _times(rungs: list[Rung]) -> np.ndarray:
    """All take turns, but for the first round only those that take under three seconds."""
    times = turns([rung.call for rung in rungs], 1)[0]
    quick = np.flatnonzero(times < 3)
    more = turns([rungs[i].call for i in quick], ROUNDS - 1)
    times[quick] = np.median([times[quick], *more], axis=0)
    return times


def accuracy() -> str:
    figure, rows = Figure(figsize=(10, 3.6), layout="constrained"), []
    methods = [*OURS, *PEERS.values()]
    for ax, name in zip(figure.subplots(1, 3, sharey=True), ladder.CASES, strict=True):
        model = reference_model(name)
        rungs = _our_rungs(name, model) + _peer_rungs(name, model)
        timed = sorted(zip(_times(rungs), rungs, strict=True), key=lambda pair: pair[0])
        for method, colour in zip(methods, COLOURS, strict=True):
            points = np.reshape([(t, r.error) for t, r in timed if r.method == method], (-1, 2))
            ax.loglog(*points.T, "o-" if method in OURS else "s", color=colour, label=method)
        ax.set(title=name, xlabel="seconds")
        for goal in ladder.ACCURACIES:
            best = {r.method: (t, r) for t, r in reversed(timed) if r.error < goal}
            cells = [_cell(*best[method]) if method in best else "–" for method in methods]
            time, ours = min((best[m] for m in OURS if m in best), key=lambda pair: pair[0])
            dmrg = min(best[m][0] for m in best if m.startswith("DMRG"))
            reached = sum(_error(name, ours.call(key)) < goal for key in CHECKING)
            rows.append([f"`{name}`", f"{goal:.0e}", *cells, f"{dmrg / time:.2g}", reached])
    figure.axes[0].set_ylabel(r"relative error of $\langle\sigma_x\rangle$")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.suptitle("Error against time")
    last = ["faster DMRG / faster of ours", f"of {len(CHECKING)} other keys, reach it"]
    picture = save(figure, "accuracy", "Error against time")
    return picture + "\n" + table(["model", "accuracy", *methods, *last], rows)


def _cell(time: float, rung: Rung) -> str:
    return seconds(time) + (f" ({rung.size})" if rung.size else "")
