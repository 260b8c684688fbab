"""The time-dependent variational principle for Ψ = Σ_n |v_n⟩|f_n⟩.

In the baths' interaction picture, H = H_S − Σ_b L_b (G_b*·b + G_b·b†) with G_k = g_k e^(iω_k t).
Write e_n(x) = x·(b† − f_n*)|f_n⟩ for the state that a move of f_n by x adds. Each term first
follows its own mean field, exactly:

    v̇_n = −i (H_S − Σ_b 2 Re(G_b*·f_n) L_b) v_n,        ḟ_n = i Σ_b ⟨L_b⟩_n G_b.

What is left of −iHΨ is R = i Σ_bn (L_b − ⟨L_b⟩_n) v_n e_n(G_b). The corrections a_n of v̇_n and x_n
of ḟ_n minimise

    ‖Σ_n [a_n |f_n⟩ + v_n e_n(x_n)] − R‖² + ε_a Σ_n |a_n|² + ε_x Σ_n |x_n|².

Only they are regularised, so a motion that the mean field holds is exact.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float, Int

from ...ansatz.coherent import overlaps
from ..drives import Drive
from .transport import Transport

_ROUND_OFF = 1e-13  # of what conjugate gradients have gained, under which they stop

Square = Complex[Array, "terms terms"]
Vectors = Complex[Array, "terms levels"]


class Terms(NamedTuple):
    """The state, with ∫ ‖(∂_t + iH)Ψ‖ dt and ∫ ‖R‖ dt so far; or the rates of all four."""

    vectors: Complex[Array, "*batch terms levels"]
    displacements: Complex[Array, "*batch terms modes"]
    residual: Float[Array, "*batch"]
    entangling: Float[Array, "*batch"]


class Accuracy(NamedTuple):
    """How closely the equations are solved."""

    vector_ridge: Float[Array, ""]  # ε_a
    path_ridge: Float[Array, ""]  # ε_x
    iterations: Int[Array, ""]  # of conjugate gradients
    step_error: Float[Array, ""]
    step_share: Float[Array, ""]  # of that, which a step of a long run may have


class HeldPaths(NamedTuple):
    """The x_n that a run found, and how they follow the baths' parameters."""

    corrections: Complex[Array, "terms modes"]
    transport: Transport


class Equation(eqx.Module):
    """H, in the frame in which every mode is displaced by `offset` at time 0.

    A large displacement that all terms share thus acts as the classical field that it is.
    """

    system: Complex[Array, "levels levels"]
    operators: Complex[Array, "baths levels levels"]
    frequencies: Float[Array, " modes"]
    couplings: Float[Array, " modes"]
    offset: Complex[Array, " modes"]
    drive: Drive | None
    bath_sizes: tuple[int, ...] = eqx.field(static=True)

    @property
    def in_bath(self) -> Float[np.ndarray, "baths modes"]:
        return np.repeat(np.eye(len(self.bath_sizes)), self.bath_sizes, axis=1)

    @property
    def spreads(self) -> Float[Array, " baths"]:
        """The squared norm of each L_b without its trace."""
        means = jnp.trace(self.operators, axis1=1, axis2=2) / len(self.system)
        return _squares(self.operators - means[:, None, None] * jnp.eye(len(self.system))).sum(-1)

    def strengths(self, duration: Float[Array, ""]) -> Float[Array, " baths"]:
        """About the number of bosons that a jump of the system gives each bath."""
        amplitudes = (self.couplings * duration) ** 2 / ((self.frequencies * duration) ** 2 + 1)
        return self.spreads * (self.in_bath @ amplitudes)

    def leakage(self, residual: Float[Array, ""], duration: Float[Array, ""]) -> Float[Array, ""]:
        """About the probability that has left the terms, by the golden rule.

        What they miss adds up coherently for a mean 1/ω of the baths.
        """
        weights = (self.spreads @ self.in_bath) * self.couplings**2 + 1e-300
        return (
            residual**2 * weights @ (1 / (jnp.abs(self.frequencies) * duration + 1)) / weights.sum()
        )

    def system_at(self, time: Float[Array, ""]) -> Complex[Array, "levels levels"]:
        return self.system if self.drive is None else self.system + self.drive(time)


def velocity(
    time: Float[Array, ""],
    terms: Terms,
    equation: Equation,
    accuracy: Accuracy,
    paths: HeldPaths | None = None,
) -> tuple[Terms, Complex[Array, "terms modes"]]:
    """The rate of change of the terms, and the x_n in it.

    The paths f_n(t) are chaotic, although Ψ is not. So a derivative gives the `paths`, and is that
    of the linear equation for the vectors in that moving basis.
    """
    v, f = terms.vectors, terms.displacements
    phases = jnp.exp(1j * equation.frequencies * time)
    coupling = equation.in_bath * (equation.couplings * phases)

    held = stop_gradient(v)
    means = jnp.sum(held.conj() * (held @ equation.operators.mT), axis=-1).real
    means /= _squares(held) + 1e-200
    coupled = v @ equation.operators.mT
    fluctuations = coupled - means[..., None] * v  # (L_b − ⟨L_b⟩_n) v_n
    along = coupling @ f.conj().T
    fields = 2 * (along + (coupling @ equation.offset.conj())[:, None]).real
    v_dot = -1j * (v @ equation.system_at(time).T - jnp.sum(fields[..., None] * coupled, axis=0))

    # ⟨f_n|R⟩ = Σ_m S_nm sources_nm
    overlap = overlaps(f, f)
    sources = 1j * jnp.einsum("bnm,bmi->nmi", along[:, :, None] - along[:, None], fluctuations)
    source = jnp.sum(overlap[..., None] * sources, axis=1)
    root = _inverse_root(*stop_gradient((overlap, accuracy.vector_ridge)))
    if paths is None:
        x, norms = _path_corrections(
            v, f, coupling, fluctuations, sources, source, overlap, root, accuracy
        )
    else:
        x = paths.transport.carried(
            paths.corrections, equation.frequencies, equation.couplings, time
        )
        norms = jnp.zeros(2)
    moved = f.conj() @ x.T
    v_dot += _solve(overlap, root, source - (overlap * (moved - jnp.diag(moved))) @ v)

    f_dot = 1j * means.T @ coupling + x
    # A normalised coherent state turns its phase as it moves.
    v_dot -= 1j * jnp.sum(f.conj() * f_dot, axis=1, keepdims=True).imag * v
    return Terms(v_dot, f_dot, *norms), x


