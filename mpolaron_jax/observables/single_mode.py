"""The reduced state of the system and one mode, in Fock space and in phase space."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from .._support.checks import count, real
from .._support.compiling import filter_jit
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import takes_results
from ..models.base import Model
from .pairs import checked_mode, checked_operator, normalised, overlaps_without, system_elements

# Beyond this, exp(−f²/2) underflows for displacements that the basis could still hold.
_MAX_FOCK = 1000


@takes_results
def mode_density_matrix(
    state: Ansatz, model: Model, mode: int, *, n_fock: int = 20
) -> Inexact[Array, "size size"]:
    """The density matrix of the system and one mode, in the basis |i⟩ ⊗ |l⟩ at i × n_fock + l.

    Every entry is exact, and the matrix is not rescaled: its trace falls short of 1 by the
    probability of `n_fock` or more bosons.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        mode: an index into `model.modes`.
        n_fock: the number of Fock states, l = 0 … n_fock − 1.

    Returns:
        A Hermitian matrix with levels × `n_fock` rows.
    """
    size = count("n_fock", n_fock, most=_MAX_FOCK)
    return _mode_density_matrix(state, model, checked_mode(mode, model), size)


@takes_results
def wigner(
    state: Ansatz, model: Model, mode: int, x: Any, p: Any, *, operator: Any = None
) -> Float[Array, "p x"]:
    """One mode's Wigner function W(x, p), with b = (x + ip)/√2 and ∫ W dx dp = 1.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        mode: an index into `model.modes`.
        x, p: the grid's two axes. A displacement f lies at x = √2 f.
        operator: a matrix O on the system, to get the function of Tr_system(O ρ), whose integral
            is ⟨O⟩. `np.diag([1, 0])` projects on spin up.

    Returns:
        W, indexed `[p, x]`.
    """
    operator = None if operator is None else checked_operator(operator, model)
    grid = real("x", x, ndim=1), real("p", p, ndim=1)
    return _wigner(state, model, checked_mode(mode, model), *grid, operator)


@filter_jit
def _mode_density_matrix(state: Ansatz, model: Model, mode: Any, n_fock: int) -> Array:
    terms = normalised(state, model)
    fock = _fock_amplitudes(terms.displacements[:, mode], jnp.arange(1, n_fock + 1))
    kets = jnp.einsum("n,ni,ln->iln", terms.weights, terms.vectors, fock).reshape(-1, fock.shape[1])
    return kets @ overlaps_without(terms, mode).T @ kets.conj().T


def _fock_amplitudes(f: Inexact[Array, " terms"], bosons: Int[Array, " l"]) -> Array:
    """⟨l|f⟩ = exp(−|f|²/2) f^l/√l! by recurrence: f^l overflows, and ln f fails at f = 0."""

    def add_boson(amplitude: Array, number: Array) -> tuple[Array, Array]:
        return amplitude * f / jnp.sqrt(number), amplitude

    return jax.lax.scan(add_boson, jnp.exp(-f * f.conj() / 2), bosons.astype(float))[1]


@filter_jit
def _wigner(
    state: Ansatz, model: Model, mode: Any, x: Array, p: Array, operator: Array | None
) -> Array:
    # |b⟩⟨a| has a Gaussian midway between a and b, with fringes across the line that joins them.
    terms = normalised(state, model)
    weights = system_elements(terms, operator) * overlaps_without(terms, mode)
    ket = jnp.sqrt(2.0) * terms.displacements[:, mode]
    bra = ket[:, None]
    weights = (weights * jnp.exp(0.5j * (bra.conj() * ket).imag)).ravel()
    middle, apart = (bra + ket).reshape(-1, 1) / 2, (ket - bra).reshape(-1, 1)
    x, p = x - middle.real, p - middle.imag
    along_x, along_p = jnp.exp(x * (1j * apart.imag - x)), jnp.exp(-p * (1j * apart.real + p))
    return ((weights * along_p.T) @ along_x).real / jnp.pi
