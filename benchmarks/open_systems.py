"""Time `mp.OpenSystem` beside its peers, and write the tables into docs/open-benchmarks.md.

    python -m benchmarks.open_systems --ace /path/to/python --oqupy /path/to/python [SECTION ...]

Times are of the processor. The page is written only where every peer of a section has run.
"""

import argparse
import functools
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402
import numpy as np  # noqa: E402
from scipy.interpolate import CubicSpline  # noqa: E402

import mpolaron_jax as mp  # noqa: E402
from mpolaron_jax.dynamics.open import history  # noqa: E402
from mpolaron_jax.memory import environment  # noqa: E402
from tests.dynamics.runs import CURVES, UP, spin_model  # noqa: E402

from . import open_problems as problems  # noqa: E402
from .common import ROOT, in_new_process, peak, seconds, table  # noqa: E402
from .open_problems import DIPOLES, FMO_TIMES, LIGHT, PROBE, TWO_LEVELS, answer  # noqa: E402
from .peers import heom  # noqa: E402

TOLERANCES, DEFAULT = (3e-2, 1e-2, 3e-3, 2e-3, 1e-3, 3e-4), 1e-3
REPEATS, ENOUGH = 7, 0.8  # a time is the least of so many calls, or of so many seconds' worth

# The best settings that a search found for each peer. They are the last arguments of `run` in
# peers/ace_run.py and peers/oqupy_run.py, and of the functions of peers/heom.py.
ACE = {
    "ohmic-0.1": [("compact", 76, 1e-5)],
    "ohmic-0.5": [("compact", 170, 1e-7)],
    "dot": [("uniform", 130, 2e-6, 24), ("uniform", 150, 1e-6, 32)],
}
OQUPY = {"ohmic-0.1": [("PT-TEMPO", 80, 1e-5)], "ohmic-0.5": [("PT-TEMPO", 80, 1e-4)]}
HEOM = {
    "fmo": [(3, 2, "tsit5", 1e-3)],
    "drude": [(3, 3, 10)],
    "cold": [(3, 8, 12), (3, 8, 20)],
    "absorption": [(4, 2, 110)],
}
POLARONS = {"weak": [(24, 3e-3), (32, 3e-3)], "biased": [(32, 3e-3), (48, 3e-3)]}


class Timing(NamedTuple):
    error: float
    cost: float
    settings: tuple = ()


class Comparison(NamedTuple):
    """`ours` takes a tolerance. A peer is its settings, and a function that times any of them."""

    name: str
    target: float
    ours: Callable[[float], Timing]
    peers: dict[str, tuple[list[tuple], Callable[..., Timing]]]


def clocked(function: Callable[[], Any], error_of: Callable[[Any], float]) -> Timing:
    """With nothing kept from earlier calls."""
    environment._CACHE.clear()
    history._STATES.clear()
    start = time.process_time()
    value = jax.block_until_ready(function())
    cost = time.process_time() - start
    return Timing(float(error_of(value)), cost)


def repeated(trial: Callable[..., Timing], *settings: Any) -> Timing:
    timings = [trial(*settings)]
    while len(timings) < REPEATS and sum(timing.cost for timing in timings) < ENOUGH:
        timings.append(trial(*settings))
    return min(timings, key=lambda timing: timing.cost)._replace(settings=settings)


def best(timings: Iterable[Timing], target: float) -> Timing:
    """The fastest that meets the target, or else the most accurate."""
    return min(timings, key=lambda timing: (max(timing.error, target), timing.cost))


def converged(result: Any) -> Any:
    if not result.converged:
        raise RuntimeError(result.summary())
    return result


def compared(comparisons: Iterable[Comparison], given: argparse.Namespace) -> str:
    rows = []
    for name, target, ours, peers in comparisons:
        # As a peer's settings are, our tolerance is chosen with the answer known.
        for tolerance in (x for x in TOLERANCES if x <= 10 * target):
            if (chosen := repeated(ours, tolerance)).error <= target:
                break
        timings = [("`OpenSystem`", chosen)]
        if tolerance != DEFAULT:
            timings.append(("`OpenSystem`, default", repeated(ours, DEFAULT)))
        for peer, (candidates, trial) in {} if given.ours else peers.items():
            timings.append((peer, best((repeated(trial, *x) for x in candidates), target)))
        rows += [
            [name, f"{target:g}", *_cells(*x, chosen)] if i == 0 else ["", "", *_cells(*x, chosen)]
            for i, x in enumerate(timings)
        ]
    return table(["case", "target", "method (settings)", "error", "time", "time / ours"], rows)


