"""From a `State` to the fields of a `PolaronEvolution`."""

import dataclasses
import functools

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
from .ensemble import Launch, Members, Outcome
from .equations import Accuracy, Equation
from .obstacles import Obstacle, seen_in_values
from .preparation import equation_of
from .result import MOST_LEAKAGE, RunSettings, State
from .transport import relative_change

# The ridge ε_a for a tolerance of 1, as whose root it falls. Beyond `_FEW_TERMS` it falls further,
# or the lightest terms could not move. Round-off sets the floors of ε_a and ε_x.
_RIDGE, _FEW_TERMS, _LEAST_VECTOR_RIDGE, _LEAST_PATH_RIDGE = 1e-4, 32, 1e-8, 3e-15
_PATH_RIDGE = 0.3  # ε_x/ε_a. For a bath that takes under `_WEAK` bosons it falls in proportion.
_WEAK, _LEAST_WEAK = 0.1, 1e-7
# Of conjugate gradients. Up to 16 terms miss far more than four iterations do. Many more than
# twelve would amplify round-off, until the steps shrink to follow it.
_FEW_ITERATIONS, _ITERATIONS, _ROUGH_TERMS, _ROUGH_TOLERANCE = 4, 12, 16, 1e-3
# The errors of the steps add up. So they are tightened once the state turns by more radians.
_SHORT_RUN = 10.0


def propagate(
    model: Model,
    state: State,
    drive: Drive | None,
    elapsed: Float[Array, " times"],
    settings: RunSettings,
    valid: Bool[Array, ""],
    residual: Float[Array, ""],
) -> dict:
    """The fields of a `PolaronEvolution` that a run computes. `residual` is that of the start."""
    launch, level, valid = _launch(model, state, drive, elapsed, settings.tolerance, valid)
    outcome = simulate(launch, settings.max_steps)
    launch, residual = stop_gradient((launch, residual))
    return _fields(launch, outcome, state, level, valid, residual, n_samples=settings.n_samples)


@functools.partial(tuned_jit, differentiated=True)
def _launch(
    model: Model, state: State, drive: Drive | None, elapsed: Array, tolerance: Array, valid: Array
) -> tuple[Launch, Float[Array, ""], Bool[Array, ""]]:
    """What is evolved, the energy that was taken off its Hamiltonian, and whether it is valid."""
    equation = equation_of(model, state.baths, state.doubling, drive)
    valid &= True if drive is None else drive.valid
    elapsed = elapsed * valid
    # A common energy only turns the phase, which would cost steps.
    level = stop_gradient(_mean_level(equation, state.members))
    equation = _with_unit_operators(equation)
    system = equation.system - level * jnp.eye(len(equation.system))
    equation = eqx.tree_at(lambda e: e.system, equation, system)
    accuracy = _accuracy(*stop_gradient((equation, state.members, elapsed[-1], tolerance)))
    return Launch(equation, _normalised(state.members), elapsed, accuracy), level, valid


@functools.partial(tuned_jit, static=("n_samples",), differentiated=True)
def _fields(
    launch: Launch,
    outcome: Outcome,
    state: State,
    level: Array,
    valid: Array,
    residual: Array,
    n_samples: int,
) -> dict:
    equation, elapsed = launch.equation, launch.times
    reached, age = outcome.reached.min() * valid, state.age + elapsed[-1]
    residual += stop_gradient(outcome.averages.residual)
    leakage = equation.leakage(residual[-1], stop_gradient(age))
    leakage = jnp.where(reached == len(elapsed), leakage, jnp.nan)
    failures = {
        Status.INVALID_INPUT: ~valid,
        Status.STOPPED_EARLY: reached < len(elapsed),
        Status.NEEDS_MORE_MODES: ~state.baths.enough,
        Status.NEEDS_MORE_POLARONS: ~(leakage <= MOST_LEAKAGE),
    }
    status = jnp.select([*failures.values()], [x.value for x in failures], Status.CONVERGED.value)
    obstacles = outcome.obstacles | seen_in_values(equation, launch.members, elapsed[-1], leakage)
    trusted = (status == Status.CONVERGED.value) & (obstacles & Obstacle.LEAKAGE.value == 0)

    averages, doubling = outcome.averages, state.doubling
    series = {
        "density_matrix": outcome.density_matrices.sum(axis=0),
        "energy": averages.energy + level + state.energy,
        "occupations": doubling.added_occupations(averages.occupations) + state.occupations,
        "displacements": doubling.mean_displacements(averages.displacements),
        "residual": residual,
    }
    missing = jnp.where(jnp.arange(len(elapsed)) < reached, 0.0, jnp.nan)
    series = trusting(series, trusted)
    series = jax.tree.map(
        lambda x: (x.T + missing * (1 + 1j if jnp.iscomplexobj(x) else 1)).T, series
    )
    rho = stop_gradient(outcome.density_matrices) + missing[:, None, None]
    return series | {
        "sampling_error": _sampling_error(rho, n_samples),
        "leakage": leakage,
        "obstacles": obstacles,
        "status": status,
        "n_steps": outcome.n_steps.sum(),
        "state": dataclasses.replace(state, members=outcome.final, age=age),
    }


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


def _accuracy(equation: Equation, members: Members, duration: Array, tolerance: Array) -> Accuracy:
    n_terms = members.vectors.shape[1]
    weak = jnp.clip(equation.strengths(duration).sum() / _WEAK, _LEAST_WEAK, 1.0)
    ridge = _RIDGE * jnp.sqrt(tolerance) * min(1.0, (_FEW_TERMS / n_terms) ** 4)
    ridge = jnp.maximum(ridge, _LEAST_VECTOR_RIDGE)
    rough = (n_terms <= _ROUGH_TERMS) & (tolerance >= _ROUGH_TOLERANCE)
    return Accuracy(
        vector_ridge=ridge,
        path_ridge=jnp.maximum(_PATH_RIDGE * ridge * weak, _LEAST_PATH_RIDGE),
        iterations=jnp.where(rough, _FEW_ITERATIONS, _ITERATIONS),
        step_error=tolerance / 2,
        step_share=1 / jnp.maximum(_radians(equation, members, duration) / _SHORT_RUN, 1.0),
    )


def _radians(equation: Equation, members: Members, duration: Array) -> Float[Array, ""]:
    """About the angle by which the system, the baths' mean fields and the drive turn the state."""
    spreads, g = equation.spreads @ equation.in_bath, equation.couplings
    fields = jnp.sqrt(jnp.max(jnp.abs(members.offsets) ** 2 @ (spreads * g**2)))
    reorganisation = jnp.max(jnp.abs(equation.in_bath @ (spreads * g**2 / equation.frequencies)))
    angle = duration * (jnp.abs(equation.system).sum(axis=1).max() + fields + reorganisation / 4)
    if equation.drive is None:
        return angle
    return angle + jnp.diff(equation.drive.table.edges) @ equation.drive.norms.mean(axis=1)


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
