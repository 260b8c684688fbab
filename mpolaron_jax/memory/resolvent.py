"""Σ c·(z − G)⁻¹ b over pairs of a reader c and a source b, at many z.

A small G is diagonalised. A large one is solved at a few z, and projected on those solutions: the
rational Krylov method. With y = c·(z − G)⁻¹ and x = (z − G)⁻¹ b held fixed, c·x + y·(b − (z − G) x)
is stationary in both, so it has the right derivative and only the square of their errors.
"""

from typing import Any

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Complex, Float, Inexact

from .._support.arrays import Array, held, namespace, numpy_or_compiled
from .._support.checks import is_traced
from .generator import Action, Generator
from .krylov import Krylov, diagonalisable

States = Inexact[Array, "pairs products entries"]

_DENSE = 330  # the largest G that is diagonalised, unless it has no memory or is traced
_DENSE_TRACED = 1200
# Up to this size G is formed, unless the system is large enough to make a good preconditioner.
_HESSENBERG, _FEW_ENTRIES = 2600, 4
_OFF_AXIS = 1e-13  # of G's largest rate: z stays this far from the steady state's pole at 0
_MOST_VECTORS = 400  # of a rational Krylov space
_ROUGH = 0.05  # the residual of a solve that need only improve on that space
_MISSED = 30  # a residual that is this far over its tolerance has failed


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
        direct = generator.size <= _HESSENBERG and generator.shape[1] <= _FEW_ENTRIES
        krylov = _Hessenberg(known) if direct else Krylov(np, known)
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


class _Hessenberg:
    """Direct solves in the place of `Krylov`'s. Once G is reduced, each takes size² steps."""

    def __init__(self, generator: Generator):
        self.shape, self.action, n = generator.shape, Action(np, generator), generator.size
        matrix, self.rotation = scipy.linalg.hessenberg(np.nan_to_num(generator.dense(np)), True)
        self.rotation = self.rotation + 0j
        rows, columns = np.triu_indices(n, -1)
        self.bands = np.zeros((2, n + 1, n), matrix.dtype)
        self.bands[0, n - 1 + rows - columns, columns] = -matrix[rows, columns]
        # The transpose is a Hessenberg matrix too, with its rows and columns reversed.
        self.bands[1, n - 1 + rows - columns, n - 1 - rows] = -matrix[rows, columns]

    def apply(self, state: Any, transposed: bool) -> Any:
        return self.action.transposed(state) if transposed else self.action(state)

    def solve(self, z: complex, source: Any, _: float, transposed: bool) -> Any:
        bands, widths = self.bands[int(transposed)] + 0j, (1, source.size - 1)
        bands[-2] += z
        rotation = self.rotation.conj()[:, ::-1] if transposed else self.rotation
        turned = (source.ravel().conj() @ rotation).conj()
        return rotation @ scipy.linalg.solve_banded(widths, bands, turned, check_finite=False)


def _reduced(
    krylov: Krylov | _Hessenberg, sources: States, z: np.ndarray, tolerance: float, transposed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Add the solutions at the z of large residuals, until every residual is small."""
    flat = sources.reshape(len(sources), -1) + 0j
    norms, order = np.linalg.norm(flat, axis=1), np.argsort(z.imag)
    allowed, residuals = tolerance * norms.max(), np.tile(norms, (len(z), 1))
    basis = images = np.zeros((0, flat.shape[1]), complex)
    coefficients = np.zeros((len(z), len(flat), 0), complex)
    while residuals.max() > allowed and len(basis) < min(_MOST_VECTORS, flat.shape[1]):
        # The worst z in each of several bands, since a projection costs more than a solve.
        open_points, found = order[residuals[order].max(axis=1) > allowed], []
        for band in np.array_split(open_points, min(len(open_points), 4 + len(basis) // 3)):
            place, pair = divmod(residuals[band].argmax(), len(flat))
            point, guess = z[band[place]], coefficients[band[place], pair]
            source = (flat[pair] - point * guess @ basis + guess @ images).reshape(krylov.shape)
            found.append(krylov.solve(point, source, _ROUGH, transposed).ravel())
        new = _orthonormal(np.array(found), basis)
        if len(new) == 0:
            break
        mapped = (krylov.apply(x.reshape(krylov.shape), transposed).ravel() for x in new)
        basis, images = np.vstack([basis, new]), np.vstack([images, *mapped])
        coefficients, residuals = _galerkin(basis, images, flat, z)
    failed = ~(residuals <= _MISSED * allowed)
    return np.where(failed[..., None], np.nan, coefficients), basis


def _orthonormal(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What is new in these vectors."""
    vectors = np.nan_to_num(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
    for _ in range(2):
        vectors = vectors - (basis @ vectors.conj().T).conj().T @ basis
        values, rotation = np.linalg.eigh(vectors @ vectors.conj().T)
        vectors = (rotation / np.sqrt(np.abs(values))).conj().T[values > 1e-12] @ vectors
    return vectors


def _galerkin(basis: Any, images: Any, sources: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
    """The solutions within a space, and the norms of their residuals."""
    targets = np.vstack([images, sources])
    inside = targets @ basis.conj().T
    values, vectors = np.linalg.eig(inside[: len(basis)].T)
    weights = np.linalg.solve(vectors, inside[len(basis) :].T).T
    coefficients = weights / (z[:, None, None] - values) @ vectors.T
    # A residual is orthogonal to the space, so it is made of the parts that lie outside.
    outside, pairs = targets - inside @ basis, np.tile(np.eye(len(sources)), (len(z), 1, 1))
    whole = np.concatenate([coefficients, pairs], axis=2)
    squares = np.sum(whole @ (outside @ outside.conj().T) * whole.conj(), axis=2)
    return coefficients, np.sqrt(np.abs(squares))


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
        solved = xp.linalg.norm(held(residual)) <= _MISSED * tolerance * xp.linalg.norm(held(b))
        return xp.sum(c * x + y * residual) + xp.where(solved, 0.0, np.nan)

    return jax.lax.map(lambda z: jax.lax.map(lambda x: pair(z, *x), (readers, sources)).sum(), z)
