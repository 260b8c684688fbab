"""What a sweep costs: against a loop of single solves, by batch size, as it grows, and its store.

    python benchmarks/sweeps.py [--quick]

Every time is of compiled programs. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

import mpolaron_jax as mp

jax.config.update("jax_enable_x64", True)

POLARONS = 8
ROUNDS = 5


def make_model(alpha):
    return mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(alpha), n_modes=30))


def alphas(size):
    return np.linspace(0.05, 0.95, size)


def loop(size):
    return np.array([mp.ground_state(make_model(a), POLARONS).sigma_x for a in alphas(size)])


def sweep(size, **options):
    with tempfile.TemporaryDirectory() as store:
        grid = {"alpha": alphas(size)}
        return mp.sweep(make_model, grid, POLARONS, path=store, progress=False, **options).sigma_x


def timed(function, size, **options):
    """The values, the seconds for each point, and the cores that were busy."""
    function(min(size, options.get("batch_size", 2)), **options)
    wall, cpu = time.perf_counter(), time.process_time()
    values = np.asarray(function(size, **options))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return values, wall / size, cpu / wall


def in_turns(size, batch_sizes):
    """`timed` for the loop and each sweep, as medians. They take turns, to meet the same load."""
    ways = {"loop": (loop, {}), "sweep": (sweep, {})}
    ways |= {f"sweep, batch_size={n}": (sweep, {"batch_size": n}) for n in batch_sizes}
    rounds = [
        [timed(way, size, **options) for way, options in ways.values()] for _ in range(ROUNDS)
    ]
    return {
        name: [np.median(figures, axis=0) for figures in zip(*runs, strict=True)]
        for name, runs in zip(ways, zip(*rounds, strict=True), strict=True)
    }


def time_and_memory(size):
    seconds = timed(sweep, size)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def store_costs(size):
    """The processor time of each use of a store, over that of the same sweep without one."""
    grid, extra = {"alpha": alphas(size)}, {"x": lambda result: result.sigma_x}
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as store:
            uses = {
                "no store": {},
                "filling a store": {"path": store},
                "resuming it": {"path": store},
                "adding an observable": {"path": store, "observables": extra},
            }
            clock = [time.process_time()]
            for options in uses.values():
                mp.sweep(make_model, grid, POLARONS, progress=False, **options)
                clock.append(time.process_time())
        rounds.append(np.diff(clock)[1:] / (clock[1] - clock[0]))
    return dict(zip(list(uses)[1:], np.median(rounds, axis=0), strict=True))


def biased(alpha, epsilon):
    return mp.SpinBoson(0.01, mp.PowerLaw(alpha, cutoff="exponential"), epsilon)


def biased_differences(size):
    """At each point, the larger relative difference of a spin average from a single solve's.

    First for batches, and then for single solves whose α is changed in its last bit.
    """
    grid = {"alpha": alphas(size), "epsilon": [1e-6, 1e-5, 1e-4, 1e-3, 1e-2]}
    nudged = grid | {"alpha": np.nextafter(grid["alpha"], 1)}
    single, *others = (
        mp.sweep(biased, points, batch_size=n, progress=False)[["sigma_x", "sigma_z"]]
        .to_array()
        .values
        for points, n in ((grid, 1), (grid, 4), (nudged, 1))
    )
    return [np.abs(other / single - 1).max(axis=0) for other in others]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few points: a trial of this script")
    quick = parser.parse_args().quick
    size, batch_sizes, growth = (48, [4], [20, 200]) if quick else (1280, [4, 16], [1000, 10_000])

    # A fresh process for each, started while this one is small: a child inherits the peak. The
    # short sweep runs before and after the long one, to show how far the machine's speed drifts.
    costs = []
    for points in (*growth, growth[0]):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            costs.append(process.submit(time_and_memory, points).result())
        print(f"{points:>6} points: {1e3 * costs[-1][0]:.1f} ms each, peak {costs[-1][1]:.0f} MB")
    time_ratio, memory_ratio = costs[1] / np.mean(costs[::2], axis=0)

    title = f"{ROUNDS} × {size // ROUNDS} points"
    print(f"\n{title:<22} ms each  speed-up  busy cores  largest relative difference")
    runs = in_turns(size // ROUNDS, batch_sizes)
    singles, base, _ = runs["loop"]
    differences = {name: np.abs(run[0] / singles - 1).max() for name, run in runs.items()}
    for name, (_, seconds, cores) in runs.items():
        figures = f"{1e3 * seconds:7.1f}  {base / seconds:8.2f}  {cores:10.2f}"
        print(f"{name:<22} {figures}  {differences[name]:.1e}")

    print()
    for name, ratio in store_costs(size // ROUNDS).items():
        print(f"{name}: {ratio:.2f} of the processor time of a sweep without a store")

    speed_up, difference = base / runs["sweep"][1], max(differences.values())
    batched, nudged = biased_differences(2 if quick else 19)
    print()
    for name, moved in (("in batches of 4", batched), ("with α changed by one bit", nudged)):
        count = f"{np.sum(moved > 1e-6)} of {moved.size}"
        print(f"biased, {name}: {count} points differ by 1e-6, at most by {moved.max():.1e}")
    targets = [
        ("speed-up over a loop, at least 1.5", speed_up, speed_up >= 1.5),
        ("difference from single solves, at most 1e-6", difference, difference <= 1e-6),
        ("the same for biased models under vmap", batched.max(), batched.max() <= 1e-6),
        ("peak memory at ten times the points, at most 1.5", memory_ratio, memory_ratio <= 1.5),
        ("time for each point there, at most 1 (+5% for noise)", time_ratio, time_ratio <= 1.05),
    ]
    print()
    for name, value, met in targets:
        print(f"{name}: {value:.3g}, {'met' if met else 'MISSED'}")
    return int(not all(met for *_, met in targets))


if __name__ == "__main__":
    sys.exit(main())
