"""The global search for any ansatz."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from .._support.checks import count, is_traced, require_x64
from .._support.compiling import filter_jit, inside_jit
from .._support.keys import key_of, seed_of
from .._support.progress import scan_with_bar
from .._support.trees import take
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import expand_on
from ..models.base import Model, checked_model
from ..models.discrete import discretise, sanitise
from ..numerics.descent import Outcome
from ..numerics.restarts import Lowest, chunks_of, none_yet, run_chunk
from ..variational.energy import ShiftedHamiltonian, complete_square
from ..variational.parameters import OwnParameters, Parameters
from .ground_state import MAX_STEPS
from .refine import conclude, take_apart
from .restarts import MAX_RESTARTS, lowest
from .result import Result
from .settings import SearchSettings

# Most restarts are not refined, so they count as agreeing within this share of the shifted energy.
_AGREEMENT = 1e-4

# The default chunk holds arrays of about this many numbers.
_CHUNK_ENTRIES = 2**22

# Adam's first rate, and the decay of its mean squared gradient. That memory is short, because the
# gradient of a random start falls by many decades.
_RATE, _MEMORY = 0.2, 0.95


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
    progress: bool = True,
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
        progress: show progress bars on standard error, unless the call is being traced.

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
    settings = SearchSettings(seed_of(key), None, "minimise", 1, max_steps, False, restarts)
    plan = _Plan(
        make_state,
        checked_model(model),
        settings.seed,
        _adam(steps) if optimiser is None else optimiser,
        np.asarray(max_steps),
        restarts,
        steps,
        keep=min(count("n_refined", n_refined, MAX_RESTARTS), restarts),
        chunk_size=None if chunk_size is None else count("chunk_size", chunk_size, MAX_RESTARTS),
    )
    if is_traced(plan) or inside_jit():
        fields = _in_one_program(plan)
    else:
        fields = _search(plan, functools.partial(scan_with_bar, show=progress))
    return Result(model=model, settings=settings, **fields)


@functools.cache
def _adam(steps: int) -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(_RATE, steps), b2=_MEMORY, eps=1e-14)


class _Plan(NamedTuple):
    """The checked arguments of `minimise`."""

    make_state: Callable[[PRNGKeyArray], Ansatz]
    model: Model
    seed: UInt32[Any, "2"]
    optimiser: Any
    max_steps: Int[Any, ""]
    restarts: int
    steps: int
    keep: int
    chunk_size: int | None

    def draw(self, key: PRNGKeyArray) -> tuple[Parameters, Any]:
        model = jax.lax.stop_gradient(sanitise(self.model)[0])
        return take_apart(self.make_state(key), model)[:2]

    def problem(self) -> OwnParameters:
        """With the constants of one sample state."""
        model, sample = sanitise(self.model)[0], self.make_state(key_of(self.seed))
        if not isinstance(sample, Ansatz):
            kind = type(sample).__name__
            raise TypeError(f"make_state must return an mp.Ansatz, but gave {kind}.")
        discrete = discretise(model)
        return OwnParameters(discrete, complete_square(discrete), *take_apart(sample, model)[1:])


def _search(plan: _Plan, scan: Callable[..., Any]) -> dict[str, Any]:
    """`scan` is `jax.lax.scan` with a label in front. It may be a loop that shows progress."""
    kept, chunk_size = _begin(plan)
    chunks = chunks_of(plan.restarts, chunk_size)
    kept, values = scan("restarts", functools.partial(_descend, plan), kept, chunks)
    _, refined = scan("refining", lambda _, start: (None, _refine(plan, *start)), None, kept.places)
    return _conclude(plan, kept, values, refined)


@filter_jit
def _in_one_program(plan: _Plan) -> dict[str, Any]:
    return _search(plan, lambda _, *args: jax.lax.scan(*args))


@filter_jit
def _begin(plan: _Plan) -> tuple[Lowest, int]:
    """No restarts so far, and how many to run at once."""
    problem, key = plan.problem(), key_of(plan.seed)
    start = plan.draw(key)[0]
    terms, modes = expand_on(problem.state(start), problem.model).displacements.shape
    # A restart holds differences between terms on a block of modes, some copies of its
    # displacements, and the optimiser's copies of its parameters.
    entries = terms * (terms * min(modes, 1024) + 8 * modes) + 32 * len(start)
    return none_yet(plan.draw, key, plan.keep), plan.chunk_size or max(1, _CHUNK_ENTRIES // entries)


@filter_jit
def _descend(
    plan: _Plan, kept: Lowest, indices: Int[Array, " size"]
) -> tuple[Lowest, Float[Array, " size"]]:
    problem = jax.lax.stop_gradient(plan.problem())
    floor = _floor(problem.hamiltonian)

    def objective(parameters: Parameters, constants: Any) -> Float[Array, ""]:
        holding = dataclasses.replace(problem, constants=constants)
        return jnp.log(holding.evaluate(parameters[:, None]).energy - floor)

    key, sizes = key_of(plan.seed), {"restarts": plan.restarts, "steps": plan.steps}
    return run_chunk(objective, plan.draw, key, plan.optimiser, kept, indices, **sizes)


@filter_jit
def _refine(plan: _Plan, start: Parameters, constants: Any) -> Outcome:
    problem = dataclasses.replace(plan.problem(), constants=constants)
    return jax.lax.stop_gradient(problem).descend(start, plan.max_steps)


@filter_jit
def _conclude(
    plan: _Plan, kept: Lowest, values: Float[Array, "chunks size"], refined: Outcome
) -> dict[str, Any]:
    best = lowest(refined.point.energy, refined.at_minimum, jnp.abs(refined.point.energy))
    problem = dataclasses.replace(plan.problem(), constants=take(kept.places[1], best))
    floor = _floor(jax.lax.stop_gradient(problem.hamiltonian))
    energies = floor + jnp.exp(values.ravel()[: plan.restarts])
    energies = energies.at[kept.indices].set(refined.point.energy)
    steps = plan.restarts * plan.steps + jnp.sum(refined.steps)
    outcome = take(refined, best)._replace(steps=steps)
    model, valid = sanitise(plan.model)
    return conclude(model, problem, outcome, valid, energies, kept.indices[best], _AGREEMENT)


def _floor(hamiltonian: ShiftedHamiltonian) -> Float[Array, ""]:
    """Under every energy, by about the spread of the levels, and by more than round-off."""
    levels = jnp.linalg.eigvalsh(hamiltonian.system)
    margin = (levels[-1] - levels[0]) / 2 + 1e-12 * (hamiltonian.shift + jnp.abs(levels[0]))
    return levels[0] - margin - 1e-80 * jnp.max(hamiltonian.frequencies)
