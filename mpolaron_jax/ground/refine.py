"""Refinement of any ansatz over its own parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from .._support.checks import count, require_x64
from .._support.keys import seed_of
from .._support.trees import blank
from ..ansatz.expansion import Ansatz, expand_on
from ..models.base import Model, checked_model
from ..models.discrete import DiscreteModel, discretise, sanitise
from ..numerics.descent import final_limits, minimise
from ..numerics.implicit import Problem, minimiser, minimum
from ..numerics.pencil import guarded, quadratic
from ..numerics.whitening import Whitening
from ..variational.energy import (
    ShiftedHamiltonian,
    complete_square,
    matrix_elements,
    rayleigh_quotient,
)
from .assembly import measure
from .ground_state import MAX_STEPS
from .result import Result, Settings

MAX_PARAMETERS = 4000
# Directions with a smaller scaled curvature than this, such as the state's norm, are left alone.
_FLAT = 1e-11

Parameters = Float[Array, " parameters"]


def refine(state: Ansatz, model: Model, *, max_steps: int = MAX_STEPS) -> Result:
    """Minimise the energy over the floating-point arrays of any ansatz, from their present values.

    This is a local descent that keeps the form of the ansatz. To free every displacement instead,
    pass the state to `mp.ground_state` as `init`. The result differentiates with respect to the
    model, as that of `mp.ground_state` does.

    >>> model = mp.SpinBoson(delta=0.1, bath=mp.Modes([1.0], [0.1]))
    >>> result = mp.refine(mp.MultiPolaron(weights=[1.0], displacements=[[0.0]]), model)
    >>> round(float(result.state.displacements[0, 0]), 4)
    0.0455
    """
    require_x64()
    settings = Settings(
        seed_of(None), None, "refine", 1, count("max_steps", max_steps, 10_000_000), False
    )
    fields = _refine(state, checked_model(model), jnp.asarray(settings.max_steps))
    return Result(model=model, settings=settings, **fields)


class _Point(NamedTuple):
    position: Float[Array, "parameters 1"]
    energy: Float[Array, ""]
    noise: Float[Array, ""]


class _OwnParameters(Problem):
    model: DiscreteModel
    hamiltonian: ShiftedHamiltonian
    rebuild: Callable[[Parameters], Ansatz] = eqx.field(static=True)

    def energy(self, unknowns: Parameters) -> Float[Array, ""]:
        return rayleigh_quotient(self.hamiltonian, expand_on(self.rebuild(unknowns), self.model))

    def evaluate(self, position: Float[Array, "parameters 1"]) -> _Point:
        state = expand_on(self.rebuild(position[:, 0]), self.model)
        energies, overlap = matrix_elements(self.hamiltonian, state, state)
        norm = quadratic(state.weights, overlap)
        energy = quadratic(state.weights, energies) / norm
        energy, noise = guarded(energy, state.weights / jnp.sqrt(norm), energies, overlap)
        return _Point(position, jnp.where(jnp.isfinite(energy), energy, jnp.inf), noise)

    def whiten(self, unknowns: Parameters) -> Whitening:
        """From the whole Hessian, since nothing is known of its structure."""
        hessian = jax.hessian(self.energy)(unknowns)
        diagonal = jnp.abs(jnp.diag(hessian))
        # A parameter that does nothing has a curvature of round-off, which must not be scaled up.
        units = jnp.sqrt(
            diagonal
            + 1e-12 * jnp.abs(self.energy(unknowns)) / (unknowns**2 + 1e-30) * (unknowns != 0)
        )
        units = jnp.where(units > 0, units, 1.0)
        values, vectors = jnp.linalg.eigh(hessian / units / units[:, None])
        scales = jnp.where(jnp.abs(values) > _FLAT, jnp.abs(values) ** -0.5, 0.0)
        moving = jnp.any(hessian != 0, axis=1)
        basis = vectors * (moving / units)[:, None]
        return Whitening(basis[None], (vectors.T * units)[None], scales[None, :, None])

    def chart(self, unknowns: Parameters) -> tuple[Callable[[Any], Any], Any]:
        whitening = self.whiten(unknowns)
        return lambda y: whitening.step(y)[:, 0], jnp.zeros_like(unknowns)


@eqx.filter_jit
def _refine(state: Ansatz, model: Model, max_steps: Array) -> dict[str, Any]:
    model, valid = sanitise(model)
    discrete = discretise(model)
    expand_on(state, discrete)
    arrays, rest = eqx.partition(state, eqx.is_inexact_array)
    start, unravel = ravel_pytree(jax.lax.stop_gradient(arrays))
    if not 1 <= start.size <= MAX_PARAMETERS:
        raise ValueError(
            f"state has {start.size} parameters, but refine takes from 1 to {MAX_PARAMETERS}. "
            "Hold each as a floating-point array, such as jnp.array(0.1), not as a Python number."
        )
    problem = _OwnParameters(
        discrete, complete_square(discrete), lambda x: eqx.combine(unravel(x), rest)
    )
    unknowns, stationary = _descend(jax.lax.stop_gradient(problem), start, max_steps)
    trusted = valid & stationary
    shifted = minimum(problem, unknowns, trusted)
    refined = problem.rebuild(minimiser(problem, unknowns, trusted))
    return measure(discrete, refined, shifted, problem.hamiltonian.shift, valid, stationary)


def _descend(
    problem: _OwnParameters, start: Parameters, max_steps: Array
) -> tuple[Parameters, Bool[Array, ""]]:
    point, stationary, _ = minimise(
        lambda position, *_: problem.evaluate(position),
        lambda point: problem.whiten(point.position[:, 0]),
        blank(problem.evaluate, start[:, None])._replace(
            position=start[:, None], energy=jnp.asarray(jnp.inf)
        ),
        final_limits(max_steps),
        problem.hamiltonian.shift + jnp.max(jnp.abs(problem.hamiltonian.system)),
    )
    return point.position[:, 0], stationary
