"""From a `State` to an `Evolution`."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from ..._support.compiling import tuned_jit
from ..._support.status import Status
from ...ansatz.coherent import overlaps
from ...models.base import Model
from ..drives import Drive
from ..result import PAULI
from .derivative import simulate, trusting
from .ensemble import Launch, Members
from .equations import Accuracy, Equation
from .preparation import equation_of
from .result import RunSettings, State
from .transport import relative_change


def _propagate(
    model: Model,
    state: State,
    drive: Drive | None,
    elapsed: Float[Array, " times"],
    settings: RunSettings,
    valid: Bool[Array, ""],
) -> dict:
    """The fields of an `Evolution` that a run computes."""
    equation = equation_of(model, state.baths, state.doubling, drive)
    valid &= True if drive is None else drive.valid
    elapsed = elapsed * valid
    # A common energy only turns the phase, which would cost steps.
    level = stop_gradient(_mean_level(equation, state.members))
    equation = _with_unit_operators(equation)
    system = equation.system - level * jnp.eye(len(equation.system))
    equation = eqx.tree_at(lambda e: e.system, equation, system)
    n_terms = state.members.vectors.shape[1]
    accuracy = _accuracy(equation, n_terms, stop_gradient(elapsed[-1]), settings.tolerance)
    launch = Launch(equation, _normalised(state.members), elapsed, accuracy)
    outcome = simulate(launch, settings.max_steps)

    reached = outcome.reached.min() * valid
    status = jnp.select(
        [~valid, reached < len(elapsed), ~state.baths.enough],
        [Status.INVALID_INPUT.value, Status.STOPPED_EARLY.value, Status.NEEDS_MORE_MODES.value],
        Status.CONVERGED.value,
    )
    averages, doubling = outcome.averages, state.doubling
    series = {
        "density_matrix": outcome.density_matrices.sum(axis=0),
        "energy": averages.energy + level + state.energy,
        "occupations": doubling.added_occupations(averages.occupations) + state.occupations,
        "displacements": doubling.mean_displacements(averages.displacements),
        "residual": stop_gradient(averages.residual),
    }
    missing = jnp.where(jnp.arange(len(elapsed)) < reached, 0.0, jnp.nan)
    series = trusting(series, status == Status.CONVERGED.value)
    series = jax.tree.map(
        lambda x: (x.T + missing * (1 + 1j if jnp.iscomplexobj(x) else 1)).T, series
    )
    rho = stop_gradient(outcome.density_matrices) + missing[:, None, None]
    return series | {
        "sampling_error": _sampling_error(rho, settings.n_samples),
        "leakage": stop_gradient(equation.leakage(series["residual"][-1], elapsed[-1])),
        "status": status,
        "n_steps": outcome.n_steps.sum(),
        "state": dataclasses.replace(state, members=outcome.final, age=state.age + elapsed[-1]),
    }


propagate = tuned_jit(_propagate, differentiated=True)


def _mean_level(equation: Equation, members: Members) -> Float[Array, ""]:
    vectors = members.vectors.reshape(-1, len(equation.system))
    return (jnp.vdot(vectors, vectors @ equation.system.T) / jnp.vdot(vectors, vectors)).real


def _normalised(members: Members) -> Members:
    def norm(vectors: Array, f: Array) -> Array:
        return jnp.sqrt(jnp.vdot(vectors, overlaps(f, f) @ vectors).real)

    norms = jax.lax.map(lambda pair: norm(*pair), stop_gradient(members[:2]))
    return members._replace(vectors=members.vectors / norms[:, None, None])


def _with_unit_operators(equation: Equation) -> Equation:
    """The same H, with any change in the size of an L_b moved to its couplings.

    There the derivative follows it best.
    """
    factors = 1 + relative_change(equation.spreads) / 2
    operators = equation.operators / factors[:, None, None]
    couplings = equation.couplings * (factors @ equation.in_bath)
    return eqx.tree_at(lambda e: (e.operators, e.couplings), equation, (operators, couplings))


def _accuracy(equation: Equation, n_terms: int, duration: Array, tolerance: Array) -> Accuracy:
    """The ridges must not hold light terms still: those of a weak bath, or the last of many."""
    weak = jnp.clip(10 * stop_gradient(equation).strengths(duration).sum(), 1e-7, 1.0)
    tolerance = stop_gradient(tolerance)
    ridge = 1e-4 * jnp.sqrt(tolerance) * min(1.0, (32 / n_terms) ** 4)
    # Round-off sets the floors.
    ridge = jnp.maximum(ridge, 1e-8)
    return Accuracy(
        vector_ridge=ridge,
        path_ridge=jnp.maximum(0.3 * ridge * weak, 3e-15),
        # Few terms miss far more than four iterations do. Many more than twelve would amplify
        # round-off, until the steps shrink to follow it.
        iterations=jnp.where((n_terms <= 16) & (tolerance >= 1e-3), 4, 12),
        step_error=tolerance / 2,
    )


def _sampling_error(
    rho: Complex[Array, "members times levels levels"], n_samples: int
) -> dict[str, Float[Array, ""]]:
    """From the scatter of the mirrored pairs."""
    n_pairs = max(n_samples // 2, 1)
    pairs = n_pairs * rho.reshape(n_pairs, -1, *rho.shape[1:]).sum(axis=1)
    samples = {"density_matrix": pairs}
    if rho.shape[-1] == 2:
        samples |= {name: jnp.sum(pairs * x.T, axis=(-2, -1)).real for name, x in PAULI.items()}
    scale = 1 / np.sqrt(max(n_pairs - 1, 1))
    return {name: scale * jnp.nanmax(jnp.std(x, axis=0)) for name, x in samples.items()}
