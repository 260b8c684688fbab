"""Run the benchmarks, and write their tables and plots into docs/benchmarks.md."""

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

# Every method's matrices are small, and BLAS threads only slow them down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from . import accuracy, against_paper, errors, scaling, sweeps  # noqa: E402
from .common import ROOT  # noqa: E402


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{n} {version(n)}" for n in ("jax", "scipy", "physics-tenpy", "block2"))
    cpu = name[1] if name else platform.machine()
    return f"{os.cpu_count()} cores ({cpu}), Python {platform.python_version()}, {libraries}.\n"


SECTIONS = {
    "machine": machine,
    "errors": errors.errors,
    "accuracy": accuracy.accuracy,
    "paper": against_paper.paper,
    "growth": scaling.growth,
    "gradients": scaling.gradients,
    "systems": scaling.systems,
    "sweeps": sweeps.sweeps,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(unknown)}")
    page = ROOT / "docs/benchmarks.md"
    for name in names:
        text = SECTIONS[name]()
        print(f"{name}\n{text}", flush=True)
        before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
        page.write_text(before + opening + text + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
