"""How time and memory grow with polarons, modes, batches and sites, and what a gradient costs."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import mpolaron_jax as mp
from mpolaron_jax._support.compiling import compiler_options

from .common import (
    in_new_process,
    once,
    reference_model,
    save,
    seconds,
    table,
    timed,
    turns,
    verdict,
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
    # Not `getrusage`, whose peak a child inherits from its parent.
    return time, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def growth() -> str:
    model = reference_model("strong")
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
    few, many, most = (np.array(series["modes"][n]) for n in (100, 10**5, 10**6))
    checks = [
        ("time of 100,000 modes over that of 100", many[0] / few[0], 10),
        ("peak of 100,000 modes, GB", many[1] / 1e3, 1),
        ("time of 1,000,000 modes over that of 100,000", most[0] / many[0], 10),
        ("the same for the peak", most[1] / many[1], 10),
    ]
    rows = [[name, f"{x:.2g}", f"≤ {limit}: {verdict(x <= limit)}"] for name, x, limit in checks]
    return (
        text
        + table(["ratio", "measured", "target"], rows)
        + "\n"
        + save(figure, "scaling", "Time against size")
    )


def gradients() -> str:
    modes = mp.linear(OHMIC, 1000)

    def solve(couplings: Any, name: str, effort: int = 1) -> Any:
        model = mp.SpinBoson(0.01, mp.Modes(modes.frequencies, couplings))
        return getattr(mp.ground_state(model, 8, effort=effort), name)

    functions = {"the solve": functools.partial(solve, name="sigma_x")}
    for name, effort in (("energy", 1), ("sigma_x", 1), ("sigma_x", 10)):
        label = f"with the gradient of `{name}`" + ", at `effort=10`" * (effort > 1)
        functions[label] = jax.value_and_grad(functools.partial(solve, name=name, effort=effort))
    rows = []
    for way, options in (("ours", compiler_options()), ("plain `jax.jit`", None)):
        programs = [
            jax.jit(function, compiler_options=options).lower(modes.couplings).compile()
            for function in functions.values()
        ]
        calls = [functools.partial(program, modes.couplings) for program in programs]
        times = np.median(turns(calls, 30), axis=0)
        for i, (label, program) in enumerate(zip(functions, programs, strict=True)):
            ratio, memory = times[i] / times[0], program.memory_analysis().temp_size_in_bytes / 1e6
            target = f"≤ 2: {verdict(ratio <= 2)}" if i in (1, 2) else ""
            rows.append([way, label, seconds(times[i]), f"{ratio:.2f}", target, f"{memory:.2f}"])
    return table(["XLA's options", "", "time", "in solves", "target", "temporaries, MB"], rows)


def systems() -> str:
    sx, sz = (mp.systems.pauli(axis, 0, 1) for axis in "xz")
    spin = reference_model("biased-toulouse")
    sites = mp.logarithmic(mp.DrudeLorentz(1.0, gamma=1.0), 50, Lambda=1.3)
    ring = mp.systems.ring(7, 1.0, sites, energies=[0, 1, 0.5, 2, 1.5, 0.2, 1])
    models = [
        ("`biased-toulouse` as a `SpinBoson`", spin, 8),
        (
            "the same as a `SystemBath`",
            mp.SystemBath((spin.delta * sx + spin.epsilon * sz) / 2, [(sz / 2, spin.bath)]),
            8,
        ),
        ("ring of 7 sites with 50 modes each", ring, 2),
        ("the same", ring, 4),
    ]
    rows = []
    for name, model, size in models:
        result, time = timed(functools.partial(mp.ground_state, model, size))
        rows.append(
            [
                name,
                size,
                seconds(time),
                f"{float(result.shifted_energy):.7g}",
                bool(result.converged),
            ]
        )
    return table(["model", "polarons", "time", "shifted energy", "converged"], rows)
