"""From a minimum to a result that is a differentiable function of the model."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._support.compiling import tuned_jit
from .._support.status import Status
from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Ansatz, Expansion, system_density_matrix, unfold
from ..ansatz.polarons import MultiPolaron
from ..models.base import Model
from ..models.discrete import DiscreteModel, discretise, sanitise
from ..numerics.implicit import minimiser, minimum
from ..variational.problem import FreePolarons
from .search.preparation import WayBack, restore
from .search.run import Found
from .search.slots import as_ansatz, hamiltonian_of, make_space


@functools.partial(tuned_jit, static=("n_polarons",), differentiated=True)
def assemble(model: Model, way: WayBack, found: Found, *, n_polarons: int) -> dict[str, Any]:
    """The fields of a `Result` that the solve determines."""
    model, valid = sanitise(model)
    discrete = discretise(model)
    hamiltonian = hamiltonian_of(discrete)
    fixed = jax.lax.stop_gradient(hamiltonian)
    frame, weights, displacements, active = restore(
        fixed, way, found.sector, found.point, n_polarons
    )
    space = make_space(hamiltonian, frame, n_polarons)
    problem, unknowns = FreePolarons(space, active), (weights, displacements)
    trusted = valid & found.stationary
    shifted = space.zero + minimum(problem, unknowns, trusted)

    weights, displacements = minimiser(problem, unknowns, trusted)
    whole = unfold(Expansion(weights, displacements, space.vectors, space.parity))
    # Mirror images, if there are any, hold as much of the norm as the terms themselves.
    overlap = overlaps(displacements, whole.displacements) * (space.vectors @ whole.vectors.T)
    weights /= jnp.sqrt(weights @ overlap @ whole.weights * len(whole.weights) / len(weights))
    state = as_ansatz(discrete, Expansion(weights, displacements, space.vectors, space.parity))
    return measure(discrete, state, shifted, hamiltonian.shift, valid, found.stationary)


def measure(
    model: DiscreteModel,
    state: Ansatz,
    shifted: Float[Array, ""],
    shift: Float[Array, ""],
    valid: Bool[Array, ""],
    stationary: Bool[Array, ""],
) -> dict[str, Any]:
    rho = system_density_matrix(state.expand(model.modes))
    if isinstance(state, MultiPolaron):
        rho = (rho + rho[::-1, ::-1]) / 2  # so that ⟨σz⟩ is 0, and not round-off
    spin = model.n_levels == 2
    fields = {
        "energy": shifted - shift,
        "shifted_energy": shifted,
        "sigma_x": 2 * rho[0, 1] if spin else None,
        "sigma_z": rho[0, 0] - rho[1, 1] if spin else None,
        "density_matrix": rho,
        "state": state,
        "modes": model.modes,
    }
    void = jnp.where(valid, 0.0, jnp.nan)
    fields = jax.tree.map(lambda x: x + void if eqx.is_inexact_array(x) else x, fields)
    reached = jnp.where(stationary, Status.CONVERGED.value, Status.NOT_STATIONARY.value)
    return {**fields, "status": jnp.where(valid, reached, Status.INVALID_INPUT.value).astype(int)}
