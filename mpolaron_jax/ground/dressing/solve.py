"""Dressing a state, as one compiled program."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from ..._support.compiling import tuned_jit
from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion, unfold
from ...models.base import Model
from ...models.discrete import discretise, sanitise, switched_off
from ...numerics.flags import to_first_order, without_derivative
from ...numerics.implicit import minimiser, minimum
from ...numerics.lobpcg import lobpcg
from ...variational.energy import (
    ShiftedHamiltonian,
    complete_square,
    matrix_elements,
    rayleigh_quotient,
)
from ..measuring import finish
from .elements import Flat, Geometry, Operator
from .problem import DressedProblem, Polarons
from .subspace import effective_modes

# Derivatives converge later than averages, so a small problem goes on for some milliseconds.
_FREE_WORK, _MOST_FREE_STEPS = 6_000_000, 1500


@functools.partial(tuned_jit, static=("n_modes",), differentiated=True)
def dress_terms(
    terms: Expansion, model: Model, tolerance: Array, max_steps: Array, *, n_modes: int
) -> dict[str, Any]:
    """The fields of a `Dressed` that the linear problem determines."""
    model, valid = sanitise(model)
    discrete = discretise(model)
    hamiltonian = complete_square(discrete)
    # At zero strength the response lies in modes that carry no added bosons.
    bare = without_derivative(hamiltonian.bare, switched_off(model, discrete))
    terms = _tidied(jax.lax.stop_gradient(terms), discrete.system.dtype)
    bases = effective_modes(unfold(terms), jax.lax.stop_gradient(discrete), n_modes)
    polarons = Polarons(terms, _distinct(terms), bases)

    fixed = jax.lax.stop_gradient(hamiltonian)
    origin = rayleigh_quotient(fixed, unfold(terms))
    system = hamiltonian.system - origin * jnp.eye(discrete.n_levels)
    hamiltonian = dataclasses.replace(hamiltonian, system=system, bare=bare)
    geometry = polarons.geometry()
    problem = DressedProblem(
        polarons.hamiltonian(hamiltonian),
        geometry,
        polarons.active,
        *_energy_scales(jax.lax.stop_gradient(hamiltonian), terms),
    )
    state, converged, steps = _solve(jax.lax.stop_gradient(problem), terms, tolerance, max_steps)

    trusted = valid & converged
    penalty = jnp.sum(problem.penalties() * jnp.abs(state) ** 2)
    shifted = origin + (minimum(problem, state, trusted) - penalty)
    state = to_first_order(minimiser(problem, state, trusted), True)
    rho, occupations, displacements = _measure(polarons, geometry, state)
    extras = {"occupations": occupations, "mean_displacement": displacements, "steps": steps}
    return finish(rho, shifted, hamiltonian.shift, extras, valid, converged)


def _solve(
    problem: DressedProblem, terms: Expansion, tolerance: Array, max_steps: Array
) -> tuple[Flat, Bool[Array, ""], Array]:
    whitening = problem.whiten()
    weights = (terms.weights * problem.active)[:, None]
    start = jnp.pad(weights, [(0, 0), (0, whitening.shape[-1] - 1)])
    return lobpcg(
        problem.apply,
        lambda residual: whitening.step(whitening.gradient(residual.conj())),
        start,
        tolerance**2 * problem.scale,
        max_steps,
        min(_FREE_WORK // (problem.geometry.overlap.size * start.shape[1]), _MOST_FREE_STEPS),
    )


def _tidied(terms: Expansion, dtype: Any) -> Expansion:
    """With unit vectors, and all arrays of one type."""
    dtype = jnp.result_type(dtype, terms.weights, terms.displacements, terms.vectors)
    lengths = jnp.linalg.norm(terms.vectors, axis=1)
    vectors = terms.vectors / jnp.where(lengths > 0, lengths, 1.0)[:, None]
    weights, displacements = terms.weights * lengths, terms.displacements.astype(dtype)
    return Expansion(weights.astype(dtype), displacements, vectors.astype(dtype), terms.parity)


def _distinct(terms: Expansion) -> Bool[Array, " terms"]:
    """All but the empty copies that fill unused slots. Other empty terms take up a response."""
    overlap = overlaps(terms.displacements, terms.displacements)
    same = jnp.abs(terms.vectors.conj() @ terms.vectors.T * overlap) > 1 - 1e-12
    return (terms.weights != 0) | (jnp.diagonal(same) & ~jnp.tril(same, -1).any(axis=1))


def _energy_scales(
    hamiltonian: ShiftedHamiltonian, terms: Expansion
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """How far under the lowest bare polaron the state lies, and a floor under every energy."""
    polarons = Expansion(terms.weights, hamiltonian.bare_polarons(terms.vectors), terms.vectors)
    classical = jnp.diagonal(matrix_elements(hamiltonian, polarons, polarons)[0]).real
    levels = jnp.linalg.eigvalsh(hamiltonian.system)
    # Round-off, so that the scale is not zero where nothing tunnels.
    least = 1e-14 * jnp.max(jnp.abs(levels)) + 1e-24 * jnp.max(hamiltonian.frequencies)
    scale = jnp.abs(jnp.min(classical)) + least
    return scale, 2 * jnp.minimum(levels[0], 0.0) - scale


def _measure(
    polarons: Polarons, geometry: Geometry, state: Flat
) -> tuple[Inexact[Array, "levels levels"], Float[Array, " modes"], Float[Array, " modes"]]:
    """ρ, ⟨b†b⟩ and ⟨b + b†⟩/2: the gradient of ⟨O + Σ w b†b + Σ u (b + b†)/2⟩ by O, w and u."""
    terms, signs = polarons.terms, polarons.mode_signs()
    bra, ket = terms.displacements.conj(), unfold(terms).displacements
    overlap = geometry.overlap[..., None]

    def average(system: Array, w: Array, u: Array) -> Float[Array, ""]:
        # Only the part that keeps the parity has a mean, and only that acts on mirror images alike.
        if terms.parity is not None:
            system = (system + terms.parity.system @ system @ terms.parity.system) / 2
        u = u * (1 + signs) / 4
        scalar = (bra * w) @ ket.T + (bra @ u)[:, None] + ket @ u
        operator = Operator(
            polarons.system_elements(system) + geometry.overlap * scalar,
            overlap * polarons.project(w * ket + u),
            overlap * polarons.project(w * bra + u)[:, None],
            polarons.project_diagonal(w),
        )
        image, plain = geometry.apply(operator, state)
        return jnp.vdot(state, image).real / jnp.vdot(state, plain).real

    levels = terms.vectors.shape[1]
    nothing = jnp.zeros((levels, levels), state.dtype), 0 * signs, 0 * signs
    transposed, occupations, displacements = jax.grad(average, (0, 1, 2))(*nothing)
    return (transposed.T + transposed.conj()) / 2, occupations, displacements
