"""Correlation functions of an open system.

The operators act on the system in every state of the memory. So the baths remember across them,
which the quantum regression theorem leaves out.
"""

from typing import Any

import jax
import numpy as np

from ..._support.arrays import held, namespace, numpy_or_compiled, on_device, on_host
from ...memory.generator import State
from ...memory.growth import Trial, peak_of
from ...memory.superoperators import decoded, encoded
from ...models.matrices import square_matrix
from ...models.open_system import OpenSystem
from ..arguments import checked_delays
from .evolve import elapsed_since
from .history import Replay, steady_stage, timed_stage
from .problem import Problem, checked_system, checked_tolerance, history_of
from .results import Correlation, OpenEvolution

ROUND_OFF = 1e-12  # of the operators' norms: the error of a function that vanishes


def correlation(
    system: OpenSystem,
    a: Any,
    b: Any,
    times: Any,
    c: Any,
    initial: Any,
    drive: Any,
    rtol: Any,
    size: Any,
) -> Correlation:
    """See `mp.correlation`."""
    n_levels = checked_system(system).n_levels
    before = history_of(system, initial)
    before = before.then(steady_stage(system)) if initial is None else before
    with jax.ensure_compile_time_eval():
        given = {"a": a, "b": b, "c": np.eye(n_levels) if c is None else c}
        operators = [square_matrix(name, x, n_levels) for name, x in given.items()]
        times, rtol = (
            checked_delays(times),
            checked_tolerance("rtol", 1e-3 if rtol is None else rtol),
        )
        start = on_host(initial.times[-1]) if isinstance(initial, OpenEvolution) else np.zeros(())
    elapsed, valid = elapsed_since(np.zeros(()), times)
    stage = timed_stage(system, drive, start, elapsed)

    def calculate(replay: Replay, arguments: tuple) -> Trial:
        (a, b, c), elapsed = arguments
        own, first = held((stage, before.initial)) if replay.plain else (stage, before.initial)
        if before.stages or first is None:
            _, state, _, status, _ = replay.follow(before)
        else:
            state, status = replay.generator(own).product_state(encoded(first)), 0
        state = multiplied(b, state, c)
        floor = ROUND_OFF * peak_of(b) * peak_of(c) + 1e-100
        reached = replay.run(own, state, elapsed, peak_of(state[0]) + floor)
        values = reached.observed[:, 0] @ encoded(a)
        status = namespace(status, reached.status).maximum(status, reached.status)
        return Trial(values, values, rtol * peak_of(values) + floor * peak_of(a), status)

    problem = Problem(system, before.then(stage), size, initial)
    outcome, fields = problem.solve(calculate, (operators, elapsed), rtol, valid)
    found = on_device({"values": outcome.values, "error": outcome.errors})
    return Correlation(times=times, **found, **fields)


@numpy_or_compiled
def multiplied(xp: Any, left: Any, state: State, right: Any) -> State:
    """left X right, in every state of the memory."""
    return encoded(left @ decoded(state) @ right)
