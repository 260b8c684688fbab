"""Linear algebra on the system's levels, with derivative rules that are short to compile."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

# Eigenvalues that differ by less than this share of their size count as equal.
DEGENERATE = 1e-9


@jax.custom_jvp
def inverse(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    return 1 / matrix if len(matrix) == 1 else jnp.linalg.inv(matrix)


@inverse.defjvp
def _inverse_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = inverse(*primals)
    return value, -value @ tangents[0] @ value


@jax.custom_jvp
def eigh(matrix: Inexact[Array, "n n"]) -> tuple[Float[Array, " n"], Inexact[Array, "n n"]]:
    """`eigh` with a finite derivative at a degeneracy, where the vectors are not rotated."""
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@eigh.defjvp
def _eigh_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    values, vectors = eigh(*primals)
    change, gaps = vectors.conj().T @ tangents[0] @ vectors, values - values[:, None]
    apart = jnp.abs(gaps) > DEGENERATE * jnp.max(jnp.abs(values))
    turn = jnp.where(apart, change / jnp.where(apart, gaps, 1.0), 0.0)
    return (values, vectors), (jnp.diagonal(change).real, vectors @ turn)


def size_of(matrices: Inexact[Array, "*batch levels levels"]) -> Float[Array, "*batch"]:
    """√2 times the norm without the trace, so Δ for Δσx/2. It has a derivative at zero too."""
    n = matrices.shape[-1]
    rest = matrices - jnp.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / n * jnp.eye(n)
    return jnp.sqrt(2 * jnp.sum((rest * rest.conj()).real, axis=(-2, -1)) + 1e-200)