def _cells(method: str, timing: Timing, ours: Timing) -> list[str]:
    settings = ", ".join(x if isinstance(x, str) else f"{x:g}" for x in timing.settings)
    figures = f"{timing.error:.1e}", seconds(timing.cost), _rounded(timing.cost / ours.cost)
    return [f"{method} ({settings})", *figures]


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"


def _distance(name: str, times: Any, row: Any) -> float:
    """Of the first row of ρ from the answer, at the method's own times."""
    exact = answer(name)
    spline = CubicSpline(np.linspace(0, TWO_LEVELS[name]["duration"], len(exact)), exact)
    return float(np.abs(np.asarray(row) - spline(times)).max())


def _our_run(name: str, atol: float) -> Timing:
    times = problems.times_of(TWO_LEVELS[name])
    return clocked(
        lambda: problems.run_of(TWO_LEVELS[name], times, atol=atol),
        lambda run: _distance(name, times, np.array(converged(run).density_matrix)[:, 0]),
    )


def _their_run(python: str, script: str, name: str, *settings: Any) -> Timing:
    command = [python, ROOT / "benchmarks/peers" / script, json.dumps([TWO_LEVELS[name], settings])]
    times, real, imaginary, cost = json.loads(subprocess.check_output(command))
    return Timing(_distance(name, times, np.array(real) + 1j * np.array(imaginary)), cost)


def _two_levels(name: str, target: float, given: argparse.Namespace) -> Comparison:
    codes = [("ACE", given.ace, "ace_run.py", ACE), ("OQuPy", given.oqupy, "oqupy_run.py", OQUPY)]
    peers = {
        peer: (settings[name], functools.partial(_their_run, python, script, name))
        for peer, python, script, settings in codes
        if python and name in settings
    }
    return Comparison(f"`{name}`", target, functools.partial(_our_run, name), peers)


def ohmic(given: argparse.Namespace) -> str:
    return compared((_two_levels(f"ohmic-{x}", 2e-3, given) for x in (0.1, 0.5)), given)


def dot(given: argparse.Namespace) -> str:
    return compared([_two_levels("dot", 1e-3, given)], given)


def first_call(given: argparse.Namespace) -> str:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    ours = best((in_new_process(_our_run, "dot", 1e-3) for _ in range(3)), 1e-3)
    rows = [_cells("`OpenSystem`", ours._replace(settings=(1e-3,)), ours)]
    for peer, (candidates, trial) in _two_levels("dot", 1e-3, given).peers.items():
        rows.append(_cells(peer, best((repeated(trial, *x) for x in candidates), 1e-3), ours))
    return table(["method (settings)", "error", "time", "time / ours"], rows)


def _against_heom(
    name: str, target: float, ours: Callable, theirs: Callable, error_of: Callable
) -> Comparison:
    return Comparison(
        f"`{name}`",
        target,
        lambda tolerance: clocked(lambda: ours(tolerance), error_of),
        {"HEOM": (HEOM[name], lambda *settings: clocked(lambda: theirs(*settings), error_of))},
    )


def fmo(given: argparse.Namespace) -> str:
    comparison = _against_heom(
        "fmo",
        1e-3,
        lambda atol: converged(problems.fmo_run(atol=atol)).density_matrix,
        functools.partial(heom.evolve, problems.pigments(), FMO_TIMES),
        lambda rho: np.abs(np.asarray(rho) - answer("fmo")).max(),
    )
    return compared([comparison], given)


def _response(name: str, expand: Callable, target: float) -> Comparison:
    system, (exact_rho, exact_chi) = problems.spin(name), np.split(answer(name), [4])

    def ours(tolerance: float) -> tuple:
        rest = converged(mp.steady_state(system, atol=tolerance))
        return rest.density_matrix, converged(mp.susceptibility(system, PROBE, rtol=tolerance)).chi

    def theirs(depth: int, terms: int, krylov: int) -> tuple:
        solver = heom.hierarchy(system, expand(system, terms), depth)
        return heom.susceptibility(solver, PROBE, krylov)

    def error_of(found: tuple) -> float:
        rho, chi = map(np.asarray, found)
        return max(np.abs(rho.ravel() - exact_rho).max(), _share(chi, exact_chi))

    return _against_heom(name, target, ours, theirs, error_of)


