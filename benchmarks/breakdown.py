"""Where the time of one small solve goes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import mpolaron_jax as mp
from mpolaron_jax.solve import assembly, growth, lbfgs, search, task
from mpolaron_jax.solve.ground_state import MAX_STEPS, seed_of
from mpolaron_jax.solve.tracing import compiler_options
from mpolaron_jax.solve.whitening import whiten

from .common import once, reference_model, seconds, table, timed

REPEATS = 2000


def _in_a_loop(function: Callable[[Any], Any], x: Any) -> float:
    """Seconds for each call inside a compiled loop, as the solver makes it."""

    def body(_: Any, x: Any) -> Any:
        return x + 1e-300 * sum(jnp.sum(leaf) for leaf in jax.tree.leaves(function(x)))

    loop = jax.jit(
        lambda x: jax.lax.fori_loop(0, REPEATS, body, x), compiler_options=compiler_options()
    )
    return timed(lambda: loop(x))[1] / REPEATS


def _count_steps(*arguments: Any) -> int:
    """Run a search with a counter in its L-BFGS step."""
    calls, step = [], lbfgs._step

    def counted(*args: Any) -> Any:
        jax.debug.callback(lambda: calls.append(None))
        return step(*args)

    lbfgs._step = counted
    try:
        jax.block_until_ready(jax.jit(lambda *a: search.search.__wrapped__(*a))(*arguments))
        jax.effects_barrier()
    finally:
        lbfgs._step = step
    return len(calls)


def profile() -> str:
    jax.clear_caches()
    model = reference_model("toulouse")
    (job, way), preparing = once(lambda: task.prepare(model, None, 8, slots=8, compressing=True))
    arguments = job, seed_of(None), growth.Budget(8, 2, MAX_STEPS)
    lowered, tracing = once(lambda: jax.jit(search.search.__wrapped__).lower(*arguments))
    program, compiling = once(lambda: lowered.compile(compiler_options()))
    found, searching = timed(lambda: program(*arguments))
    assembling = once(lambda: assembly.assemble(model, way, found, n_polarons=8))[1]

    space, point = jax.tree.map(lambda x: x[0], job.space), found.point
    steps, whole = _count_steps(*arguments), timed(lambda: mp.ground_state(model, 8))[1]
    gradient = jax.grad(lambda f: space.relax(f, point.active).energy)
    parts = {
        "the energy and its gradient": _in_a_loop(gradient, point.position),
        "… of which the 8 × 8 eigenproblem in LAPACK": _in_a_loop(
            jnp.linalg.eigh, point.parts[1, 0]
        ),
        "one whitening, due every 8 steps": _in_a_loop(
            lambda p: whiten(space, point._replace(parts=p)), point.parts
        ),
    }
    rows = [["a compiled solve", seconds(whole)], ["… of which the search", seconds(searching)]]
    rows += [["L-BFGS steps in the search", steps]]
    rows += [["the search's time for each step", f"{searching / steps * 1e6:.0f} µs"]]
    rows += [[name, f"{time * 1e6:.0f} µs"] for name, time in parts.items()]
    rows += [["first call: tracing the search", seconds(tracing)]]
    rows += [["first call: compiling it", seconds(compiling)]]
    rows += [["first call: the programs before and after it", seconds(preparing + assembling)]]
    return table(["`toulouse`, 8 polarons", "measured"], rows)
