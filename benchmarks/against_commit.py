"""Time this checkout in turns with a commit: `python -m benchmarks.against_commit REVISION`."""

import contextlib
import os
import subprocess
import sys
import tempfile

import numpy as np

from .common import ROOT, SEVEN_SITES, seconds, table

# Each line on standard input is a model's name and a key; the answer is seconds and an energy.
WORKER = """
import sys, time, jax
jax.config.update("jax_enable_x64", True)
import mpolaron_jax as mp
models = {{
    "spin": mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(0.5), 30)),
    "biased": mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(0.5), 28), 1e-4),
    "sites": mp.systems.exciton({sites}, mp.DrudeLorentz(35.0, 106.18)),
}}
for name, key, steps in map(str.split, sys.stdin):
    start = time.perf_counter()
    energy = float(mp.ground_state(models[name], key=int(key), max_steps=int(steps)).energy)
    print(time.perf_counter() - start, energy, flush=True)
"""


@contextlib.contextmanager
def _worker(folder: str):
    words = [sys.executable, "-c", WORKER.format(sites=SEVEN_SITES.tolist())]
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": folder}, "text": True}
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as run:

        def solve(name: str, key: int = 0, steps: int = 4000) -> list[float]:
            print(name, key, steps, file=run.stdin, flush=True)
            return list(map(float, run.stdout.readline().split()))

        yield solve


def main(revision: str) -> None:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", revision, "mpolaron_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        folders, found = (str(ROOT), old), {"first call, `toulouse`": []}
        for _ in range(3):
            with _worker(folders[0]) as now, _worker(old) as then:
                found["first call, `toulouse`"].append([solve("spin") for solve in (now, then)])
        with _worker(folders[0]) as now, _worker(old) as then:
            for label, name, keys in (
                ("`toulouse`", "spin", 100),
                ("`biased-toulouse`", "biased", 40),
                ("seven sites", "sites", 5),
            ):
                now(name, steps=1), then(name, steps=1)
                found[label] = [[now(name, key), then(name, key)] for key in range(keys)]
    rows = []
    for label, runs in found.items():
        (time, energy), (old_time, old_energy) = np.median(runs, axis=0)
        times = seconds(time), seconds(old_time), f"{time / old_time:.2f}"
        rows.append([label, *times, f"{energy:.8g}", f"{old_energy:.8g}"])
    print(table(["default solve", "now", revision, "ratio", "energy now", "then"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
