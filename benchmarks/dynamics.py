"""Time `mp.evolve` beside its peers, and write the tables into docs/dynamics.md.

    python -m benchmarks.dynamics --oqupy /path/to/python [SECTION ...]

Times are of the processor, without compiling.
"""

import argparse
import functools
import itertools
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402
import numpy as np  # noqa: E402

import mpolaron_jax as mp  # noqa: E402
from tests.dynamics.runs import CURVES, UP, dimer, dimer_error, spin_model  # noqa: E402

from .common import ROOT, in_new_process, peak, seconds, table  # noqa: E402
from .peers import tebd  # noqa: E402

TARGETS = (1e-2, 3e-3)
Trial = Callable[..., tuple[float, float]]  # from settings to the error and the time


def clocked(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    value = jax.block_until_ready(function())
    return value, time.process_time() - start


def cheapest(trial: Trial, ladders: Iterable[Iterable[tuple]], target: float) -> tuple[float, str]:
    """The fastest settings that meet the target. Along each ladder the cost rises."""
    best = (np.inf, "not reached")
    for ladder in ladders:
        for settings in ladder:
            error, cost = trial(*settings)
            if error <= target and cost < best[0]:
                best = (cost, f"{seconds(cost)} ({', '.join(f'{x:g}' for x in settings)})")
            if error <= target or cost > best[0]:
                break
    return best


def ours(arguments: dict[str, Any], error_of: Callable[[Any], float]) -> Trial:
    @functools.cache
    def trial(n_polarons: int, tolerance: float) -> tuple[float, float]:
        """The worst error of three keys, and their median time."""
        call = functools.partial(mp.evolve, **arguments, n_polarons=n_polarons, tolerance=tolerance)
        runs, costs = zip(*(clocked(functools.partial(call, key=k)) for k in range(3)), strict=True)
        return max(map(error_of, runs)), float(np.median(costs))

    return trial


def one_spin(oqupy: str | None) -> str:
    rows = []
    for name in ("weak", "strong"):
        rows += _spin_rows(CURVES[name], oqupy)
    header = ["case", "error of ⟨σz⟩", "`mp.evolve` (polarons, tolerance)"]
    header += [
        "TEBD (step, bosons, bond)",
        "TEMPO (step, precision)",
        "TEBD / ours",
        "TEMPO / ours",
    ]
    return table(header, rows)


def _spin_rows(case: dict, oqupy: str | None) -> list[list[str]]:
    times = np.array(case["times"])

    def error_of(values: Any) -> float:
        return float(np.abs(np.asarray(values) - case["sigma_z"]).max())

    @functools.cache
    def chain(*settings: Any) -> tuple[float, float]:
        values, cost = clocked(lambda: tebd.evolve(case, times, *settings))
        return error_of(values[2]), cost

    @functools.cache
    def tempo(*settings: float) -> tuple[float, float]:
        command = [str(oqupy), ROOT / "benchmarks/peers/tempo.py", json.dumps([case, *settings])]
        values, cost = json.loads(subprocess.check_output(command))
        return error_of(values), cost

    arguments = {"model": spin_model(case), "initial": UP, "times": times}
    variational = ours(arguments, lambda run: error_of(run.sigma_z))
    sizes = [[(n, x) for n in (4, 8, 12, 16, 24, 32, 48, 64)] for x in (1e-2, 3e-3, 1e-3)]
    pairs = itertools.product((0.25, 0.125, 0.0625), (3, 4, 6, 8))
    bonds = [[(*pair, bond) for bond in (3, 4, 6, 8, 12)] for pair in pairs]
    precisions = [[(step, x) for x in (1e-3, 1e-4, 1e-5)] for step in (0.25, 0.125, 0.1)]
    methods = [(variational, sizes), (chain, bonds), (tempo, precisions if oqupy else [])]
    rows = []
    for target in TARGETS:
        costs, texts = zip(*(cheapest(*method, target) for method in methods), strict=True)
        ratios = (f"{cost / costs[0]:.2g}" if cost < np.inf else "" for cost in costs[1:])
        rows.append([f"`{case['name']}`", f"{target:g}", *texts, *ratios])
    return rows


def warm_dimer(_: Any) -> str:
    import qutip
    from qutip.solver.heom import HEOMSolver

    arguments = dimer(0)
    model = arguments["model"]

    @functools.cache
    def heom(depth: int, terms: int) -> tuple[float, float]:
        def solve() -> np.ndarray:
            bath, generator, baths = model.baths[0], qutip.Qobj(np.array(model.hamiltonian)), []
            values = arguments["temperature"], float(bath.reorganisation_energy), float(bath.gamma)
            generator = qutip.liouvillian(generator)
            for operator in map(qutip.Qobj, np.array(model.operators)):
                environment = qutip.DrudeLorentzEnvironment(*values)
                fit, rest = environment.approximate("pade", Nk=terms, compute_delta=True)
                generator += qutip.system_terminator(operator, rest)
                baths.append((fit, operator))
            solver = HEOMSolver(generator, baths, depth, options={"progress_bar": False})
            states = solver.run(qutip.fock_dm(2, 0), arguments["times"]).states
            return np.array([state.full() for state in states])

        rho, cost = clocked(solve)
        return dimer_error(rho, 0), cost

    variational = ours(arguments, lambda run: dimer_error(run.density_matrix, 0))
    sizes = [[(n, 3e-3) for n in (32, 48, 64, 96)]]
    depths = [[(depth, terms) for depth in range(2, 7)] for terms in range(3)]
    rows = [
        [f"{x:g}", cheapest(variational, sizes, x)[1], cheapest(heom, depths, x)[1]]
        for x in TARGETS
    ]
    return table(["error of ρ", "`mp.evolve` (polarons, tolerance)", "HEOM (depth, terms)"], rows)


def _chain_of_sites(n_sites: int, n_polarons: int, duration: float) -> list[str]:
    hops = np.eye(n_sites, k=1) + np.eye(n_sites, k=-1)
    model = mp.systems.exciton(hops / 2, mp.PowerLaw(0.05, omega_c=5.0))
    arguments = (model, np.eye(n_sites)[0], np.linspace(0, duration, 21), n_polarons)
    first = clocked(lambda: mp.evolve(*arguments))[1]
    run, cost = clocked(lambda: mp.evolve(*arguments))
    figures = [seconds(cost), seconds(first - cost), f"{peak():.0f} MB", f"{run.leakage:.1g}"]
    return [*map(str, (n_sites, n_polarons, duration, run.modes.n_modes)), *figures]


def growth(_: Any) -> str:
    sizes = [(2, 16, 10), (2, 32, 10), (2, 64, 10), (2, 32, 40), (7, 32, 10), (7, 64, 10)]
    header = [
        "sites",
        "polarons",
        "duration",
        "modes",
        "time",
        "compiling",
        "peak memory",
        "leakage",
    ]
    return table(header, [in_new_process(_chain_of_sites, *size) for size in sizes])


def gradient(_: Any) -> str:
    case = CURVES["biased"]

    def last(model: mp.SpinBoson) -> Any:
        return mp.evolve(model, UP, np.linspace(0, 6, 13), n_modes=24).sigma_z[-1]

    calls = [
        functools.partial(jax.jit(f), spin_model(case)) for f in (last, jax.value_and_grad(last))
    ]
    value, both = np.median([[clocked(call)[1] for call in calls] for _ in range(5)], axis=0)
    row = [seconds(value), seconds(both), f"{both / value:.1f}"]
    return table(
        ["⟨σz(6)⟩ of `biased`", "with its gradient by all five parameters", "ratio"], [row]
    )


SECTIONS = {"spin": one_spin, "dimer": warm_dimer, "growth": growth, "gradient": gradient}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.dynamics", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument(
        "--oqupy",
        default=os.environ.get("OQUPY_PYTHON"),
        help="a Python interpreter that has OQuPy (default: $OQUPY_PYTHON); without one, no TEMPO",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(unknown)}")
    page = ROOT / "docs/dynamics.md"
    for name in arguments.sections or SECTIONS:
        text = SECTIONS[name](arguments.oqupy)
        print(f"{name}\n{text}", flush=True)
        before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
        if opening:
            page.write_text(before + opening + text + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