def _share(found: Any, exact: np.ndarray) -> float:
    return np.abs(np.asarray(found) - exact).max() / np.abs(exact).max()


def response(given: argparse.Namespace) -> str:
    cases = ("drude", heom.pade), ("cold", heom.fitted)
    return compared((_response(name, expand, 3e-3) for name, expand in cases), given)


def absorption(given: argparse.Namespace) -> str:
    arguments = problems.pigments(), DIPOLES, LIGHT
    comparison = _against_heom(
        "absorption",
        3e-3,
        lambda rtol: converged(mp.absorption(*arguments, rtol=rtol)).spectrum,
        functools.partial(heom.absorption, *arguments),
        lambda spectrum: _share(spectrum, answer("absorption")),
    )
    return compared([comparison], given)


def _against_polarons(name: str) -> Comparison:
    case = CURVES[name]
    model, times = spin_model(case), np.array(case["times"])

    def error_of(run: mp.Evolution) -> float:
        x, y, z = (np.array(getattr(run, f"sigma_{x}")) - case[f"sigma_{x}"] for x in "xyz")
        return max(np.hypot(x, y).max(), np.abs(z).max()) / 2

    def ours(atol: float) -> Timing:
        return clocked(
            lambda: converged(mp.evolve(mp.OpenSystem(model), UP, times, atol=atol)), error_of
        )

    def moving(n_polarons: int, tolerance: float) -> Timing:
        """The second of two calls, so without compiling."""
        call = functools.partial(mp.evolve, model, UP, times, n_polarons, tolerance=tolerance)
        jax.block_until_ready(call())
        return clocked(call, error_of)

    return Comparison(f"`{name}`", 2e-3, ours, {"moving polarons": (POLARONS[name], moving)})


def polarons(given: argparse.Namespace) -> str:
    return compared(map(_against_polarons, POLARONS), given)


def _many_sites() -> list[str]:
    before, start = peak(), time.process_time()
    run = problems.chain_run(atol=1e-2)
    cost = seconds(time.process_time() - start)
    figures = f"{run.error:.1e}", "yes" if run.converged else "no", cost
    return [str(run.size), *figures, f"{peak():.0f} MB", f"{before:.0f} MB"]


def sites(_: argparse.Namespace) -> str:
    header = ["size", "estimated error", "converged", "time", "peak memory", "of which the imports"]
    return table(header, [in_new_process(_many_sites)])


def length(_: argparse.Namespace) -> str:
    def cost(name: str, duration: float) -> str:
        def call() -> mp.Evolution:
            return problems.run_of(TWO_LEVELS[name], np.linspace(0, duration, 201))

        return seconds(repeated(lambda: clocked(call, lambda run: converged(run).error)).cost)

    durations = (20, 100, 1_000, 10_000)
    rows = [[f"`{name}`", *(cost(name, x) for x in durations)] for name in ("dot", "ohmic-0.1")]
    return table(["duration", *(f"{x:,}" for x in durations)], rows)


SECTIONS = {
    "ohmic": ohmic,
    "dot": dot,
    "first-call": first_call,
    "fmo": fmo,
    "polarons": polarons,
    "response": response,
    "absorption": absorption,
    "sites": sites,
    "length": length,
}
NEEDS = {"ohmic": ("ace", "oqupy"), "dot": ("ace",), "first-call": ("ace",)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.open_systems", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    for peer in ("ACE", "OQuPy"):
        parser.add_argument(
            f"--{peer.lower()}",
            default=os.environ.get(f"{peer.upper()}_PYTHON"),
            help=f"a Python interpreter that has {peer} (default: ${peer.upper()}_PYTHON)",
        )
    parser.add_argument("--ours", action="store_true", help="time no peer, and write no page")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(unknown)}")
    if given.ours:
        given.ace = given.oqupy = None
    page = ROOT / "docs/open-benchmarks.md"
    for name in given.sections or SECTIONS:
        text = SECTIONS[name](given)
        print(f"{name}\n{text}", flush=True)
        if not given.ours and all(getattr(given, peer) for peer in NEEDS.get(name, ())):
            before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
            page.write_text(before + opening + text + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
