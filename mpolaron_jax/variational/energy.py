"""The energy of a coherent-state expansion.

For the spin-boson model and the state Ψ = Σ_n C_n (|↑⟩|f_n⟩ − |↓⟩|−f_n⟩), it is the paper's

         Σ_nm C_n C_m [⟨f_n|f_m⟩ Σ_k (ω_k f_nk f_mk − g_k (f_nk + f_mk)/2) − (Δ/2) ⟨f_n|−f_m⟩]
    E = ──────────────────────────────────────────────────────────────────────────────────────
                                   Σ_nm C_n C_m ⟨f_n|f_m⟩

with ⟨f|f′⟩ = exp(−Σ_k (f_k − f′_k)²/2). The code has this for any system and any terms |v_n⟩|f_n⟩,
real or complex, after completing the square. With p_k = g_k/ω_k and λ_b = Σ_(k in b) g_k²/ω_k,

    H = H_S − Σ_b λ_b L_b² + Σ_k ω_k (b_k − p_k L_k)† (b_k − p_k L_k).

The physics can lie twelve digits under the polaron shift, so the shift is kept apart throughout.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._support.compiling import filter_jit
from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Ansatz, Expansion
from ..ansatz.reading import read, takes_results
from ..models.base import Model
from ..models.discrete import DiscreteModel
from ..numerics.products import product

# Eigenvalues within this share of the top one count as equal to it.
_DEGENERATE = 1e-12

Vectors = Inexact[Array, "terms levels"]


class ShiftedHamiltonian(eqx.Module):
    """H + shift = system + Σ_k ω_k (b_k − p_k L_k)† (b_k − p_k L_k)."""

    system: Inexact[Array, "levels levels"]
    operators: Inexact[Array, "baths levels levels"]
    frequencies: Float[Array, " modes"]
    bare: Float[Array, " modes"]  # p_k
    shift: Float[Array, ""]
    bath_sizes: tuple[int, ...] = eqx.field(static=True)
    # A promise that every system vector is a unit eigenvector of each L_b, so that r = 0.
    aligned: bool = eqx.field(static=True, default=False)

    def per_mode(self, per_bath: Float[Array, "baths *rest"]) -> Float[Array, "*rest modes"]:
        parts = zip(per_bath, self.bath_sizes, strict=True)
        return jnp.concatenate(
            [jnp.broadcast_to(x[..., None], (*x.shape, n)) for x, n in parts], -1
        )

    def bare_polarons(self, vectors: Vectors) -> Float[Array, "terms modes"]:
        """p_k ⟨L_b⟩: the displacements that the vectors v take without tunnelling."""
        return self.bare * self.per_mode(self.means(vectors))

    def fluctuations(self, vectors: Vectors) -> Inexact[Array, "baths terms levels"]:
        """r_b = (L_b − ⟨L_b⟩) v, which is zero where v is an eigenvector of L_b."""
        return product(vectors, self.operators.mT) - self.means(vectors)[..., None] * vectors

    def means(self, vectors: Vectors) -> Float[Array, "baths terms"]:
        """⟨L_b⟩ in each vector."""
        means = jnp.sum(product(vectors, self.operators.mT) * vectors.conj(), axis=-1).real
        if self.aligned:
            return means
        norms = jnp.sum(vectors * vectors.conj(), axis=-1).real
        return means / jnp.where(norms > 0, norms, 1.0)


def matrix_elements(
    hamiltonian: ShiftedHamiltonian, bra: Expansion, ket: Expansion
) -> tuple[Inexact[Array, "n m"], Inexact[Array, "n m"]]:
    """H + shift and the overlap S, between the terms |v_n⟩|f_n⟩ of two expansions:

    H_nm = ⟨f_n|f_m⟩ [v_n·system v_m + Σ_k ω_k (d_nk v_n − p_k r_nb)·(d_mk v_m − p_k r_mb)]
    S_nm = ⟨f_n|f_m⟩ v_n·v_m

    Here d = f − p⟨L⟩ is the distance from the bare polaron, and r = (L − ⟨L⟩) v is 0 for one spin.
    Each dot conjugates what stands on its left.
    """
    overlap = overlaps(bra.displacements, ket.displacements)
    left, right = (t.displacements - hamiltonian.bare_polarons(t.vectors) for t in (bra, ket))
    parallel = product(bra.vectors.conj(), ket.vectors.T)
    energies = product(product(bra.vectors.conj(), hamiltonian.system), ket.vectors.T)
    energies += parallel * product(left.conj() * hamiltonian.frequencies, right.T)
    if not hamiltonian.aligned:
        energies += _fluctuation_terms(hamiltonian, bra.vectors, left, ket.vectors, right, parallel)
    return overlap * energies, overlap * parallel


def _fluctuation_terms(
    hamiltonian: ShiftedHamiltonian,
    v_bra: Inexact[Array, "n levels"],
    d_bra: Inexact[Array, "n modes"],
    v_ket: Inexact[Array, "m levels"],
    d_ket: Inexact[Array, "m modes"],
    parallel: Inexact[Array, "n m"],
) -> Inexact[Array, "n m"]:
    """The terms of `matrix_elements` that hold r. With a_b = Σ_(k in b) g_k d_k, they are

        Σ_b [λ_b r_nb·r_mb − (a_nb v_n)·r_mb − r_nb·(a_mb v_m)].

    In the last two, r is written out as L v − ⟨L⟩ v. Then no pair n, m needs a sum over both baths
    and levels, which would take most of the time in a large aggregate.
    """
    in_bath = hamiltonian.per_mode(jnp.eye(len(hamiltonian.bath_sizes)))
    g = in_bath * hamiltonian.frequencies * hamiltonian.bare

    def factors(v: Array, d: Array) -> tuple[Array, Array, Array, Array]:
        a = product(g, d.T)
        pushed = jnp.sum(a[..., None] * product(v, hamiltonian.operators.mT), axis=0)  # Σ a_b L_b v
        return hamiltonian.fluctuations(v), pushed, a, hamiltonian.means(v)

    r_bra, pushed_bra, a_bra, means_bra = factors(v_bra, d_bra)
    r_ket, pushed_ket, a_ket, means_ket = factors(v_ket, d_ket)
    reorganisation = product(g, hamiltonian.bare)[:, None, None]
    constant = jnp.einsum("bni,bmi->nm", reorganisation * r_bra.conj(), r_ket)
    by_operators = jnp.hstack([pushed_bra, v_bra]).conj() @ jnp.hstack([v_ket, pushed_ket]).T
    by_means = product(jnp.vstack([a_bra.conj(), means_bra]).T, jnp.vstack([means_ket, a_ket]))
    return constant - by_operators + parallel * by_means


def rayleigh_quotient(hamiltonian: ShiftedHamiltonian, state: Expansion) -> Float[Array, ""]:
    """⟨Ψ|H + shift|Ψ⟩ / ⟨Ψ|Ψ⟩ of an unfolded state."""
    energies, overlap = matrix_elements(hamiltonian, state, state)
    bra, ket = state.weights.conj(), state.weights
    return (bra @ energies @ ket).real / (bra @ overlap @ ket).real


@takes_results
@filter_jit
def energy(state: Ansatz, model: Model) -> Float[Array, ""]:
    """⟨Ψ|H|Ψ⟩ / ⟨Ψ|Ψ⟩ of any trial state: an upper bound on the ground-state energy.

    Args:
        state: any ansatz, or a result, which brings its own model.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        The energy.

    >>> model = mp.SpinBoson(delta=0.0, bath=mp.Modes([1.0], [1.0]))
    >>> float(mp.energy(mp.MultiPolaron(weights=[1.0], displacements=[[0.5]]), model))
    -0.25
    """
    terms, discrete = read(state, model)
    hamiltonian = complete_square(discrete)
    return rayleigh_quotient(hamiltonian, terms) - hamiltonian.shift


@takes_results
@filter_jit
def shifted_energy(state: Ansatz, model: Model) -> Float[Array, ""]:
    """The energy measured from the bare polaron, E + Σ g²/(4ω) for a spin, with all its digits.

    It can lie twelve digits under `mp.energy`, so this is the loss for a loop of your own.

    Args:
        state, model: as for `mp.energy`.

    Returns:
        The shifted energy.

    >>> model = mp.SpinBoson(delta=1e-20, bath=mp.Modes([1.0], [1.0]))
    >>> state = mp.MultiPolaron(weights=[1.0], displacements=[[0.5]])
    >>> f"{mp.shifted_energy(state, model):.4e}"
    '-3.0327e-21'
    """
    terms, discrete = read(state, model)
    return rayleigh_quotient(complete_square(discrete), terms)


def complete_square(model: DiscreteModel) -> ShiftedHamiltonian:
    """The shift is the most that the baths can give: the top eigenvalue of Σ_b λ_b L_b²."""
    system, operators, modes = model.system, model.operators, model.modes
    reorganisation = model.reorganisation_energies
    if model.symmetry.one_spin:
        shift = reorganisation[0] / 4
    else:
        gain = jnp.tensordot(reorganisation, operators @ operators, axes=1)
        shift = _top_eigenvalue(gain)
        system += shift * jnp.eye(model.n_levels) - gain
    bare = modes.couplings / modes.frequencies
    return ShiftedHamiltonian(system, operators, modes.frequencies, bare, shift, model.bath_sizes)


def _top_eigenvalue(matrix: Inexact[Array, "levels levels"]) -> Float[Array, ""]:
    """Through perturbation theory, because `eigh` has no second derivative at a degeneracy."""
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(matrix))
    gaps = values[-1] - values
    apart = gaps > _DEGENERATE * values[-1]
    mixing = vectors.conj().T @ matrix @ vectors[:, -1]
    top = vectors[:, -1] + vectors @ jnp.where(apart, mixing / jnp.where(apart, gaps, 1.0), 0.0)
    return (top.conj() @ matrix @ top).real / (top.conj() @ top).real
