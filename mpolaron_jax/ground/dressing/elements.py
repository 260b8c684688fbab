"""Operators between dressed polarons, applied without a matrix.

A dressed term is P_m(b† − f_m*)|v_m⟩|f_m⟩, with the polynomial P(x) = C + a·x + ½ x·Q x. Every
operator here is, between a bra n and a ket m and with b − f_m acting on P as its gradient,

    scalar_nm + creation_nm·(b† − f_n*) + annihilation_nm·(b − f_m) + (b† − f_n*)·hopping (b − f_m)

With D = f_m − f_n, the components of its result on term n are the derivatives at y = 0, up to the
second, of Σ_m e^(y·D) [scalar + y·creation + (annihilation + y·hopping)·∇] P_m(y − D*).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

Pairwise = Inexact[Array, "terms kets"]
PairwiseVectors = Inexact[Array, "terms kets effective"]
Flat = Inexact[Array, "terms coefficients"]


class Polynomials(NamedTuple):
    """C, a and Q of each term."""

    constant: Inexact[Array, " terms"]
    linear: Inexact[Array, "terms effective"]
    quadratic: Inexact[Array, "terms effective effective"]

    def flat(self) -> Flat:
        """A row for each term, whose squared length is the norm of that term by itself."""
        pairs = self.quadratic.reshape(len(self.constant), -1) / 2**0.5
        return jnp.hstack([self.constant[:, None], self.linear, pairs])

    @classmethod
    def from_flat(cls, rows: Flat, size: int) -> "Polynomials":
        pairs = rows[:, 1 + size :].reshape(-1, size, size)
        return cls(rows[:, 0], rows[:, 1 : 1 + size], (pairs + pairs.mT) / 2**0.5)

    def with_mirror_images(self, signs: Float[Array, " effective"] | None) -> "Polynomials":
        if signs is None:
            return self
        images = self.constant, signs * self.linear, jnp.outer(signs, signs) * self.quadratic
        return Polynomials(*(jnp.concatenate(pair) for pair in zip(self, images, strict=True)))


class Operator(NamedTuple):
    """The parts in the formula above, each times ⟨f_n|f_m⟩. `hopping` is also times S_nm."""

    scalar: Pairwise
    creation: PairwiseVectors
    annihilation: PairwiseVectors
    hopping: Float[Array, "effective effective"]


class Geometry(NamedTuple):
    """The kets are the terms, and then their mirror images if there is a parity."""

    differences: PairwiseVectors  # D
    overlap: Pairwise  # S_nm = ⟨v_n|v_m⟩⟨f_n|f_m⟩
    signs: Float[Array, " effective"] | None  # of the modes under the parity

    def apply(self, operator: Operator, state: Flat) -> tuple[Flat, Flat]:
        """The components of O|Ψ⟩ and of |Ψ⟩ on the dressed terms."""
        d = self.differences
        c, a, q = Polynomials.from_flat(state, d.shape[-1]).with_mirror_images(self.signs)
        # P and its gradient at −D*.
        slope = a - jnp.einsum("nmk,mkl->nml", d.conj(), q)
        value = c - jnp.sum((a + slope) * d.conj(), axis=-1) / 2
        overlap, scalar = self.overlap[..., None], operator.scalar[..., None]

        mixed = jnp.tensordot(self.overlap, q, 1)
        plain = _components(d, self.overlap * value, overlap * slope, mixed / 2)
        first = scalar * slope + value[..., None] * operator.creation
        first += jnp.einsum("nmk,mkl->nml", operator.annihilation, q)
        first += (overlap * slope) @ operator.hopping
        second = jnp.tensordot(operator.scalar, q, 1) / 2 + mixed @ operator.hopping
        second += slope.mT @ operator.creation
        zeroth = operator.scalar * value + jnp.sum(operator.annihilation * slope, axis=-1)
        return _components(d, zeroth, first, second), plain


def _components(
    differences: PairwiseVectors, zeroth: Pairwise, first: PairwiseVectors, second: Array
) -> Flat:
    """Of Σ_m e^(y·D) (zeroth + y·first), plus y·second y."""
    moved = zeroth[..., None] * differences
    half = second + (first + moved / 2).mT @ differences
    return Polynomials(zeroth.sum(axis=1), (first + moved).sum(axis=1), half + half.mT).flat()
