"""A run of moving polarons: its arguments are checked, its start is prepared, and it is evolved."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._support.checks import count, is_traced, non_negative, positive, real, require, require_x64
from ..._support.keys import key_of, seed_of
from ...ground.result import Result
from ...models.base import Model, checked_model
from ...models.discrete import sanitise
from ..arguments import checked_state, checked_times
from ..drives import tabulate
from ..result import Evolution
from . import preparation
from .modes import MAX_MODES, needs_of
from .preparation import Sizes
from .result import PolaronEvolution, RunSettings
from .running import propagate
from .starts import pure_states

MAX_POLARONS = 512
MAX_SAMPLES = 65_536
MAX_STEPS = 16_384
TOLERANCE = 1e-3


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
    # What is known stays known under jit, so that it can be checked and can set sizes.
    with jax.ensure_compile_time_eval():
        earlier = initial if isinstance(initial, PolaronEvolution) else None
        if earlier is None and isinstance(initial, Evolution):
            raise TypeError(
                "initial is a run of an mp.OpenSystem, and only an mp.OpenSystem can continue it."
            )
        times, start = checked_times(times, earlier)
        temperature = non_negative("temperature", temperature)
        tolerance = real("tolerance", tolerance)
        require("tolerance", tolerance, lambda x: (x >= 1e-6) & (x <= 0.1), "from 1e-6 to 0.1")
        horizon = 0.0 if horizon is None else positive("horizon", horizon)
        seed = seed_of(key)
        if isinstance(initial, Result | PolaronEvolution):
            _refuse_for_correlated(initial, temperature, relaxed, sizes, displacement, horizon)
        else:
            initial = pure_states(checked_state(initial, model.n_levels))
        if relaxed is not None:
            relaxed = count("relaxed", relaxed, model.n_levels - 1, least=0)
        cold = not is_traced(temperature) and temperature == 0
        safe, elapsed, warmth, duration, valid = _sanitised(
            model, times, start, temperature, horizon, tolerance
        )
        table = tabulate(drive, model.n_levels, start, elapsed)
        needs = needs_of(safe, table, duration, warmth, tolerance)
        samples = 0
        if earlier is not None:
            state, fits = preparation.from_run(model, earlier, elapsed)
            samples, temperature = earlier.n_samples, earlier.temperature
        elif isinstance(initial, Result):
            state, fits = preparation.from_ground_state(
                safe, initial, needs, displacement, sizes, key_of(seed)
            )
            fits &= temperature == 0
        else:
            state, samples, fits = preparation.from_product(
                safe,
                initial,
                needs,
                None if cold else warmth,
                relaxed,
                displacement,
                sizes,
                key_of(seed),
            )
    max_steps = MAX_STEPS + len(times) if max_steps is None else max_steps
    settings = RunSettings(
        seed,
        tolerance,
        state.members.vectors.shape[1],
        samples,
        count("max_steps", max_steps, 10**8),
    )
    fields = propagate(safe, state, table, elapsed, settings, valid & fits)
    return PolaronEvolution(
        times=times, model=model, temperature=temperature, settings=settings, **fields
    )


def _checked_samples(n_samples: Any) -> int:
    number = count("n_samples", n_samples, MAX_SAMPLES, least=0)
    if number % 2 or number == 2:
        raise ValueError(
            f"n_samples is {number}, but must be 0, or even and at least 4: samples come in "
            "mirrored pairs, whose scatter gives the error."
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
        raise ValueError(f"{source}: leave out {name}.")


@jax.jit
def _sanitised(
    model: Model, times: Array, start: Array, temperature: Array, horizon: Array, tolerance: Array
) -> tuple[Model, Array, Array, Array, Array]:
    """The constructors' checks for traced values, and harmless stand-ins where they fail."""
    model, valid = sanitise(model)
    elapsed = times - start
    valid &= jnp.all(jnp.diff(times) > 0) & (elapsed[0] >= -1e-12 * jnp.abs(start))
    valid &= (
        jnp.isfinite(elapsed[-1] + temperature + horizon) & (temperature >= 0) & (tolerance > 0)
    )
    elapsed = jnp.where(valid, jnp.where(elapsed < 0, 0.0, elapsed), np.linspace(0, 1, len(times)))
    duration = jnp.maximum(elapsed[-1], jnp.where(valid, horizon, 0.0))
    return model, elapsed, jnp.where(valid, temperature, 0.0), duration, valid
