"""Where the time of one small solve goes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import mpolaron_jax as mp
from mpolaron_jax._support.compiling import compiler_options
from mpolaron_jax.ground import assembly
from mpolaron_jax.ground.ground_state import checked_settings
from mpolaron_jax.ground.search import preparation as task
from mpolaron_jax.ground.search import run as search
from mpolaron_jax.ground.search.budget import budget_for
from mpolaron_jax.ground.search.candidates import draw_candidates, random_draws
from mpolaron_jax.numerics import lbfgs
from mpolaron_jax.variational.metric import whiten

from .common import once, reference_model, seconds, table, timed

REPEATS = 500


def _in_a_loop(function: Callable[[Any], Any], x: Any) -> float:
    """Seconds for each call inside a compiled loop, as the solver makes it."""

    def body(_: Any, x: Any) -> Any:
        return x + 1e-300 * sum(jnp.sum(leaf) for leaf in jax.tree.leaves(function(x)))

    loop = jax.jit(
        lambda x: jax.lax.fori_loop(0, REPEATS, body, x), compiler_options=compiler_options()
    )
    return timed(lambda: loop(x))[1] / REPEATS


def profile() -> str:
    jax.clear_caches()
    model = reference_model("toulouse")
    (job, way), preparing = once(lambda: task.prepare(model, None, 8, slots=8, compressing=True))
    settings = checked_settings(model, 8)
    arguments = job, settings.seed, budget_for(settings)
    lowered, tracing = once(lambda: jax.jit(search.search.__wrapped__).lower(*arguments))
    program, compiling = once(lambda: lowered.compile(compiler_options()))
    found, searching = timed(lambda: program(*arguments))
    assembling = once(lambda: assembly.assemble(model, way, found, n_polarons=8))[1]

    space, point = jax.tree.map(lambda x: x[0], job.space), found.point
    steps, whole = int(found.steps), timed(lambda: mp.ground_state(model, 8))[1]
    memory = lbfgs.no_memory(point.position.size)

    def gradient(near: Any) -> float:
        slope = jax.grad(lambda f: space.relax(f, point.active, near, 1e-9).energy)
        return _in_a_loop(slope, point.position)

    def whitening(overlap: Any) -> Any:
        return whiten(space, point._replace(parts=point.parts._replace(overlap=overlap)))

    def candidates(position: Any) -> Any:
        draws, room = random_draws(space, settings.seed, found.steps), jnp.ones(1, bool)
        return draw_candidates(space, point._replace(position=position), room, draws).gains

    parts = {
        "the energy and its gradient, with the weights updated": gradient(point),
        "… or solved afresh, as at the start of a refinement": gradient(None),
        "proposing a step": _in_a_loop(lambda g: lbfgs.propose(memory, g), point.position.ravel()),
        "one whitening, due every 10 steps": _in_a_loop(whitening, point.parts.overlap),
        "drawing and scoring the candidates, due in each stage": _in_a_loop(
            candidates, point.position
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