def _path_corrections(
    v: Vectors,
    f: Complex[Array, "terms modes"],
    coupling: Complex[Array, "baths modes"],
    fluctuations: Complex[Array, "baths terms levels"],
    sources: Complex[Array, "terms terms levels"],
    source: Vectors,
    overlap: Square,
    root: Square,
    accuracy: Accuracy,
) -> tuple[Complex[Array, "terms modes"], Float[Array, "2"]]:
    """x, by conjugate gradients with the a_n eliminated; and the norms of what is missed, and of R.

    Each x_n is a combination of the f_m and the G_b. With many modes the iteration runs in an
    orthonormal frame of those, so that its cost does not grow with their number.
    """
    n = len(v)
    basis = jnp.concatenate([f - f[0], coupling])
    frame = None
    if basis.shape[1] > 2 * len(basis):
        frame, basis = (part.T for part in jnp.linalg.qr(basis.T))
    places = basis[:n]
    density = overlap * (v.conj() @ v.T)
    preconditioner = _inverse_root(density, accuracy.path_ridge)
    preconditioner = preconditioner.conj().T @ preconditioner
    weighted = _solve(overlap, root, source)

    def spread(weights: Square) -> Array:
        """Σ_m weights_nm (f_m − f_n)."""
        return (weights - jnp.diag(weights.sum(axis=1))) @ places

    along_places = overlap * (jnp.sum(v.conj()[:, None] * sources, axis=-1) - v.conj() @ weighted.T)
    direct = 1j * jnp.sum(v.conj()[:, None] * jnp.tensordot(overlap, fluctuations, (1, 1)), axis=-1)
    target = spread(along_places) + direct @ basis[n:]

    def iterate(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Beside the direction p goes (density + ε) p.
        x, rest, p, p_density, last_size, gained = state
        z = preconditioner @ rest
        size = _dot(rest, z)
        p, p_density = z + size / last_size * p, rest + size / last_size * p_density
        moved = places.conj() @ p.T
        moved -= jnp.diag(moved)
        a = _solve(overlap, root, (overlap * moved) @ v)
        image = p_density + spread(density * moved - overlap * (v.conj() @ a.T))
        curvature = _dot(image, p)
        useful = (size > _ROUND_OFF * gained + 1e-200) & (curvature > 0)
        step = jnp.where(useful, size / curvature, 0.0)
        gained, size = gained + step * size, jnp.where(useful, size, jnp.inf)
        return x + step * p, rest - step * image, p, p_density, size, gained

    zero = jnp.zeros_like(target)
    start = (zero, target, zero, zero, jnp.array(jnp.inf), jnp.zeros(()))
    x, *_, gained = jax.lax.fori_loop(0, accuracy.iterations, iterate, start)

    strengths = _squares(coupling)[:, None, None]
    whole = _dot(fluctuations, strengths * (overlap @ fluctuations))
    whole += _dot(sources.swapaxes(0, 1), overlap[..., None] * sources)
    squares = jnp.stack([whole - _dot(source, weighted) - gained, whole]) / density.sum().real
    return x if frame is None else x @ frame, jnp.sqrt(jnp.maximum(squares, 0.0))


def _inverse_root(matrix: Square, ridge: Float[Array, ""]) -> Square:
    """R with R†R = (matrix + ridge)⁻¹."""
    eye = jnp.eye(len(matrix), dtype=matrix.dtype)
    factor = jnp.linalg.cholesky(matrix + ridge * eye, symmetrize_input=False)
    return jax.scipy.linalg.solve_triangular(factor, eye, lower=True)


@jax.custom_jvp
def _solve(matrix: Square, root: Square, right: Vectors) -> Vectors:
    """(matrix + ridge)⁻¹ right, given the `_inverse_root`.

    One factor at a time: the round-off of their product would outweigh ε_x.
    """
    return root.conj().T @ (root @ right)


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, root, _), solution = primals, _solve(*primals)
    return solution, root.conj().T @ (root @ (tangents[2] - tangents[0] @ solution))


def _dot(a: Array, b: Array) -> Float[Array, ""]:
    return jnp.sum(a.real * b.real + a.imag * b.imag)


def _squares(rows: Array) -> Array:
    return jnp.sum(rows.real**2 + rows.imag**2, axis=-1)
