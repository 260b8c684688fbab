"""Time `mp.susceptibility` beside the ground state, and write the table into docs/spectra.md.

    python -m benchmarks.spectra

Times are of the processor, without compiling.
"""

import argparse
import os
import time
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402
import numpy as np  # noqa: E402

import mpolaron_jax as mp  # noqa: E402

from .common import ROOT, seconds, table  # noqa: E402

CASES = [(0.1, 0.1), (0.3, 0.1), (0.5, 0.1), (0.7, 0.1), (0.5, 0.01)]


def clocked(function: Callable[[], Any]) -> float:
    start = time.process_time()
    jax.block_until_ready(function())
    return time.process_time() - start


def row(alpha: float, delta: float) -> list[str]:
    """Medians over five keys, since a search takes longer with some than with others."""
    model = mp.SpinBoson(delta, mp.PowerLaw(alpha, cutoff="exponential"))
    omega = np.geomspace(1e-6, 1, 200)

    def both(key: int) -> tuple[float, float]:
        return (
            clocked(lambda: mp.ground_state(model, 16, key=key)),
            clocked(lambda: mp.susceptibility(model, omega, n_polarons=16, key=key)),
        )

    both(0)
    ground, response = np.median([both(key) for key in range(5)], axis=0)
    return [
        f"{alpha:g}",
        f"{delta:g}",
        seconds(ground),
        seconds(response),
        f"{response / ground:.1f}",
    ]


def main() -> None:
    argparse.ArgumentParser(prog="python -m benchmarks.spectra", description=__doc__).parse_args()
    header = [r"$\alpha$", r"$\Delta$", "`mp.ground_state`", "`mp.susceptibility`", "ratio"]
    print(text := table(header, [row(*case) for case in CASES]))
    page = ROOT / "docs/spectra.md"
    before, opening, rest = page.read_text().partition("<!-- response -->\n")
    page.write_text(before + opening + text + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
