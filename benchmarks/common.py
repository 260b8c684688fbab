"""Timers, tables and the models that the benchmarks share."""

import multiprocessing
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import mpolaron_jax as mp
from tests.references import CASES, model_of

jax.config.update("jax_enable_x64", True)

ROOT = Path(__file__).parents[1]

# A model of the FMO complex, in cm⁻¹.
_UPPER = [200, -87.7, 5.5, -5.9, 6.7, -13.7, -9.9, 320, 30.8, 8.2, 0.7, 11.8, 4.3, 0, -53.5, -2.2]
_UPPER += [-9.6, 6.0, 110, -70.7, -17.0, -63.3, 270, 81.1, -1.3, 420, 39.7, 230]
SEVEN_SITES = np.zeros((7, 7))
SEVEN_SITES[np.triu_indices(7)] = SEVEN_SITES.T[np.triu_indices(7)] = _UPPER


def reference_model(name: str) -> mp.SpinBoson:
    return model_of(CASES[name])


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    value = jax.block_until_ready(function())
    return value, time.perf_counter() - start


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The value, and the median seconds of up to 15 calls, or 2 s worth, after a first one."""
    value, times = once(function)[0], list[float]()
    while len(times) < 15 and sum(times) < 2:
        times.append(once(function)[1])
    return value, float(np.median(times))


def turns(calls: list[Callable[[], Any]], rounds: int) -> np.ndarray:
    """The seconds of each call, with a row for each round. So all meet the same load."""
    return np.array([[once(call)[1] for call in calls] for _ in range(rounds)])


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args).result()


def peak() -> float:
    """In megabytes. Not from `getrusage`, whose peak a child inherits from its parent."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def seconds(value: float) -> str:
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def save(figure: Any, name: str, description: str) -> str:
    figure.savefig(ROOT / "docs/images" / f"{name}.png", dpi=90)
    return f"![{description}](images/{name}.png)\n"
