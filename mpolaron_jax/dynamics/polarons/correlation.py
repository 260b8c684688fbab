"""Correlation functions of a ground state, by moving polarons."""

import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Inexact

from ..._support.checks import is_traced, require_x64
from ...ansatz.expansion import Expansion, unfold
from ...ground.ground_state import ground_state
from ...ground.result import Result
from ...models.base import Model, checked_model
from ...models.matrices import square_matrix
from ...models.system_bath import SystemBath
from ..arguments import checked_delays
from .evolve import TOLERANCE, evolve
from .quench import check_fit

_AN_INSTANT = 1e-14  # of the duration


def correlation(
    model: Model,
    a: Any,
    b: Any,
    times: Any,
    n_polarons: int | None = None,
    *,
    ground: Result | None = None,
    key: Any = None,
    n_modes: int | None = None,
    tolerance: Any = TOLERANCE,
    max_steps: int | None = None,
) -> Complex[Array, " times"]:
    """`mp.correlation` of a model, which describes the arguments."""
    require_x64()
    n_levels = checked_model(model).n_levels
    if not isinstance(ground, Result | None):
        raise TypeError(f"ground must come from mp.ground_state, but is a {type(ground).__name__}.")
    with jax.ensure_compile_time_eval():
        a, b = square_matrix("a", a, n_levels), square_matrix("b", b, n_levels)
        given = checked_delays(times)
        # The run starts at 0, and its times must rise.
        times = jnp.append(
            0.0, given + (given == 0) * _AN_INSTANT * stop_gradient(given[-1] + 1e-50)
        )
        paired = side_by_side(model)
    ground = ground_state(model, key=key) if ground is None else ground
    check_fit(ground, model)

    state = unfold(ground.state.expand(ground.modes))
    size = stop_gradient(jnp.linalg.norm(b)) / np.sqrt(n_levels)
    size = jnp.where(size > 0, size, 1.0)
    vectors = jnp.hstack([state.vectors, state.vectors @ b.T / size])
    start = Expansion(state.weights, state.displacements, vectors)
    initial = dataclasses.replace(ground, state=start, model=side_by_side(ground.model))
    options = {"key": key, "n_modes": n_modes, "tolerance": tolerance, "max_steps": max_steps}
    run = evolve(paired, initial, times, n_polarons, **options)

    for name, report in (("ground state", ground), ("run", run)):
        if not is_traced(report.status) and not report.converged:
            advice = stop_gradient(report).advice
            warnings.warn(f"The {name} of mp.correlation failed: {advice}", stacklevel=3)
    values = size * between_halves(run.density_matrix[1:], a)
    return values + jnp.where(ground.converged & run.converged, 0.0, jnp.nan * (1 + 1j))


def side_by_side(model: Model) -> SystemBath:
    """Two copies of the system's levels on the same baths. A state of it is a pair (Ψ, Φ)."""
    couplings = zip((jnp.kron(jnp.eye(2), x) for x in model.operators), model.baths, strict=True)
    return SystemBath(jnp.kron(jnp.eye(2), model.hamiltonian), list(couplings))


def between_halves(
    rho: Complex[Array, "times both both"], operator: Inexact[Array, "levels levels"]
) -> Complex[Array, " times"]:
    """⟨Ψ|operator|Φ⟩ / ⟨Ψ|Ψ⟩, from the density matrices of a run of `side_by_side`."""
    n = len(operator)
    norms = jnp.trace(rho[:, :n, :n], axis1=1, axis2=2).real
    return jnp.sum(rho[:, n:, :n] * operator.T, axis=(1, 2)) / norms
