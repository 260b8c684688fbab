"""A run of moving polarons: its arguments are checked, its start is prepared, and it is evolved."""

import functools
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array

from ..._support.checks import count, is_traced, non_negative, positive, real, require, require_x64
from ..._support.compiling import tuned_jit
from ..._support.errors import ArgumentValueError
from ..._support.keys import seed_of
from ..._support.status import Status
from ...baths.parts import with_sampled_densities
from ...ground.result import Result
from ...models.base import Model, checked_model
from ...models.discrete import sanitise
from ..arguments import checked_state, checked_times
from ..drives import LEAST_PANELS, Drive, tabulate
from ..result import Evolution
from . import preparation
from .modes import MAX_MODES, needs_of
from .obstacles import Obstacle
from .preparation import Sizes, keeping_known
from .result import PolaronEvolution, RunSettings, State
from .running import propagate
from .starts import pure_states

MAX_POLARONS = 512
MAX_SAMPLES = 65_536
MAX_STEPS = 16_384
_STEPS_PER_PANEL = 12  # of a drive's table. A panel spans some radians, and a step a third of one.
TOLERANCE, LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-3, 1e-6, 0.1
_MOST_BYTES = 3 * 10**9  # for what a run keeps at its times. It needs about twice that.


def evolve(
    model: Model,
    initial: Any,
    times: Any,
    n_polarons: int | None = None,
    *,
    temperature: Any = 0.0,
    drive: Any = None,
    relaxed: int | None = None,
    displacement: Any = None,
    key: Any = None,
    n_samples: int | None = None,
    n_modes: int | None = None,
    horizon: Any = None,
    tolerance: Any = TOLERANCE,
    max_steps: int | None = None,
) -> PolaronEvolution:
    """`mp.evolve` of a model, which describes the arguments."""
    require_x64()
    checked_model(model)
    sizes = Sizes(
        None if n_polarons is None else count("n_polarons", n_polarons, MAX_POLARONS),
        None if n_modes is None else count("n_modes", n_modes, MAX_MODES, least=2),
        None if n_samples is None else _checked_samples(n_samples),
    )
    with keeping_known():
        earlier = initial if isinstance(initial, PolaronEvolution) else None
        if earlier is None and isinstance(initial, Evolution):
            raise TypeError(
                "initial is a run of an mp.OpenSystem, and only an mp.OpenSystem can continue it."
            )
        times, start = checked_times(times, earlier)
        temperature = non_negative("temperature", temperature)
        tolerance = real("tolerance", tolerance)
        require(
            "tolerance",
            tolerance,
            lambda x: (x >= LEAST_TOLERANCE) & (x <= _MOST_TOLERANCE),
            "from 1e-6 to 0.1",
        )
        horizon = 0.0 if horizon is None else positive("horizon", horizon)
        seed = seed_of(key)
        if isinstance(initial, Result | PolaronEvolution):
            _refuse_for_correlated(initial, temperature, relaxed, sizes, displacement, horizon)
        else:
            initial = pure_states(checked_state(initial, model.n_levels))
        if relaxed is not None:
            relaxed = count("relaxed", relaxed, model.n_levels - 1, least=0)
        cold = not is_traced(temperature) and temperature == 0
        sampled = with_sampled_densities(model)
        elapsed, warmth, duration, in_range = _sanitised(
            times, start, temperature, horizon, tolerance
        )
        table = tabulate(drive, model.n_levels, start, elapsed)
    samples = 0
    residual: Any = np.zeros(())
    warmth = warmth if earlier is None else earlier.temperature
    with keeping_known(sampled):
        safe, valid = _sanitised_model(sampled)
    with keeping_known(safe, table, duration, warmth, tolerance):
        needs = needs_of(*stop_gradient((safe, table, duration, warmth, tolerance)))
    if earlier is not None:
        with keeping_known():
            state, fits = preparation.from_run(model, earlier, needs)
        samples, temperature = earlier.n_samples, earlier.temperature
        residual = earlier.residual[-1]
    elif isinstance(initial, Result):
        with keeping_known():
            state, fits = preparation.from_ground_state(
                safe, initial, needs, displacement, sizes, seed
            )
        fits &= temperature == 0
    else:
        state, samples, fits = preparation.from_product(
            safe, initial, needs, None if cold else warmth, relaxed, displacement, sizes, seed
        )
    max_steps = _default_steps(len(times), table) if max_steps is None else max_steps
    settings = RunSettings(
        seed,
        tolerance,
        state.members.vectors.shape[1],
        samples,
        count("max_steps", max_steps, 10**8),
    )
    _require_room(len(times), state)
    fields = propagate(safe, state, table, elapsed, settings, valid & in_range & fits, residual)
    run = PolaronEvolution(
        times=times, model=model, temperature=temperature, settings=settings, **fields
    )
    _warn_of_no_derivative(run)
    return run


