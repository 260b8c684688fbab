"""Σ c·(z − G)⁻¹ b over pairs of a reader c and a source b, at many z.

A small G is diagonalised. A large one is solved at a few z, and projected on those solutions: the
rational Krylov method. With y = c·(z − G)⁻¹ and x = (z − G)⁻¹ b held fixed, c·x + y·(b − (z − G) x)
is stationary in both, so it has the right derivative and only the square of their errors.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from .._support.arrays import held, namespace, numpy_or_compiled
from .._support.checks import is_traced
from .generator import Action, Generator
from .krylov import Krylov, diagonalisable

States = Inexact[Array, "pairs products entries"]

_DENSE = 500  # the largest G that is diagonalised, unless it has no memory or is traced
_DENSE_TRACED = 1200
_OFF_AXIS = 1e-13  # of G's largest rate: z stays this far from the steady state's pole at 0
_MOST_VECTORS = 240  # of a rational Krylov space


def resolvent(
    generator: Generator,
    readers: States,
    sources: States,
    z: Complex[Array, " frequencies"],
    tolerance: Float[Array, ""],
) -> Complex[Array, " frequencies"]:
    """It is NaN where an iterative solve has missed the relative `tolerance` by far."""
    known, left, right, points, tolerance = held((generator, readers, sources, z, tolerance))
    xp = namespace(known, left, right, points, tolerance)
    shift = _OFF_AXIS * known.norm(xp)
    differentiated = is_traced((generator, readers, sources, z))
    if generator.size <= (_DENSE if xp is np else _DENSE_TRACED) or generator.shape[0] == 1:
        solutions = _diagonalised(known, left, right, points + shift)
    elif xp is np:
        krylov = Krylov(np, known)
        forward = _reduced(krylov, right, points + shift, tolerance, False)
        if not differentiated:
            return np.einsum("fpk,pk->f", forward[0], left.reshape(len(left), -1) @ forward[1].T)
        solutions = _reduced(krylov, left, points + shift, tolerance, True), forward
    else:
        return _one_by_one(generator, readers, sources, z + shift, tolerance)
    return _stationary(generator, readers, sources, z + shift, *solutions)


@numpy_or_compiled
def _diagonalised(xp: Any, generator: Generator, readers: States, sources: States, z: Any) -> tuple:
    """Each of y and x, as coefficients for each z and pair, and the vectors that they multiply."""
    values, vectors = xp.linalg.eig(diagonalisable(xp, generator.dense(xp)))
    inverse, poles = xp.linalg.inv(vectors), 1 / (z[:, None, None] - values)
    left, right = (x.reshape(len(x), -1) for x in (readers, sources))
    return (left @ vectors * poles, inverse), (right @ inverse.T * poles, vectors.T)


def _reduced(
    krylov: Krylov, sources: States, z: np.ndarray, tolerance: float, transposed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Add the solution at the z of the largest residual, until every residual is small."""
    flat = sources.reshape(len(sources), -1) + 0j
    scale = np.linalg.norm(flat, axis=1).max()
    basis = images = np.zeros((0, flat.shape[1]), complex)
    coefficients = np.zeros((len(z), len(flat), 0), complex)
    residuals, worst = np.ones((len(z), len(flat))) * scale, (len(z) // 2, 0)
    while residuals.max() > tolerance * scale and len(basis) < _MOST_VECTORS:
        guess = coefficients[worst]
        source = flat[worst[1]] - z[worst[0]] * guess @ basis + guess @ images
        # Each vector need only improve on the space, so a rough solve is enough.
        vector = krylov.solve(z[worst[0]], source.reshape(krylov.shape), 0.02, transposed).ravel()
        for _ in range(2):
            vector = vector - (basis @ vector.conj()).conj() @ basis
        if not np.linalg.norm(vector) > 0:
            if len(basis) or np.any(source):
                break
            worst = (worst[0], worst[1] + 1)
            continue
        vector /= np.linalg.norm(vector)
        image = krylov.apply(vector.reshape(krylov.shape), transposed).ravel()
        basis, images = np.vstack([basis, vector]), np.vstack([images, image])

        small, start = basis.conj() @ images.T, basis.conj() @ flat.T
        values, vectors = np.linalg.eig(small)
        coefficients = np.linalg.solve(vectors, start).T / (z[:, None, None] - values) @ vectors.T
        # The residual is orthogonal to the space, and so does not depend on z directly.
        outside = np.vstack([images - small.T @ basis, flat - start.T @ basis])
        pairs = np.broadcast_to(np.eye(len(flat)), (len(z), len(flat), len(flat)))
        whole = np.concatenate([coefficients, pairs], axis=2)
        squares = np.sum(whole.conj() @ (outside.conj() @ outside.T) * whole, axis=2)
        residuals = np.sqrt(np.abs(squares))
        worst = np.unravel_index(np.argmax(residuals), residuals.shape)  # type: ignore[assignment]
    failed = ~(residuals <= 30 * tolerance * scale)
    return np.where(failed[..., None], np.nan, coefficients), basis


@numpy_or_compiled
def _stationary(
    xp: Any,
    generator: Generator,
    readers: States,
    sources: States,
    z: Any,
    left: tuple,
    right: tuple,
) -> Any:
    """The spaces' vectors go through G once, whatever the number of frequencies."""
    (a, rows), (b, columns) = left, right
    if generator.size <= _DENSE_TRACED:
        images = columns @ generator.dense(xp).T
    else:
        action, states = Action(xp, generator), columns.reshape(-1, *generator.shape)
        images = np.stack([*map(action, states)]) if xp is np else jax.lax.map(action, states)
    c, source = (x.reshape(len(x), -1) for x in (readers, sources))
    through = a @ (rows @ images.reshape(len(columns), -1).T) - z[:, None, None] * (
        a @ (rows @ columns.T)
    )
    return xp.sum((c @ columns.T + through) * b, axis=(1, 2)) + xp.sum(
        a * (source @ rows.T), (1, 2)
    )


@numpy_or_compiled
def _one_by_one(
    xp: Any, generator: Generator, readers: States, sources: States, z: Any, tolerance: Any
) -> Any:
    """A traced call cannot grow a space, so it solves at each z."""
    krylov, action = Krylov(xp, held(generator)), Action(xp, generator)

    def pair(z: Any, c: Any, b: Any) -> Any:
        x = krylov.solve(held(z), held(b), tolerance)
        y = krylov.solve(held(z), held(c), tolerance, transposed=True)
        residual = b - z * x + action(x)
        solved = xp.linalg.norm(held(residual)) <= 30 * tolerance * xp.linalg.norm(held(b))
        return xp.sum(c * x + y * residual) + xp.where(solved, 0.0, np.nan)

    return jax.lax.map(lambda z: jax.lax.map(lambda x: pair(z, *x), (readers, sources)).sum(), z)
