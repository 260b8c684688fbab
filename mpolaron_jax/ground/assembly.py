"""From a minimum to a result that is a differentiable function of the model."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._support.compiling import tuned_jit
from .._support.trees import stack, take
from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Ansatz, Expansion, system_density_matrix, unfold
from ..ansatz.polarons import MultiPolaron
from ..models.base import Model
from ..models.discrete import DiscreteModel, discretise, sanitise
from ..numerics.descent import Outcome
from ..numerics.flags import to_first_order, without_derivative
from ..numerics.implicit import minimiser, minimum, sharpened
from ..variational.problem import FreePolarons
from .measuring import finish
from .restarts import Restarts, lowest, report
from .search.preparation import WayBack, restore
from .search.run import Found
from .search.slots import as_ansatz, hamiltonian_of, make_space

# Searches agree if they differ by less than this share of what tunnelling has gained.
_AGREEMENT = 1e-6


@functools.partial(tuned_jit, static=("n_polarons",), differentiated=True)
def assemble(model: Model, way: WayBack, searches: Found, *, n_polarons: int) -> dict[str, Any]:
    """The fields of a `Result` from one search, or from the lowest of several."""
    if jnp.ndim(searches.steps) == 0:
        searches = stack([searches])
    energies = searches.point.energy
    winner = lowest(energies, searches.at_minimum, jnp.abs(energies))
    found = take(searches, winner)._replace(steps=jnp.sum(searches.steps))
    model, valid = sanitise(model)
    discrete = discretise(model)
    # Where a spin's two states are degenerate, only a change of its bath leaves them so.
    spin = discrete.symmetry.one_spin
    system = without_derivative(discrete.system, found.degenerate & spin)
    hamiltonian = hamiltonian_of(dataclasses.replace(discrete, system=system))
    fixed = jax.lax.stop_gradient(hamiltonian)
    frame, weights, displacements, active, faint = restore(
        fixed, way, found.sector, found.point, found.faint, n_polarons
    )
    space = make_space(hamiltonian, frame, n_polarons)
    problem = FreePolarons(space, active, faint)
    unknowns = sharpened(problem, (weights, displacements))
    trusted = valid & found.at_minimum & (~found.degenerate | spin)
    shifted = space.zero + minimum(problem, unknowns, trusted)

    weights, displacements = minimiser(problem, unknowns, trusted)
    # On a faint level, the response is that of a linear basis.
    weights = to_first_order(weights, jnp.any(faint & active))
    whole = unfold(Expansion(weights, displacements, space.vectors, space.parity))
    # Mirror images, if there are any, hold as much of the norm as the terms themselves.
    overlap = overlaps(displacements, whole.displacements) * (
        space.vectors.conj() @ whole.vectors.T
    )
    weights /= jnp.sqrt(
        (weights.conj() @ overlap @ whole.weights).real * len(whole.weights) / len(weights)
    )
    state = as_ansatz(
        discrete,
        Expansion(weights, displacements, space.vectors, space.parity, anchor=discrete.anchor),
    )
    tolerance = _AGREEMENT * jnp.abs(found.point.energy) + 10 * found.point.noise
    restarts = report(energies, winner, shifted, hamiltonian.shift, tolerance)
    return measure(discrete, state, shifted, hamiltonian.shift, restarts, valid, found)


def measure(
    model: DiscreteModel,
    state: Ansatz,
    shifted: Float[Array, ""],
    shift: Float[Array, ""],
    restarts: Restarts,
    valid: Bool[Array, ""],
    outcome: Outcome | Found,
) -> dict[str, Any]:
    rho = system_density_matrix(state.expand(model.modes))
    if isinstance(state, MultiPolaron):
        rho = (rho + rho[::-1, ::-1]) / 2  # so that ⟨σz⟩ is 0, and not round-off
    restarts = dataclasses.replace(restarts, agreeing=restarts.agreeing * valid)
    others = {"state": state, "modes": model.modes, "restarts": restarts, "steps": outcome.steps}
    return finish(rho, shifted, shift, others, valid, outcome.at_minimum)
