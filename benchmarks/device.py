"""Check the accuracy, and time batches, on the device that JAX finds.

    python -m benchmarks.device [--largest MODELS]

It prints two tables, and exits with status 1 if a check fails. For the same machine's processor,
put JAX_PLATFORMS=cpu in front.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import mpolaron_jax as mp
from tests.dynamics.runs import CURVES, UP, spin_errors, spin_model
from tests.references import CASES, allowed_miss, batches, miss

from .common import once, seconds, table, timed

Check = tuple[str, float, float]  # what is compared, its error, and the bound
LONGEST = 20.0  # seconds of a batch, beyond which no larger one is tried


def worst(errors: Any, results: Any) -> float:
    """NaN, which passes no bound, unless all converged."""
    return float(np.max(np.abs(errors))) if all(r.converged for r in results) else np.nan


def solved(n_polarons: int) -> tuple[list[dict], list[mp.Result]]:
    solve = jax.vmap(lambda model: mp.ground_state(model, n_polarons, progress=False))
    pairs = [p for cases, m in batches(CASES.values()) for p in zip(cases, solve(m), strict=True)]
    return [case for case, _ in pairs], [result for _, result in pairs]


def search() -> Iterator[Check]:
    cases, results = solved(8)
    shares = [max(miss(c, r), 0) / allowed_miss(c, 8) for c, r in zip(cases, results, strict=True)]
    yield "8 polarons: miss of the lowest known energy / allowed", worst(shares, results), 1


def against_dmrg() -> Iterator[Check]:
    cases, bare = solved(32)
    dressed = [mp.dress(result, progress=False) for result in bare]
    x, z = (np.array([case["exact"][name] for case in cases]) for name in ("sigma_x", "sigma_z"))
    for kind, results, bounds in (("", bare, (3e-4, 1e-3)), (" dressed", dressed, (1e-5, 5e-5))):
        errors = np.array([r.sigma_x for r in results]) / x - 1
        yield f"32{kind} polarons: ⟨σx⟩ against DMRG, relative", worst(errors, results), bounds[0]
        errors = np.array([r.sigma_z for r in results]) - z
        yield f"32{kind} polarons: ⟨σz⟩ against DMRG", worst(errors, results), bounds[1]


def derivative() -> Iterator[Check]:
    def magnetisation(epsilon: float) -> jax.Array:
        bath = mp.PowerLaw(0.2, cutoff="exponential")
        return mp.ground_state(mp.SpinBoson(0.01, bath, epsilon), 8).sigma_z

    exact = mp.exact.bethe_ansatz(0.2, 0.01, 1e-9).sigma_z / 1e-9
    error = abs(float(jax.grad(magnetisation)(0.0)) / exact - 1)
    yield "∂⟨σz⟩/∂ε by jax.grad against the Bethe Ansatz, relative", error, 5e-3


def three_sites() -> Iterator[Check]:
    hamiltonian = [[0.0, 0.3, 0.1], [0.3, 0.1, 0.2], [0.1, 0.2, 0.5]]
    model = mp.systems.exciton(hamiltonian, mp.Modes([1.0], [0.6]))
    result = mp.ground_state(model, 8)
    error = result.energy - mp.exact.diagonalise(model).energy
    yield "three sites: energy against diagonalisation", worst(error, [result]), 1e-5


def evolution() -> Iterator[Check]:
    case = CURVES["biased"]
    run = mp.evolve(spin_model(case), UP, case["times"])
    errors = list(spin_errors(run, case).values())
    yield "a run in real time: spin averages against TEBD", worst(errors, [run]), 1e-2


CHECKS: list[Callable[[], Iterator[Check]]] = [
    search,
    against_dmrg,
    derivative,
    three_sites,
    evolution,
]


def batch_times(largest: int) -> Iterator[list[Any]]:
    """Ohmic continua from α = 0.1 to 0.9 at Δ = 0.01, with 8 polarons."""
    solve = jax.vmap(lambda a: mp.ground_state(mp.SpinBoson(0.01, mp.PowerLaw(a)), progress=False))
    size, time = 1, 0.0
    while size <= largest and time < LONGEST:
        alphas = 0.1 + 0.8 * (np.arange(size) + 0.5) / size
        first = once(lambda alphas=alphas: solve(alphas))[1]
        results, time = timed(lambda alphas=alphas: solve(alphas))
        yield [size, *map(seconds, (first, time, time / size)), int(results.converged.sum())]
        size *= 8


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.device",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    device = jax.devices()[0]
    largest = 512 if device.platform == "cpu" else 4096
    parser.add_argument("--largest", type=int, default=largest, help=f"batch; default {largest}")
    arguments = parser.parse_args()
    print(f"JAX {jax.__version__} on {device.platform} ({device.device_kind})\n")
    if device.platform == "cpu":
        print('This is no GPU. For an NVIDIA one: .venv/bin/pip install "jax[cuda12]"\n')

    def show(row: list[Any]) -> None:
        print(table(row, []).split("\n")[0], flush=True)

    print(table(["check", "worst error", "bound", "passed"], []), end="", flush=True)
    passed = True
    for checks in CHECKS:
        for name, error, bound in checks():
            show([name, f"{error:.2g}", f"{bound:g}", "yes" if error <= bound else "NO"])
            passed &= error <= bound

    header = ["models in a batch", "first call", "later calls", "for each model", "converged"]
    print("\n" + table(header, []), end="", flush=True)
    for row in batch_times(arguments.largest):
        show(row)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
