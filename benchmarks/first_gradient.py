"""The first gradient of a run, beside a commit's: `python -m benchmarks.first_gradient REVISION`.

Each is taken in a fresh process without JAX's persistent cache, and timed in processor seconds.
"""

import os
import subprocess
import sys
import tempfile

from .common import ROOT, seconds, table

WORKER = """
import time, jax, jax.numpy as jnp, numpy as np, mpolaron_jax as mp
jax.config.update("jax_enable_x64", True)
evolve, sx = mp.evolve, np.array([[0, 1.0], [1, 0]])

def pulse(p):
    model = mp.SpinBoson(1.0, mp.PowerLaw(0.05, omega_c=5.0))
    drive = [(sx, lambda t: p[0] * jnp.exp(-(((t - 30 * p[1]) / 0.7) ** 2)))]
    return evolve(model, [1, 0], np.linspace(0, 6, 7), drive=drive).sigma_z[-1]

def spin(p):
    model = mp.SpinBoson(p[0], mp.PowerLaw(p[1], omega_c=5.0))
    return evolve(model, [1, 0], [0.0, 6.0], n_modes=24).sigma_z[-1]

start = time.process_time()
gradient = np.asarray({}(np.array([1.0, 0.1])))
print(time.process_time() - start, gradient[0])
"""
CASES = ("jax.grad(pulse)", "jax.jit(jax.grad(spin))")


def _first(case: str, folder: str) -> list[float]:
    variables = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    words = [sys.executable, "-c", WORKER.format(case)]
    answer = subprocess.check_output(words, cwd=folder, env=variables | {"PYTHONPATH": folder})
    return list(map(float, answer.split()))


def main(revision: str) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", revision, "mpolaron_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for case in CASES:
            (time, slope), (old_time, old_slope) = _first(case, str(ROOT)), _first(case, old)
            times = seconds(time), seconds(old_time), f"{time / old_time:.2f}"
            rows.append([f"`{case}`", *times, f"{slope:.5g}", f"{old_slope:.5g}"])
    print(table(["first call", "now", revision, "ratio", "slope now", "then"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
