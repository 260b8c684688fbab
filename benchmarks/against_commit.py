"""Time this checkout against a commit: `python -m benchmarks.against_commit REVISION [PART ...]`.

The parts are `first`, `later`, `sites`, `scattering` and `pulse`; by default all. Times are of the
processor, in fresh processes, and leave out importing the library. All processes share one core.
First calls run on it at once and later ones take turns, so that both versions meet the same load.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .common import ROOT, SEVEN_SITES, seconds, table

# Each line on standard input is an expression. The answer is its seconds and its value.
WORKER = f"""
import sys, time, jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
import mpolaron_jax as mp
spin = mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(0.5), 30))
biased = mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(0.5), 28), 1e-4)
sites = mp.systems.exciton({SEVEN_SITES.tolist()}, mp.DrudeLorentz(35.0, 106.18))

def energy(model, **options):
    return mp.ground_state(model, progress=False, **options).shifted_energy

def transmitted(alpha):
    model = mp.SpinBoson(0.1, mp.PowerLaw(alpha))
    return abs(mp.scattering(model, [0.05], n_polarons=8).transmission[0]) ** 2

def after_pulse(height):
    model = mp.SpinBoson(1.0, mp.PowerLaw(0.1, omega_c=5.0))
    drive = [(np.diag([0.5, -0.5]), lambda t: height * jnp.exp(-((t - 2) ** 2)))]
    return mp.evolve(model, [1, 0], [0.0, 4.0], drive=drive, n_modes=24).sigma_z[-1]

for line in sys.stdin:
    start = time.process_time()
    value = float(eval(line))
    print(time.process_time() - start, value, flush=True)
"""


@contextlib.contextmanager
def _worker(folder: str, cache: str | None = None):
    """A function that times an expression in a new process, with the library in `folder`."""
    environment = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    environment["PYTHONPATH"] = folder
    if cache:
        environment["JAX_COMPILATION_CACHE_DIR"] = cache
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    words = [sys.executable, "-c", WORKER]
    with subprocess.Popen(words, cwd=folder, env=environment, **pipes) as process:

        def timed(expression: str) -> tuple[float, float]:
            print(expression, file=process.stdin, flush=True)
            time, value = map(float, process.stdout.readline().split())
            return time, value

        yield timed


def _fresh(folder: str, expression: str, cache: str | None = None) -> tuple[float, float]:
    with _worker(folder, cache) as timed:
        return timed(expression)


def _together(*calls: tuple) -> list[tuple[float, float]]:
    with ThreadPoolExecutor(len(calls)) as threads:
        return list(threads.map(lambda call: _fresh(*call), calls))


def _row(label: str, runs: list) -> list[str]:
    """Each run is a pair, of a time and a value and of those to compare them with."""
    (time, value), (other_time, other_value) = np.median(runs, axis=0)
    times = seconds(time), seconds(other_time), f"{time / other_time:.2f}"
    return [label, *times, f"{value:.8g}", f"{other_value:.8g}"]


def _first(new: str, old: str) -> list[list[str]]:
    call = "energy(spin)"
    with tempfile.TemporaryDirectory() as cache:
        _fresh(new, call, cache)
        now, then, cached = _together((new, call), (old, call), (new, call, cache))
    return [
        _row("first `ground_state`, `toulouse`", [[now, then]]),
        _row("the same from the persistent cache, against that first call now", [[cached, now]]),
    ]


def _later(new: str, old: str, *models: tuple[str, str, int]) -> list[list[str]]:
    rows = []
    with _worker(new) as now, _worker(old) as then:
        for label, model, keys in models:
            now(f"energy({model}, max_steps=1)"), then(f"energy({model}, max_steps=1)")
            calls = (f"energy({model}, key={key})" for key in range(keys))
            rows.append(_row(f"later ones, {label}", [[now(call), then(call)] for call in calls]))
    return rows


def _gradient(new: str, old: str, label: str, call: str) -> list[list[str]]:
    return [_row(f"first gradient of {label}", [_together((new, call), (old, call))])]


PARTS = {
    "first": (_first,),
    "later": (_later, ("`toulouse`", "spin", 100), ("`biased-toulouse`", "biased", 40)),
    "sites": (_later, ("seven sites", "sites", 5)),
    "scattering": (_gradient, "`scattering`", "jax.grad(transmitted)(0.3)"),
    "pulse": (_gradient, "`evolve`, by a pulse's height", "jax.grad(after_pulse)(1.0)"),
}


def main(revision: str, *parts: str) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    rows = []
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", revision, "mpolaron_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for measure, *args in [PARTS[name] for name in parts or PARTS]:
            rows += measure(str(ROOT), old, *args)
    print(table(["", "now", revision, "ratio", "value now", "then"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
