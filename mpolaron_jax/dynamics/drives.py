"""Drives: operators times functions of time."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from .._support.checks import is_traced
from .._support.compiling import tuned_jit
from ..models.matrices import square_matrix
from .pulse import as_function
from .tables import Table, nodes_of, table_of

LEAST_PANELS = 1024  # enough for a hundred periods, so that most drives share a compiled solver
_ROUND_OFF = 1e-13  # of the squared norm of a drive, in its part that is not Hermitian


class Drive(eqx.Module):
    """Σ_c u_c(t) operators[c], with t counted from the start of the run.

    Attributes:
        table: of the real functions u_c.
        norms: the drive's Frobenius norm, at the nodes of the table.
        valid: whether it is finite, Hermitian and resolved.
    """

    operators: Complex[Array, "channels levels levels"]
    table: Table
    norms: Float[Array, "panels order"]
    valid: Bool[Array, ""]

    def __call__(self, time: Float[Array, ""]) -> Complex[Array, "levels levels"]:
        return jnp.sum(self.table(time)[:, None, None] * self.operators, axis=0)


def checked_pairs(drive: Any, n_levels: int) -> list[tuple[Array, Callable[[Any], Any]]]:
    pairs = [] if drive is None else drive
    if not isinstance(pairs, Sequence) or not all(
        isinstance(p, tuple | list) and len(p) == 2 and callable(p[1]) for p in pairs
    ):
        raise TypeError("drive must be a list of pairs: [(operator, function of time)].")
    return [
        (square_matrix(f"drive[{i}][0]", operator, n_levels), as_function(f"drive[{i}][1]", f))
        for i, (operator, f) in enumerate(pairs)
    ]


def tabulate(
    drive: Any,
    n_levels: int,
    start: Float[Array, ""],
    elapsed: Float[Array, " times"],
    least_panels: int = LEAST_PANELS,
) -> Drive | None:
    """A user's drive, from the time `start` until `start + elapsed[-1]`."""
    pairs = checked_pairs(drive, n_levels)
    if not pairs:
        return None
    matrices = [matrix for matrix, _ in pairs]
    held = stop_gradient(matrices)
    xp: Any = jnp if is_traced(held) else np
    functions = {f"drive[{i}][1]": function for i, (_, function) in enumerate(pairs)}
    sizes = xp.linalg.norm(xp.stack(held), axis=(1, 2))
    table = table_of(functions, start, elapsed, sizes, least_panels)
    assemble = _compiled_assemble if is_traced((matrices, table)) else _assemble
    found, not_hermitian = assemble(matrices, table)
    if not is_traced(not_hermitian) and np.any(not_hermitian):
        edges: Any = np.asarray(stop_gradient(table.edges))
        time = float(stop_gradient(start)) + nodes_of(edges).ravel()[np.argmax(not_hermitian)]
        raise ValueError(
            f"drive is not Hermitian at t = {time:.6g}: use Hermitian operators with real "
            "functions, or add the adjoint of each term."
        )
    return found


def _assemble(matrices: list[Array], table: Table) -> tuple[Drive, Array]:
    """The drive, and for each node whether it is not Hermitian there."""
    xp: Any = jnp if is_traced((matrices, table)) else np
    # u A = Re u × A + Im u × iA
    pairs = zip(map(xp.asarray, matrices), table.is_complex, strict=True)
    channels = xp.stack([unit * x for x, both in pairs for unit in (1 + 0j, 1j)[: 1 + both]])
    operators = (channels + channels.swapaxes(1, 2).conj()) / 2
    values = stop_gradient(table).at_nodes()

    def squared_norms(parts: Array) -> Array:
        flat = stop_gradient(parts).reshape(len(parts), -1)
        return xp.abs(xp.sum(values @ (flat.conj() @ flat.T).real * values, axis=-1))

    squares = squared_norms(operators)
    faults = squared_norms(channels - operators) > _ROUND_OFF * squares.max()
    valid = xp.asarray(table.valid & xp.isfinite(squares).all() & ~faults.any())
    return Drive(operators, table, xp.sqrt(squares), valid), faults


_compiled_assemble = tuned_jit(_assemble, differentiated=True)
