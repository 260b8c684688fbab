"""The first gradient of `mp.scattering`, in a fresh process, beside that of an earlier commit.

    python -m benchmarks.first_scattering [REVISION]

Times are of the processor, without JAX's persistent cache.
"""

import os
import subprocess
import sys
import tempfile

from .common import ROOT, seconds, table

WORKER = """
import time, jax, numpy as np
jax.config.update("jax_enable_x64", True)
from mpolaron_jax import PowerLaw, SpinBoson, scattering

def transmitted(alpha):
    photon = scattering(SpinBoson(0.1, PowerLaw(alpha)), np.linspace(0.01, 0.2, 40), 8)
    return (abs(photon.transmission) ** 2).mean()

for _ in range(2):
    start = time.process_time()
    slope = float(jax.grad(transmitted)(0.3))
    print(time.process_time() - start)
print(slope)
"""


def measured(folder: str) -> list[float]:
    """The first gradient's time, the second's, and the gradient."""
    variables = os.environ | {"PYTHONPATH": folder, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    printed = subprocess.check_output([sys.executable, "-c", WORKER], cwd=folder, env=variables)
    return [float(word) for word in printed.split()]


def main(revision: str = "3ddc76d") -> None:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", revision, "mpolaron_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        (*now, slope), (*then, old_slope) = measured(str(ROOT)), measured(old)
    times = zip(("first", "second"), now, then, strict=True)
    rows = [[name, seconds(a), seconds(b), f"{a / b:.2f}"] for name, a, b in times]
    rows.append(["value", f"{slope:.6f}", f"{old_slope:.6f}", ""])
    print(table(["gradient", "now", revision, "ratio"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
