"""The energy variance, as the squared norm of the residual (H − E)|Ψ⟩."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._support.compiling import filter_jit
from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import read, takes_results
from ..models.base import Model
from ..variational.energy import complete_square, rayleigh_quotient
from .pairs import normalise


@takes_results
@filter_jit
def variance(state: Ansatz, model: Model) -> Float[Array, ""]:
    """⟨(H − E)²⟩ with E = ⟨H⟩: zero for an eigenstate. Its cost is linear in the number of modes.

    The polaron shift and E are taken off before squaring, so round-off is set by the tunnelling
    and bias, about 1e-16 (Δ Σ|C|)², and not by E². For a spectral density this is the variance
    on `model.modes`, which is a quadrature of the continuum's.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.

    Returns:
        A number, in the square of the unit of energy.

    >>> model = mp.SpinBoson(delta=0.0, bath=mp.Modes([1.0], [1.0]))
    >>> round(float(mp.variance(mp.MultiPolaron([1.0], [[0.0]]), model)), 12)
    0.25
    """
    terms, discrete = read(state, model)
    terms, hamiltonian = normalise(terms), complete_square(discrete)
    f, vectors = terms.displacements, terms.vectors

    # With w_nk = ω_k (f_nk − p_k L_k) v_n,
    #     (H − E)|v_n⟩|f_n⟩ = [(system − E) v_n + Σ_k (b_k† − p_k L_k) w_nk] |f_n⟩.
    # Against ⟨f_m|, b_k† is f_mk*, which makes the bracket a vector r_nm. With b b† = b† b + 1,
    #     ‖(H − E)Ψ‖² = Σ_nm C_n* C_m ⟨f_n|f_m⟩ [r_nm·r_mn + Σ_k w_nk·w_mk].
    along = vectors[..., None] * (f - hamiltonian.bare_polarons(vectors))[:, None]
    across = hamiltonian.bare * hamiltonian.per_mode(hamiltonian.fluctuations(vectors))
    w = hamiltonian.frequencies * (along - across)
    bare_by_bath = hamiltonian.bare * hamiltonian.per_mode(jnp.eye(len(hamiltonian.operators)))
    relaxed = jnp.einsum("bij,njb->ni", hamiltonian.operators, w @ bare_by_bath.T)
    system = vectors @ hamiltonian.system.T - rayleigh_quotient(hamiltonian, terms) * vectors
    r = system[:, None] + (jnp.einsum("nik,mk->nmi", w, f.conj()) - relaxed[:, None])
    squares = jnp.sum(r.conj() * r.swapaxes(0, 1), axis=-1) + jnp.einsum("nik,mik->nm", w.conj(), w)
    total = (terms.weights.conj() @ (overlaps(f, f) * squares) @ terms.weights).real
    return jnp.where(total < 0, 0.0, total)