def _default_steps(n_times: int, drive: Drive | None) -> int:
    """A step ends on each time, and a known drive of many periods needs more for each panel."""
    if drive is None or is_traced(stop_gradient(drive.table.edges)):
        return MAX_STEPS + n_times
    return MAX_STEPS + n_times + _STEPS_PER_PANEL * (len(drive.table.powers) - LEAST_PANELS)


def _require_room(n_times: int, state: State) -> None:
    """A run keeps the terms of one member, and the density matrices of all, at every time."""
    n_members, n_terms, n_levels = state.members.vectors.shape
    n_modes = state.members.displacements.shape[-1]
    each = 16 * ((n_terms + 2) * (n_levels + n_modes) + n_members * n_levels**2)
    if n_times * each > _MOST_BYTES:
        raise ValueError(
            f"A run needs {n_times * each / 1e9:.1f} GB to keep {n_times:,} times. "
            f"Give at most {_MOST_BYTES // each:,}, and interpolate or continue the run: "
            "its steps adapt, so its accuracy does not depend on the times."
        )


def _warn_of_no_derivative(run: PolaronEvolution) -> None:
    """Under `jax.grad` without `jit` the values are known, so the reason can be given at once."""
    if is_traced(run.density_matrix) and not is_traced(held := stop_gradient(run)):
        leaks = held.obstacles is not None and held.obstacles & Obstacle.LEAKAGE.value
        if held.status != Status.CONVERGED.value or leaks:
            reasons = filter(None, (held.no_derivative, held.advice))
            warnings.warn("mp.evolve: " + " Status: ".join(reasons), stacklevel=4)


def _checked_samples(n_samples: Any) -> int:
    number = count("n_samples", n_samples, MAX_SAMPLES, least=0)
    if number % 2 or number == 2:
        raise ArgumentValueError(
            "n_samples",
            f"is {number}, but must be 0, or even and at least 4: samples come in "
            "mirrored pairs, whose scatter gives the error.",
        )
    return number


def _refuse_for_correlated(
    initial: Result | PolaronEvolution,
    temperature: Array,
    relaxed: Any,
    sizes: Sizes,
    displacement: Any,
    horizon: Any,
) -> None:
    known = not is_traced(temperature)
    given = {"temperature": known and temperature != 0, "relaxed": relaxed is not None}
    source = "A ground state already fixes the state of the baths"
    if isinstance(initial, PolaronEvolution):
        source = "A continued run keeps the baths, modes and terms of the earlier one"
        if known and not is_traced(initial.temperature):
            given["temperature"] &= temperature != initial.temperature
        given |= {
            "displacement": displacement is not None,
            "horizon": not isinstance(horizon, float),
            "n_modes": sizes.n_modes is not None,
            "n_polarons": sizes.n_polarons not in (None, initial.n_polarons),
            "n_samples": sizes.n_samples not in (None, initial.n_samples),
        }
    for name in (name for name, present in given.items() if present):
        raise ArgumentValueError("", f"{source}:", f"leave out ${name}.")


_sanitised_model = tuned_jit(sanitise, differentiated=True)


@functools.partial(tuned_jit, differentiated=True)
def _sanitised(
    times: Array, start: Array, temperature: Array, horizon: Array, tolerance: Array
) -> tuple[Array, Array, Array, Array]:
    """The constructors' checks for traced values, and harmless stand-ins where they fail."""
    elapsed = times - start
    valid = jnp.all(jnp.diff(times) > 0) & (elapsed[0] >= -1e-12 * jnp.abs(start))
    valid &= (
        jnp.isfinite(elapsed[-1] + temperature + horizon) & (temperature >= 0) & (tolerance > 0)
    )
    elapsed = jnp.where(valid, jnp.where(elapsed < 0, 0.0, elapsed), np.linspace(0, 1, len(times)))
    duration = jnp.maximum(elapsed[-1], jnp.where(valid, horizon, 0.0))
    return elapsed, jnp.where(valid, temperature, 0.0), duration, valid
