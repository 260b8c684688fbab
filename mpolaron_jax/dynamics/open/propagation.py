"""The solution of dx/dt = G(t) x, by whichever way is quicker."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..._support.arrays import Array, numpy_or_compiled, on_host
from ..._support.checks import is_traced
from ...memory.generator import Action, Generator, State
from .exponential import propagate_dense
from .runge_kutta import Path, Varying, integrate, integrate_on_host

_DENSE, _DENSE_TRACED = 2500, 700  # the largest G that is formed
_DENSE_ENTRIES = 30_000_000  # of the states at all times, which the dense way holds at once
_STEADY_PHASE = 1e-9  # a drive that changes the phase by less over a panel is constant there

# The time of one application of G, in that of a multiplication in a large matrix product: Python's
# overhead, and the factor by which small and sparse products are slower.
_OVERHEAD, _SLOWER = 4e5, 5


def propagate(
    generator: Generator,
    varying: tuple[Varying, ...],
    state: State,
    times: Float[Array, " times"],
    tolerance: Float[Array, ""],
    differentiable: bool,
) -> Path:
    """From the time 0, until the last of `times`. The integrator errs by about `tolerance`."""
    fits = generator.size * len(times) <= _DENSE_ENTRIES
    if is_traced((generator, varying, state, times, tolerance)):
        if not varying and fits and generator.size <= _DENSE_TRACED:
            return _exponential(generator, state, times)
        return integrate(generator, varying, state, times, tolerance, differentiable)
    if generator.size > _DENSE and jax.default_backend() != "cpu":
        with jax.ensure_compile_time_eval():
            return on_host(integrate(generator, varying, state, times, tolerance, False))

    action, done, work, observed = Action(np, generator), 0, 0.0, []
    for start, end, constant in _stretches(generator, varying, times, fits):
        own = times[done : np.searchsorted(times, end, "right")]
        if constant is not None:
            fixed = generator._replace(system=generator.system + constant)
            path = _exponential(fixed, state, np.append(own, end) - start)
        else:
            first = 0.1 / generator.norm(np)
            with np.errstate(all="ignore"):
                path = integrate_on_host(
                    action, varying, state, (start, end), own, times[-1], tolerance, first
                )
        state, done, work = path.state, done + len(own), work + path.work
        observed.append(path.observed[: len(own)])
        if path.out_of_steps:
            observed.append(np.full((len(times) - done, *path.observed.shape[1:]), np.nan))
            break
    return Path(np.concatenate(observed), state, path.out_of_steps, work)


@numpy_or_compiled
def _exponential(xp: Any, generator: Generator, state: State, times: Any) -> Path:
    states = propagate_dense(xp, generator.dense(xp), state.ravel(), times)
    states = states.reshape(-1, *generator.shape)
    return Path(Action(xp, generator).observe(states), states[-1], xp.asarray(False))


def _stretches(
    generator: Generator, varying: tuple[Varying, ...], times: np.ndarray, fits: bool
) -> Iterator[tuple[float, float, Any]]:
    """Their start and end, and the constant drive where the exponential is quicker; else None."""
    time = 0.0
    if fits and generator.size <= _DENSE:
        for start, end, constant in _constant_stretches(varying, times[-1]):
            phase = (end - start) * (generator.norm(np) + np.abs(constant).max())
            stepping = 7 * (phase + 20) * (_OVERHEAD + _SLOWER * generator.operations())
            count = np.diff(np.searchsorted(times, [start, end]))[0]
            squaring = (np.log2(phase + 1) + 10) * generator.size**2 * (generator.size + count / 2)
            if squaring < stepping:
                if start > time:
                    yield time, start, None
                yield start, end, constant
                time = end
    if time < times[-1] or time == 0:
        yield time, times[-1], None


def _constant_stretches(varying: tuple[Varying, ...], duration: float) -> Iterator[tuple]:
    if not varying:
        yield 0.0, duration, np.zeros(())
        return
    edges = np.unique(np.concatenate([part.table.edges for part in varying]))
    widths, maps = np.diff(edges), np.concatenate([part.maps for part in varying])
    nodes = edges[:-1, None] + widths[:, None] * np.linspace(1e-9, 1 - 1e-9, 11)
    values = np.concatenate([part.table(nodes) for part in varying], axis=-1)
    sizes, middles = np.abs(maps).max(axis=(1, 2)), values[:, 5]
    flat = np.ptp(values, axis=1) @ sizes * widths < _STEADY_PHASE
    same = abs(np.diff(middles, axis=0)) @ sizes * duration < _STEADY_PHASE
    goes_on = np.pad(flat[1:] & flat[:-1] & same, 1)
    firsts, lasts = np.flatnonzero(flat & ~goes_on[:-1]), np.flatnonzero(flat & ~goes_on[1:])
    for first, last in zip(firsts, lasts, strict=True):
        yield edges[first], edges[last + 1], np.tensordot(middles[last], maps, 1)
