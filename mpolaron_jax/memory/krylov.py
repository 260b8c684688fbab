"""(z − G) x = b by preconditioned GMRES, for a G that is too large to be formed."""

from typing import Any

import jax
import numpy as np
import scipy.sparse.csgraph
from jaxtyping import Complex

from .._support.arrays import Array
from .generator import Action, Generator, State

_RESTART, _CYCLES = 120, 4  # the Krylov vectors that are kept, and how often they are renewed
_MOST_ENTRIES = 100_000_000  # of all those vectors together
_DAMPING = 0.3  # of the slowest memory state's rate: a guess at the system's own damping


class Krylov:
    """The preconditioner is exact for the system, and keeps the diagonal of the memory's A0.
    On the host it also keeps the free motion of the oscillators.

    It conserves what G conserves. So if z = 0 and b is in the range of G, the solution has no part
    along any steady state.
    """

    def __init__(self, xp: Any, generator: Generator):
        self.xp, self.shape, self.action = xp, generator.shape, Action(xp, generator)
        self.real = not xp.iscomplexobj(generator.system)
        values, self.vectors = xp.linalg.eig(diagonalisable(xp, generator.system))
        self.inverse = xp.linalg.inv(self.vectors)
        rates = xp.abs(generator.environment.drift.diagonal(xp))
        floor = 1e-3 * xp.abs(values).max() + 1e-6 * generator.norm(xp)
        damping = xp.maximum(_DAMPING * rates[1:].min() if len(rates) > 1 else 0.0, floor)
        rates, self.turn = xp.maximum(rates, damping), None
        if xp is np:
            frequencies, self.turn = _normal_modes(generator.environment.drift.compressed())
            rates = abs(self.turn.T) ** 2 @ rates + 1j * frequencies
        self.poles = values - rates[:, None]

    def apply(self, state: State, transposed: bool) -> State:
        return self.action.transposed(state) if transposed else self.action(state)

    def solve(
        self, z: Complex[Array, ""], source: State, tolerance: Any, transposed: bool = False
    ) -> State:
        """With a residual of `tolerance` times the source's norm, if GMRES gets there."""
        xp = self.xp
        into, back = (
            (self.vectors, self.inverse) if transposed else (self.inverse.T, self.vectors.T)
        )
        real = self.real and not xp.iscomplexobj(source) and not xp.iscomplexobj(z)
        source, factors = source if real else source + 0j, 1 / (z - self.poles)

        turn = self.turn.conj() if transposed and self.turn is not None else self.turn
        unturn = None if turn is None else turn.conj().T.tocsr()

        def preconditioned(vector: Any) -> State:
            state = vector.reshape(self.shape) @ into
            state = (
                factors * state if turn is None else turn @ (factors * (unturn @ state))
            ) @ back
            return xp.real(state).copy() if real else state

        def product(vector: Any) -> Any:
            state = preconditioned(vector)
            return (z * state - self.apply(state, transposed)).ravel()

        restart = min(_RESTART, max(10, _MOST_ENTRIES // source.size))
        options = {"restart": restart, "maxiter": _CYCLES * _RESTART // restart}
        if xp is np:
            from scipy.sparse.linalg import LinearOperator, gmres

            operator = LinearOperator((source.size,) * 2, product, dtype=source.dtype)
            return preconditioned(gmres(operator, source.ravel(), rtol=tolerance, **options)[0])
        found = jax.scipy.sparse.linalg.gmres(
            product, source.ravel(), tol=tolerance, solve_method="incremental", **options
        )
        return preconditioned(found[0])


def _normal_modes(drift: Any) -> tuple[np.ndarray, Any]:
    """The ω and the unitary U with which the antisymmetric entries of A0 are −i U ω U†.

    Those are the oscillators', and form small blocks.
    """
    turning = drift - drift.multiply((drift + drift.T) != 0)
    turning.eliminate_zeros()
    labels = scipy.sparse.csgraph.connected_components(turning, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    frequencies, entries = np.zeros(len(labels)), []
    for size in np.unique(sizes):
        members = order[sizes[labels[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, 1).ravel(), np.tile(members, size).ravel()
        frequencies[members], vectors = np.linalg.eigh(
            1j * turning[rows, columns].reshape(-1, size, size)
        )
        entries.append((vectors.ravel(), rows, columns))
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    return frequencies, scipy.sparse.csr_array((values, tuple(places)))


def diagonalisable(xp: Any, matrix: Any) -> Any:
    """A matrix moved by about its round-off, which splits the Jordan blocks that it may have."""
    noise = np.cos(np.arange(matrix.size) ** 1.5).reshape(matrix.shape)
    return xp.nan_to_num(matrix) + 1e-14 * xp.nan_to_num(xp.abs(matrix).max()) * noise
