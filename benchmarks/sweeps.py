"""What a sweep costs: against a loop of solves, by batch size, as it grows, and its store."""

import tempfile
import time

import numpy as np

import mpolaron_jax as mp

from .common import in_new_process, peak, table

POLARONS = 8
ROUNDS = 3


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
    return timed(sweep, size)[1], peak()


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


def sweeps():
    runs = in_turns(64, [4, 16])
    singles, base, _ = runs["loop"]
    rows = [
        [name, f"{base / cost:.2f}", f"{cores:.2f}", f"{np.abs(values / singles - 1).max():.2g}"]
        for name, (values, cost, cores) in runs.items()
    ]
    text = table(["64 points", "speed-up", "busy cores", "largest difference in ⟨σx⟩"], rows)

    # The short sweep runs before and after the long one, since the machine's speed drifts.
    costs = np.array([in_new_process(time_and_memory, size) for size in (300, 3000, 300)])
    growth = costs[1] / costs[::2].mean(axis=0)
    ratios = {
        "time for each point, 3,000 points over 300": growth[0],
        "peak memory, the same": growth[1],
    }
    for name, ratio in store_costs(64).items():
        ratios[f"processor time of {name}, over a sweep without a store"] = ratio
    text += "\n" + table(["", "ratio"], [[name, f"{x:.2f}"] for name, x in ratios.items()])

    changes = zip(
        ("in batches of 4", "with α changed by one bit"), biased_differences(19), strict=True
    )
    rows = [[name, f"{np.sum(x > 1e-6)} of {x.size}", f"{x.max():.2g}"] for name, x in changes]
    return text + "\n" + table(["biased models", "points that move by 1e-6", "largest move"], rows)
