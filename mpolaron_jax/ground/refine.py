"""Refinement of any ansatz over its own parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from .._support.checks import count, require_x64
from .._support.compiling import filter_jit
from .._support.frozen import trainable
from .._support.keys import seed_of
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import carried_to, expand_on
from ..models.base import Model, checked_model
from ..models.discrete import discretise, sanitise, switched_off
from ..numerics.descent import Outcome
from ..numerics.flags import without_derivative
from ..numerics.implicit import minimiser, minimum
from ..variational.energy import complete_square
from ..variational.parameters import OwnParameters, Parameters
from .assembly import measure
from .ground_state import MAX_STEPS
from .restarts import report
from .result import Result
from .settings import SearchSettings

MAX_PARAMETERS = 4000


def refine(state: Ansatz | Result, model: Model, *, max_steps: int = MAX_STEPS) -> Result:
    """Minimise the energy over the floating-point arrays of any ansatz, from their present values.

    This is a local descent that keeps the form of the ansatz, and steps off saddles. For a global
    search use `mp.minimise`. To free every displacement, pass the state to `mp.ground_state` as
    `init`.

    Args:
        state: an `mp.Ansatz`, or a result for its state.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        max_steps: the most L-BFGS steps.

    Returns:
        An `mp.Result` whose `state` is of the same class. It differentiates with respect to the
        model, as that of `mp.ground_state` does.

    >>> model = mp.SpinBoson(delta=0.1, bath=mp.Modes([1.0], [0.1]))
    >>> result = mp.refine(mp.MultiPolaron(weights=[1.0], displacements=[[0.0]]), model)
    >>> round(float(result.state.displacements[0, 0]), 4)
    0.0455
    """
    require_x64()
    settings = SearchSettings(
        seed_of(None), None, "refine", 1, count("max_steps", max_steps, 10_000_000), False
    )
    start = state.state if isinstance(state, Result) else state
    fields = _refine(start, checked_model(model), jnp.asarray(settings.max_steps))
    return Result(model=model, settings=settings, **fields)


@filter_jit
def _refine(state: Ansatz, model: Model, max_steps: Array) -> dict[str, Any]:
    model, valid = sanitise(model)
    start, constants, rebuild = take_apart(state, model)
    discrete = discretise(model)
    problem = OwnParameters(discrete, complete_square(discrete), constants, rebuild)
    outcome = jax.lax.stop_gradient(problem).descend(start, max_steps)
    return conclude(model, problem, outcome, valid, outcome.point.energy[None], jnp.asarray(0))


def take_apart(
    state: Ansatz, model: Model
) -> tuple[Parameters, Any, Callable[[Parameters, Any], Ansatz]]:
    """A state's parameters as a vector, its other arrays, and the way to put it together again."""
    state = carried_to(state, model, strict=False)
    expand_on(state, discretise(model))
    parameters, rest = eqx.partition(state, trainable(state))
    constants, static = eqx.partition(rest, eqx.is_array)
    parameters, constants = jax.lax.stop_gradient((parameters, constants))
    vector, unravel = ravel_pytree(jax.tree.map(_as_reals, parameters))
    if not 1 <= vector.size <= MAX_PARAMETERS:
        raise ValueError(
            f"The state has {vector.size} parameters, but must have from 1 to {MAX_PARAMETERS}. "
            "Hold each as a floating-point array, such as jnp.array(0.1), not as a Python number."
        )
    is_complex = jax.tree.map(jnp.iscomplexobj, parameters)

    def rebuild(vector: Parameters, constants: Any) -> Ansatz:
        arrays = jax.tree.map(
            lambda c, x: x[0] + 1j * x[1] if c else x, is_complex, unravel(vector)
        )
        return eqx.combine(arrays, constants, static)

    return vector, constants, rebuild


def _as_reals(array: Array) -> Array:
    parts = jnp.stack([array.real, array.imag]) if jnp.iscomplexobj(array) else array
    return jnp.asarray(parts, dtype=float)


def conclude(
    model: Model,
    problem: OwnParameters,
    outcome: Outcome,
    valid: Bool[Array, ""],
    energies: Float[Array, " restarts"],
    winner: Array,
    tolerance: float = 0.0,
) -> dict[str, Any]:
    """The fields of a `Result` at the end of a descent, as functions of the model."""
    unknowns, trusted = outcome.point.position[:, 0], valid & outcome.at_minimum
    # There, a derivative by a strength of zero would magnify round-off by 1e15.
    free = jax.lax.stop_gradient(problem).displaces_freely(unknowns)
    bare = without_derivative(problem.hamiltonian.bare, free & switched_off(model, problem.model))
    problem = dataclasses.replace(
        problem, hamiltonian=dataclasses.replace(problem.hamiltonian, bare=bare)
    )
    shifted, shift = minimum(problem, unknowns, trusted), problem.hamiltonian.shift
    state = problem.state(minimiser(problem, unknowns, trusted))
    restarts = report(energies, winner, shifted, shift, tolerance * jnp.abs(shifted))
    return measure(problem.model, state, shifted, shift, restarts, valid, outcome)
