"""The energy of a coherent-state expansion.

Completing the square, with p_k = g_k/ω_k and λ_b = Σ_(k in b) g_k²/ω_k,

    H = H_S − Σ_b λ_b L_b² + Σ_k ω_k (b_k − p_k L_k)† (b_k − p_k L_k).

The physics can lie twelve digits under the polaron shift, so the shift is kept apart throughout.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .ansatz.coherent import overlaps
from .ansatz.expansion import Ansatz, Expansion, expand_on
from .models import Model, SpinBoson


class ShiftedHamiltonian(eqx.Module):
    """H + shift = system + Σ_k ω_k (b_k − p_k L_k)† (b_k − p_k L_k)."""

    system: Float[Array, "levels levels"]
    operators: Float[Array, "baths levels levels"]
    frequencies: Float[Array, " modes"]
    bare: Float[Array, " modes"]  # p_k
    shift: Float[Array, ""]
    bath_sizes: tuple[int, ...] = eqx.field(static=True)

    def per_mode(self, per_bath: Float[Array, "baths *rest"]) -> Float[Array, "*rest modes"]:
        parts = zip(per_bath, self.bath_sizes, strict=True)
        return jnp.concatenate(
            [jnp.broadcast_to(x[..., None], (*x.shape, n)) for x, n in parts], -1
        )

    def bare_polarons(self, vectors: Float[Array, "terms levels"]) -> Float[Array, "terms modes"]:
        """p_k ⟨v|L_k|v⟩: the displacements that the unit vectors v take without tunnelling."""
        return self.bare * self.per_mode(jnp.sum(vectors @ self.operators * vectors, axis=-1))

    def strain(
        self, vectors: Float[Array, "terms levels"], displacements: Float[Array, "terms modes"]
    ) -> Float[Array, "terms levels modes"]:
        """The system's vector in (b_k − p_k L_k)|v_n⟩|f_n⟩ = |(f_nk − p_k L_k) v_n⟩|f_n⟩."""
        relaxed = self.bare * self.per_mode(vectors @ self.operators)
        return vectors[:, :, None] * displacements[:, None, :] - relaxed


def matrix_elements(
    hamiltonian: ShiftedHamiltonian, bra: Expansion, ket: Expansion
) -> tuple[Float[Array, "n m"], Float[Array, "n m"]]:
    """H + shift and the overlap S, between the terms |v_n⟩|f_n⟩ of two expansions:

    H_nm = ⟨f_n|f_m⟩ [v_n·system v_m + Σ_k ω_k (f_nk − p_k L_k) v_n · (f_mk − p_k L_k) v_m]
    S_nm = ⟨f_n|f_m⟩ v_n·v_m
    """
    overlap = overlaps(bra.displacements, ket.displacements)
    left = hamiltonian.strain(bra.vectors, bra.displacements) * hamiltonian.frequencies
    right = hamiltonian.strain(ket.vectors, ket.displacements)
    elastic = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    system = bra.vectors @ hamiltonian.system @ ket.vectors.T
    return overlap * (system + elastic), overlap * (bra.vectors @ ket.vectors.T)


def shifted_energy(hamiltonian: ShiftedHamiltonian, state: Expansion) -> Float[Array, ""]:
    """⟨Ψ|H + shift|Ψ⟩ / ⟨Ψ|Ψ⟩ of an unfolded state."""
    energies, overlap = matrix_elements(hamiltonian, state, state)
    return state.weights @ energies @ state.weights / (state.weights @ overlap @ state.weights)


@eqx.filter_jit
def energy(state: Ansatz, model: Model) -> Float[Array, ""]:
    """⟨Ψ|H|Ψ⟩ / ⟨Ψ|Ψ⟩ of any trial state: an upper bound on the ground-state energy.

    >>> model = mp.SpinBoson(delta=0.0, bath=mp.Modes([1.0], [1.0]))
    >>> float(mp.energy(mp.MultiPolaron(weights=[1.0], displacements=[[0.5]]), model))
    -0.25
    """
    expansion = expand_on(state, model)
    hamiltonian = complete_square(model)
    return shifted_energy(hamiltonian, expansion) - hamiltonian.shift


def complete_square(model: Model) -> ShiftedHamiltonian:
    """The shift is the most that the baths can give: the top eigenvalue of Σ_b λ_b L_b²."""
    model = model._discretise()
    (system, operators), modes = model._matrices(), model.modes
    reorganisation = jnp.stack([bath.reorganisation_energy for bath in model.baths])
    if isinstance(model, SpinBoson):
        shift = reorganisation[0] / 4
    else:
        gain = jnp.tensordot(reorganisation, operators @ operators, axes=1)
        shift = _top_eigenvalue(gain)
        system += shift * jnp.eye(model.n_levels) - gain
    sizes = tuple(bath.n_modes for bath in model._modes_by_bath())
    bare = modes.couplings / modes.frequencies
    return ShiftedHamiltonian(system, operators, modes.frequencies, bare, shift, sizes)


def _top_eigenvalue(matrix: Float[Array, "levels levels"]) -> Float[Array, ""]:
    """Through perturbation theory, because `eigh` has no second derivative at a degeneracy."""
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(matrix))
    gaps = values[-1] - values
    apart = gaps > 1e-12 * values[-1]
    mixing = vectors.T @ matrix @ vectors[:, -1]
    top = vectors[:, -1] + vectors @ jnp.where(apart, mixing / jnp.where(apart, gaps, 1.0), 0.0)
    return top @ matrix @ top / (top @ top)
