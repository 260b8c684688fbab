"""The small oscillations of the time-dependent variational principle about a minimum.

They solve [[A, B], [B*, A*]] (X, Y) = E (G X, −G* Y), with X†G X − Y†G* Y = 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float, Inexact

from ...variational.tangent import Tangent

# Energies that are closer than this share of their size have no derivatives of their own.
_DEGENERATE = 1e-7

# The least energy, as a share of the highest. It is under round-off, and only keeps 1/√E finite.
_LEAST = 1e-18


class Excitations(NamedTuple):
    """Rising energies E_j, and the amplitudes ⟨j|O|0⟩ of some operators.

    Attributes:
        splitting: zero. Its derivative is the change of H between degenerate excitations, applied
            to their amplitudes.
        unstable: for each operator, the share of its weight in directions of negative curvature.
            The energies are those of the curvature's absolute value.
        vectors: the X of each excitation as a column, and then each Y*. They have no derivative.
    """

    energies: Float[Array, " size"]
    amplitudes: Inexact[Array, "size operators"]
    splitting: Inexact[Array, "size operators"]
    unstable: Float[Array, " operators"]
    vectors: Inexact[Array, "size twice_size"]

    def response(self, z: Complex[Array, " points"]) -> Complex[Array, "points ops ops"]:
        """χ_ab(z) = Σ_j ⟨0|a|j⟩⟨j|b|0⟩/(E_j − z) + ⟨0|b|j⟩⟨j|a|0⟩/(E_j + z)."""
        bras = self.amplitudes.conj()[:, :, None]
        residues, double = (bras * kets[:, None] for kets in (self.amplitudes, self.splitting))

        def half(z: Array) -> Array:
            poles = 1 / (self.energies - z[:, None])
            return jnp.tensordot(poles, residues, 1) - jnp.tensordot(poles**2, double, 1)

        return half(z) + half(-z).mT


@jax.custom_jvp
def excitations(tangent: Tangent, forces: Inexact[Array, "size operators"]) -> Excitations:
    return _solve(tangent, forces)


def _solve(tangent: Tangent, forces: Array) -> Excitations:
    factor = jnp.linalg.cholesky(tangent.metric)

    def whiten(x: Array) -> Array:
        return solve_triangular(factor.astype(jnp.result_type(factor, x)), x, lower=True)

    a, b = whiten(whiten(tangent.normal).conj().T), whiten(whiten(tangent.anomalous).T)
    forces = whiten(forces)
    energies, x, y, unstable = (_complex if jnp.iscomplexobj(a) else _real)(a, b, forces)
    amplitudes = x.conj().T @ forces + y.conj().T @ forces.conj()
    unstable /= jnp.sum(jnp.abs(forces) ** 2, axis=0) + 1e-300
    vectors = solve_triangular(factor, jnp.hstack([x, y.conj()]), lower=True, trans="C")
    return Excitations(energies, amplitudes, jnp.zeros_like(amplitudes), unstable, vectors)


def _root(curvature: Array, forces: Array) -> tuple[Array, Array]:
    """R with R R† = |curvature|, and the forces' weight on its negative part."""
    values, vectors = jnp.linalg.eigh(curvature)
    return vectors * jnp.sqrt(jnp.abs(values)), (values < 0) @ abs(vectors.conj().T @ forces) ** 2


def _real(a: Array, b: Array, forces: Array) -> tuple[Array, Array, Array, Array]:
    """X + Y and X − Y decouple. Singular values keep twice the decades that E² would."""
    (minus, plus), unstable = jax.lax.map(lambda x: _root(x, forces), jnp.stack([a - b, a + b]))
    left, energies, right = jnp.linalg.svd(minus.T @ plus)
    energies = jnp.maximum(energies, _LEAST * energies[0])[::-1]
    q, p = (minus @ left)[:, ::-1], (plus @ right.T)[:, ::-1]
    scale = 2 * jnp.sqrt(energies)
    return energies, (q + p) / scale, (q - p) / scale, unstable.max(axis=0)


def _complex(a: Array, b: Array, forces: Array) -> tuple[Array, Array, Array, Array]:
    n = len(a)
    hessian = jnp.block([[a, b], [b.conj(), a.conj()]])
    root, unstable = _root(hessian, jnp.vstack([forces, forces.conj()]))
    upper, lower = root[:n], root[n:]
    energies, vectors = jnp.linalg.eigh(upper.conj().T @ upper - lower.conj().T @ lower)
    energies = jnp.maximum(energies[n:], _LEAST * energies[-1])
    vectors = vectors[:, n:] / jnp.sqrt(energies)
    return energies, upper @ vectors, -lower @ vectors, unstable / 2


@excitations.defjvp
def _excitations_jvp(primals: tuple, tangents: tuple) -> tuple[Excitations, Excitations]:
    """First-order perturbation theory, among the solutions of both signs of E."""
    (change, d_forces), found = tangents, _solve(*stop_gradient(primals))
    upper, energies, n = found.vectors, found.energies, len(found.energies)
    # Those of negative energy are (Y*, X*).
    lower = jnp.roll(upper, n, axis=1).conj()
    x, y = upper[:, :n].conj().T, lower[:, :n].conj().T
    hessian = (x @ change.normal + y @ change.anomalous.conj()) @ upper
    hessian += (x @ change.anomalous + y @ change.normal.conj()) @ lower
    metric = x @ change.metric @ upper - y @ change.metric.conj() @ lower
    # Where a line meets a redundant direction, round-off is divided by their small gap. It cancels
    # between the two only if both blocks are exactly Hermitian.
    hessian, metric = (
        m.at[:, :n].set((m[:, :n] + m[:, :n].conj().T) / 2) for m in (hessian, metric)
    )
    coupling = hessian - energies[:, None] * metric

    gaps = jnp.concatenate([energies, -energies]) - energies[:, None]
    close = jnp.abs(gaps) <= _DEGENERATE * energies[:, None]
    mixing = jnp.where(close, metric / 2, coupling / jnp.where(close, 1.0, gaps))
    signed = jnp.vstack([found.amplitudes, -found.amplitudes.conj()])
    amplitudes = x @ d_forces + y @ d_forces.conj() - mixing @ signed
    splitting = jnp.where(close & ~jnp.eye(n, 2 * n, dtype=bool), coupling, 0.0) @ signed
    slopes = jnp.diagonal(coupling).real
    still = jnp.zeros_like(found.unstable), jnp.zeros_like(found.vectors)
    return found, Excitations(slopes, amplitudes, splitting, *still)
