"""Runs and steady states of an open system."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._support.arrays import held, namespace, numpy_or_compiled, on_device, on_host
from ...memory.generator import Action, Generator, State
from ...memory.growth import Trial
from ...memory.superoperators import decoded, encoded
from ...models.open_system import OpenSystem
from ..arguments import checked_times
from .history import Replay, Stage, steady_stage, timed_stage
from .problem import Problem, checked_system, checked_tolerance, history_of
from .results import OpenEvolution, SteadyState


def evolve(
    system: OpenSystem, initial: Any, times: Any, drive: Any, atol: Any, size: Any
) -> OpenEvolution:
    """See `mp.evolve`."""
    if initial is None:
        raise TypeError("initial is None: give a vector, a density matrix, or an earlier result.")
    history = history_of(checked_system(system), initial)
    with jax.ensure_compile_time_eval():
        times, start = checked_times(times, initial if isinstance(initial, OpenEvolution) else None)
        atol = checked_tolerance("atol", 1e-3 if atol is None else atol)
    elapsed, valid = elapsed_since(on_host(start), times)
    history = history.then(timed_stage(system, drive, on_host(start), elapsed))

    def calculate(replay: Replay, elapsed: Any) -> Trial:
        reached = replay.follow(history, elapsed)
        stage = held(history.stages[-1]) if replay.plain else history.stages[-1]
        rho, currents = _averages(reached.observed, stage, elapsed)
        return Trial((rho, currents), rho, atol, reached.status)

    outcome, fields = Problem(system, history, size, initial).solve(calculate, elapsed, atol, valid)
    (rho, currents), error = outcome.values, outcome.errors.max()
    found = {"density_matrix": rho, "heat_currents": currents, "error": error, "history": history}
    return OpenEvolution(times=times, **on_device(found), **fields)


@numpy_or_compiled
def elapsed_since(xp: Any, start: Any, times: Any) -> tuple[Float[Array, " times"], Any]:
    """With stand-ins for traced times that do not rise, and whether they do."""
    elapsed = times - start
    valid = xp.all(xp.diff(times) > 0) & (elapsed[0] >= -1e-12 * abs(start))
    valid &= xp.isfinite(elapsed[-1])
    return xp.where(
        valid, xp.where(elapsed < 0, 0.0, elapsed), np.linspace(0, 1, len(times))
    ), valid


def steady_state(
    system: OpenSystem, atol: Any = 1e-4, *, initial: Any = None, size: Any = None
) -> SteadyState:
    """The state in which an open system comes to rest, with its heat currents.

    With one bath this is thermal equilibrium. It is the Gibbs state of the system and the bath
    together, and so differs from that of H_S unless the coupling is weak. A pure function, which
    `jax.jit`, `vmap` and first derivatives take.

    Args:
        system: an `mp.OpenSystem`, whose rates are constant.
        atol: the error that is allowed in any entry of the density matrix.
        initial: a vector or a density matrix. If there are several steady states, the one in which
            a run from it ends is chosen. Without it, such a result is not converged.
        size: the states of each bath's memory, as for `mp.evolve`.

    Returns:
        An `mp.SteadyState`.

    >>> lower = [[0, 0], [1, 0]]
    >>> driven = mp.OpenSystem([[0, 0.5], [0.5, 0]], jumps=[(lower, 1.0)])
    >>> [round(float(p), 4) for p in mp.steady_state(driven).populations]
    [0.3333, 0.6667]
    """
    history = history_of(checked_system(system), initial).then(steady_stage(system))
    with jax.ensure_compile_time_eval():
        atol = checked_tolerance("atol", atol)
    currents_by_size = []

    def calculate(replay: Replay, _: None) -> Trial:
        reached = replay.follow(history)
        stage = held(history.stages[-1]) if replay.plain else history.stages[-1]
        rho, currents = _averages(_observe(reached.generator, reached.state), stage, None)
        currents_by_size.append(held(currents))
        return Trial((rho, currents, reached.unique), rho, atol, reached.status)

    outcome, fields = Problem(system, history, size).solve(calculate, None, atol)
    (rho, currents, unique), xp = outcome.values, namespace(currents_by_size)
    found = {"density_matrix": rho, "heat_currents": currents, "unique": unique, "history": history}
    change = xp.abs(currents_by_size[-1] - currents_by_size[-2]).max(initial=0.0)
    errors = {"error": outcome.errors.max(), "current_error": change}
    return SteadyState(**on_device(found | errors), **fields)


@numpy_or_compiled
def _observe(xp: Any, generator: Generator, state: State) -> Any:
    return Action(xp, generator).observe(state)


@numpy_or_compiled
def _averages(
    xp: Any, observed: Any, stage: Stage, elapsed: Any
) -> tuple[Complex[Array, "*times levels levels"], Float[Array, "*times baths"]]:
    """The density matrix and the heat currents."""
    energy = encoded(stage.hamiltonian).real
    if stage.drive is not None:
        energy = energy + stage.drive.table(elapsed) @ encoded(stage.drive.operators).real
    return decoded(observed[..., 0, :]), xp.sum(
        observed[..., 1:, :] * energy[..., None, :], axis=-1
    )
