"""The tangent space at a minimum, with derivatives for which the state follows the Hamiltonian.

The search is not differentiated. Its gradient g vanishes for every parameter, so the state moves
by the solution x of A x + B x* = −dg, with the dense matrices that the spectrum needs anyway.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion, system_density_matrix
from ...variational.energy import ShiftedHamiltonian
from ...variational.tangent import Tangent, energy_gradient, tangent_space

# Tikhonov regularisation, as a share of the diagonal of A. Redundant polarons leave directions that
# cost less than this, where round-off would decide the step. With 1e-9, the derivatives of the
# Rabi model's higher lines are visibly held back.
_DAMPING = 1e-12

_EMPTY = 1e-20  # a level with a smaller population is no part of the state
_ROUND_OFF = 1e-15  # of a diagonal entry of A, as a share of the largest


def _about(hamiltonian: ShiftedHamiltonian, state: Expansion) -> tuple[Tangent, Expansion]:
    overlap = overlaps(state.displacements, state.displacements)
    overlap *= state.vectors.conj() @ state.vectors.T
    weights = state.weights * jax.lax.rsqrt((state.weights.conj() @ overlap @ state.weights).real)
    state = Expansion(weights, state.displacements, state.vectors)
    return tangent_space(hamiltonian, state), state


@jax.custom_jvp
def at_minimum(hamiltonian: ShiftedHamiltonian, state: Expansion) -> tuple[Tangent, Expansion]:
    """The tangent space and the normalised state. Any derivative that `state` brings is ignored."""
    return _about(hamiltonian, state)


@at_minimum.defjvp
def _at_minimum_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    hamiltonian, state = primals

    def with_state(weights: Array, displacements: Array) -> Expansion:
        return Expansion(weights, displacements, state.vectors)

    point = hamiltonian, state.weights, state.displacements
    value, change = jax.linearize(lambda h, *moved: _about(h, with_state(*moved)), *point)
    # The first guess, which the damped directions keep: displacements grow with their g/ω.
    guess = tangents[0].bare * _per_bare(hamiltonian, state)
    drive = jax.jvp(
        lambda h, *moved: energy_gradient(h, with_state(*moved)),
        point,
        (tangents[0], jnp.zeros_like(state.weights), guess),
    )[1]
    d_weights, d_displacements = _newton_step(value[0], state, drive)
    return value, change(tangents[0], d_weights, guess + d_displacements)


def _per_bare(hamiltonian: ShiftedHamiltonian, state: Expansion) -> Inexact[Array, "terms modes"]:
    """f_nk/p_k, within the size of the coupling operator: for a faint mode it is round-off."""
    most = hamiltonian.per_mode(jnp.linalg.norm(hamiltonian.operators, axis=(1, 2)))
    bare, f = hamiltonian.bare, state.displacements
    return f * jnp.sign(bare) / jnp.maximum(jnp.abs(bare), jnp.abs(f) / (most + 1e-100) + 1e-100)


def _newton_step(
    tangent: Tangent, state: Expansion, drive: Inexact[Array, " size"]
) -> tuple[Array, Array]:
    """The changes of the weights and of the displacements that cancel a change of the gradient."""
    weights, f, vectors = state.weights, state.displacements, state.vectors
    # A displacement moves by x/C. Damping that, and not x, keeps the light terms of a level still.
    rho = system_density_matrix(state)
    populations = jnp.abs(jnp.sum(vectors.conj() @ rho * vectors, axis=1)) + _EMPTY
    reach = jnp.broadcast_to(jax.lax.rsqrt(populations)[:, None], f.shape)
    units = jnp.pad(weights[:, None] * reach, [(0, 0), (1, 0)], constant_values=1).ravel()
    step = -_damped_solve(tangent, drive, units).reshape(len(f), -1)
    d_weights, d_f = step[:, 0], step[:, 1:] * reach
    if jnp.iscomplexobj(step):
        # The directions are ∂/∂Re f. Along Im f, a normalised coherent state has a further term.
        d_weights -= 1j * weights * jnp.sum(f * d_f.imag, axis=1)
    return d_weights, d_f


def static_response(tangent: Tangent, force: Inexact[Array, " size"]) -> Float[Array, ""]:
    """∂⟨O⟩/∂h under H − h O. It comes out too small if the damping holds back a physical motion."""
    return 2 * jnp.vdot(force, _damped_solve(tangent, force, jnp.ones(len(force)))).real


def _damped_solve(tangent: Tangent, force: Array, units: Array) -> Inexact[Array, " size"]:
    """The y for which x = `units` y solves A x + B x* = `force`."""
    diagonal = jnp.abs(jnp.diagonal(tangent.normal))
    # A spare copy of a term that is the whole state costs no energy, and needs no change.
    scale = jnp.where(diagonal > _ROUND_OFF * diagonal.max(), jax.lax.rsqrt(diagonal), 0.0)
    left = scale * units.conj()
    a = left[:, None] * tangent.normal * left.conj()
    b, force = left[:, None] * tangent.anomalous * left, left * force
    is_real = not (jnp.iscomplexobj(a) or jnp.iscomplexobj(force))
    if is_real:
        hessian = a + b
    else:
        hessian = jnp.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])
        force = jnp.concatenate([force.real, force.imag])
    # An imaginary shift damps curvatures of either sign alike.
    y = jnp.linalg.solve(hessian + 1j * _DAMPING * jnp.eye(len(hessian)), force + 0j).real
    return scale * (y if is_real else jax.lax.complex(*y.reshape(2, -1)))
