"""The global search for any ansatz."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from .._support.checks import count, require_x64
from .._support.compiling import filter_jit
from .._support.keys import key_of, seed_of
from .._support.trees import take
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import expand_on
from ..models.base import Model, checked_model
from ..models.discrete import discretise, sanitise
from ..numerics.restarts import run_restarts
from ..variational.energy import ShiftedHamiltonian, complete_square
from ..variational.parameters import OwnParameters, Parameters
from .ground_state import MAX_STEPS
from .refine import conclude, take_apart
from .restarts import MAX_RESTARTS, lowest
from .result import Result
from .settings import Settings

# Most restarts are not refined, so they count as agreeing within this share of the shifted energy.
_AGREEMENT = 1e-4

# The default chunk holds arrays of about this many numbers.
_CHUNK_ENTRIES = 2**22


def minimise(
    make_state: Callable[[PRNGKeyArray], Ansatz],
    model: Model,
    restarts: int = 64,
    *,
    optimiser: Any = None,
    key: Any = None,
    steps: int = 400,
    n_refined: int = 4,
    chunk_size: int | None = None,
    max_steps: int = MAX_STEPS,
) -> Result:
    """Minimise the energy of any ansatz, from many random starts.

    Every restart descends with an optax optimiser, under `jax.vmap`. The lowest few are then
    refined as by `mp.refine`. It compiles once for each `make_state` and `optimiser`.

    Args:
        make_state: takes a JAX random key and returns an `mp.Ansatz`. It is traced.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        restarts: how many starts to draw.
        optimiser: any of optax. By default Adam, with a rate that falls from 0.2, which suits
            parameters of order one. It sees ln(E − floor) with a floor under every energy, so its
            rate does not depend on the unit.
        key: a JAX random key, or an integer seed. The default is fixed.
        steps: of the optimiser, for each restart.
        n_refined: how many of the lowest restarts to refine.
        chunk_size: the restarts that run at once. The default keeps to some hundred megabytes.
        max_steps: the most L-BFGS steps in each refinement.

    Returns:
        An `mp.Result` with the lowest state, of your own class, and every restart's energy in
        `restarts`. It differentiates with respect to the model, as that of `mp.ground_state` does.
    """
    require_x64()
    if not callable(make_state):
        raise TypeError(
            "make_state must be a function from a random key to a state. To start from one given "
            "state, use mp.refine(state, model)."
        )
    if optimiser is not None and not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise TypeError("optimiser must be one of optax, such as optax.adam(0.1).")
    restarts = count("restarts", restarts, MAX_RESTARTS)
    steps = count("steps", steps, 10_000_000)
    max_steps = count("max_steps", max_steps, 10_000_000)
    settings = Settings(seed_of(key), None, "minimise", 1, max_steps, False, restarts)
    fields = _minimise(
        make_state,
        checked_model(model),
        settings.seed,
        jnp.asarray(max_steps),
        _adam(steps) if optimiser is None else optimiser,
        restarts=restarts,
        steps=steps,
        keep=min(count("n_refined", n_refined, MAX_RESTARTS), restarts),
        chunk_size=None if chunk_size is None else count("chunk_size", chunk_size, MAX_RESTARTS),
    )
    return Result(model=model, settings=settings, **fields)


@functools.cache
def _adam(steps: int) -> Any:
    import optax

    # A short memory, because the gradient of a random start falls by many decades.
    return optax.adam(optax.cosine_decay_schedule(0.2, steps), b2=0.95, eps=1e-14)


@filter_jit
def _minimise(
    make_state: Callable[[PRNGKeyArray], Ansatz],
    model: Model,
    seed: UInt32[Any, "2"],
    max_steps: Array,
    optimiser: Any,
    *,
    chunk_size: int | None,
    **sizes: int,
) -> dict[str, Any]:
    model, valid = sanitise(model)
    key, discrete = key_of(seed), discretise(model)
    sample = make_state(key)
    if not isinstance(sample, Ansatz):
        raise TypeError(f"make_state must return an mp.Ansatz, but gave {type(sample).__name__}.")
    start, constants, rebuild = take_apart(sample, model)
    problem = OwnParameters(discrete, complete_square(discrete), constants, rebuild)
    fixed = jax.lax.stop_gradient(problem)
    floor = _floor(fixed.hamiltonian)

    def holding(constants: Any) -> OwnParameters:
        return dataclasses.replace(fixed, constants=constants)

    def objective(parameters: Parameters, constants: Any) -> Float[Array, ""]:
        return jnp.log(holding(constants).evaluate(parameters[:, None]).energy - floor)

    def draw(key: PRNGKeyArray) -> tuple[Parameters, Any]:
        return take_apart(make_state(key), jax.lax.stop_gradient(model))[:2]

    terms, modes = expand_on(sample, discrete).displacements.shape
    entries = terms * (terms * min(modes, 1024) + 8 * modes) + 32 * len(start)
    chunk_size = chunk_size or max(1, _CHUNK_ENTRIES // entries)
    values, chosen, starts = run_restarts(
        objective, draw, key, optimiser, chunk_size=chunk_size, **sizes
    )
    refined = jax.lax.map(lambda start: holding(start[1]).descend(start[0], max_steps), starts)

    best = lowest(refined.point.energy, refined.at_minimum, jnp.abs(refined.point.energy))
    energies = (floor + jnp.exp(values)).at[chosen].set(refined.point.energy)
    steps = sizes["restarts"] * sizes["steps"] + jnp.sum(refined.steps)
    problem = dataclasses.replace(problem, constants=take(starts[1], best))
    outcome = take(refined, best)._replace(steps=steps)
    return conclude(model, problem, outcome, valid, energies, chosen[best], _AGREEMENT)


def _floor(hamiltonian: ShiftedHamiltonian) -> Float[Array, ""]:
    levels = jnp.linalg.eigvalsh(hamiltonian.system)
    margin = (levels[-1] - levels[0]) / 2 + 1e-12 * (hamiltonian.shift + jnp.abs(levels[0]))
    return levels[0] - margin - 1e-80 * jnp.max(hamiltonian.frequencies)
