"""How time and memory grow with polarons, modes, batches and sites, and what a gradient costs."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import mpolaron_jax as mp
from mpolaron_jax._support.compiling import compiler_options

from .common import (
    SEVEN_SITES,
    in_new_process,
    once,
    peak,
    save,
    seconds,
    table,
    timed,
    turns,
)

OHMIC = mp.PowerLaw(0.5)


def _compiled(function: Callable[..., Any], *args: Any) -> tuple[float, float]:
    """The seconds of one call, and the megabytes that XLA sets aside for its temporaries."""
    program = jax.jit(function, compiler_options=compiler_options()).lower(*args).compile()
    time = once(lambda: program(*args))[1]
    if time < 5:
        time = timed(lambda: program(*args))[1]
    return time, program.memory_analysis().temp_size_in_bytes / 1e6


def _many_modes(n_modes: int) -> tuple[float, float]:
    """The seconds of one solve, and the process's peak in megabytes."""
    model = mp.SpinBoson(0.01, mp.linear(OHMIC, n_modes))
    time = timed(lambda: mp.ground_state(model, 8))[1]
    return time, peak()


def growth() -> str:
    model = mp.SpinBoson(0.01, mp.PowerLaw(0.8))
    batched = jax.vmap(lambda delta: mp.ground_state(mp.SpinBoson(delta, OHMIC), 8).sigma_x)
    series = {
        "polarons": {
            n: _compiled(functools.partial(mp.ground_state, n_polarons=n), model)
            for n in (4, 8, 16, 32, 64, 128)
        },
        "modes": {n: in_new_process(_many_modes, n) for n in (10**p for p in range(2, 7))},
        "models under vmap": {
            n: _compiled(batched, np.geomspace(0.005, 0.02, n)) for n in (2, 8, 32, 128)
        },
    }
    figure, text = Figure(figsize=(9, 2.8), layout="constrained"), ""
    for ax, (name, points) in zip(figure.subplots(1, 3), series.items(), strict=True):
        times, memories = np.transpose(list(points.values()))
        ax.loglog(list(points), times, "o-", color="#0072B2")
        ax.set(xlabel=name, ylabel="seconds")
        memory = "peak of the process, MB" if name == "modes" else "temporaries, MB"
        rows = [
            ["time", *map(seconds, times)],
            [memory, *(f"{m:.4g}" if m > 99 else f"{m:.2g}" for m in memories)],
        ]
        text += table([name, *(f"{n:,}" for n in points)], rows) + "\n"
    figure.suptitle("Time against size")
    return text + save(figure, "scaling", "Time against size")


def gradients() -> str:
    modes = mp.linear(OHMIC, 1000)

    def solve(couplings: Any, name: str) -> Any:
        model = mp.SpinBoson(0.01, mp.Modes(modes.frequencies, couplings))
        return getattr(mp.ground_state(model, 8), name)

    functions = {"the solve": functools.partial(solve, name="sigma_x")}
    for name in ("energy", "sigma_x"):
        gradient = jax.value_and_grad(functools.partial(solve, name=name))
        functions[f"with the gradient of `{name}`"] = gradient
    rows = []
    for way, options in (("ours", compiler_options()), ("plain `jax.jit`", None)):
        programs = [
            jax.jit(function, compiler_options=options).lower(modes.couplings).compile()
            for function in functions.values()
        ]
        calls = [functools.partial(program, modes.couplings) for program in programs]
        times = np.median(turns(calls, 30), axis=0)
        for label, program, time in zip(functions, programs, times, strict=True):
            memory = program.memory_analysis().temp_size_in_bytes / 1e6
            rows.append([way, label, f"{time / times[0]:.2f}", f"{memory:.2f}"])
    return table(["XLA's options", "", "time, in solves", "temporaries, MB"], rows)


def _bare_and_dressed(name: str, size: int) -> list[Any]:
    if name == "seven sites":
        model = mp.systems.exciton(SEVEN_SITES, mp.DrudeLorentz(35.0, 106.18))
    else:
        model = mp.systems.ring(16, 1.0, mp.Modes([1.0], [1.0]))
    solve = functools.partial(mp.ground_state, model, size, progress=False)
    jax.block_until_ready(mp.dress(solve(max_steps=1), max_steps=1, progress=False))
    bare, searching = once(solve)
    dressed, dressing = once(lambda: mp.dress(bare, progress=False))
    assert bare.converged and dressed.converged
    energies = (f"{float(each.energy):.9g}" for each in (bare, dressed))
    return [name, size, seconds(searching), seconds(dressing), *energies, f"{peak():.0f}"]


def systems() -> str:
    cases = [("seven sites", 2), ("seven sites", 8), ("Holstein ring", 4)]
    header = ["model", "polarons", "search", "dressing", "energy", "dressed", "peak, MB"]
    return table(header, [in_new_process(_bare_and_dressed, *case) for case in cases])
