"""A bath's memory from the leading singular vectors of its influence functional.

The time derivative of K is linear in the system's present x and y. Projected on those singular
vectors, it gives three real matrices. State 0 is the undisturbed bath, and is treated exactly.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._support.arrays import Array, held, numpy_or_compiled
from .integrals import CellIntegrals
from .paths import Overlaps, Paths, overlaps, sample_paths

_FLOOR = 1e-7  # states with a smaller share of the largest singular value bring only false poles
_OVERSAMPLING = 10  # extra vectors of the randomised singular value decomposition


class Memory(NamedTuple):
    """Adds A0 ⊗ 1 + Σ Ax ⊗ (−i[L, ·]) + Ay ⊗ {L, ·} to the generator; L is a channel's."""

    a0: Float[Array, "states states"]
    ax: Float[Array, "channels states states"]
    ay: Float[Array, "channels states states"]


class Basis(NamedTuple):
    """All that a derivative by the bath holds fixed."""

    paths: Paths
    left: Float[Array, "real_parts excited"]
    right: Float[Array, "real_parts excited"]
    parity: Float[Array, " states"]  # under L → −L, or 0 if the levels are not symmetric
    used: Bool[Array, " excited"]
    weights: Float[Array, " excited"]  # the singular values, over that of an empty path
    damping: Float[Array, "states states"]  # added to A0, to reflect its growing poles


@numpy_or_compiled
def sampled_memory(
    xp: Any,
    integrals: CellIntegrals,
    edges: Float[Array, " edges"],
    levels: Float[Array, " levels"],
    rate: Float[Array, ""],
    growth: Float[Array, ""],
    size: int,
    symmetric: bool,
    seed: int,
) -> tuple[Basis, Memory]:
    """A memory with `size` states, and its basis. Give it nothing that has a derivative.

    With levels that are `symmetric` about 0, each path also stands for its mirror image.
    """
    rng = np.random.default_rng(seed)
    paths = sample_paths(xp, rng, size, integrals, edges, levels, rate)
    parts = overlaps(xp, paths, integrals.eta)
    kernel = parts.kernel(xp)
    # The squares of a faint bath's kernel could underflow.
    scale = xp.abs(kernel).max() + 1e-150
    if symmetric:
        rank = 2 * size // 3  # for each parity, of which the better states are kept
        even, odd = (_leading(xp, rng, half / scale, rank) for half in xp.split(kernel, 2))
        left = xp.block([[even[0], 0 * odd[0]], [0 * even[0], odd[0]]])
        values, right = xp.concatenate([even[1], odd[1]]), xp.hstack([even[2], odd[2]])
        parity = xp.asarray(np.repeat([1.0, -1.0], rank))
    else:
        (left, values, right), parity = _leading(xp, rng, kernel / scale, size), xp.zeros(size)

    best = xp.argsort(-values)[: size - 1]
    used = values[best] > _FLOOR * values.max()
    values = scale * values[best]
    norms = xp.where(used, 1 / xp.sqrt(values), 0.0)
    empty = xp.linalg.norm(xp.exp(paths.future_weights)) * xp.linalg.norm(
        xp.exp(paths.past_weights)
    )
    basis = Basis(
        paths,
        left[:, best] * norms,
        right[:, best] * norms,
        xp.append(1.0, parity[best]),
        used,
        xp.where(used, values / empty, 0.0),
        xp.diag(xp.append(0.0, -rate * ~used)),
    )
    memory = _projected(xp, basis, integrals, parts, kernel)
    reflection = xp.pad(_reflecting_growth(xp, memory.a0[1:, 1:], growth), (1, 0))
    basis = basis._replace(damping=basis.damping + reflection)
    return basis, memory._replace(a0=memory.a0 + reflection)


@numpy_or_compiled
def project(xp: Any, basis: Basis, integrals: CellIntegrals) -> Memory:
    """The memory on a given basis, which is differentiable in the bath."""
    parts = overlaps(xp, basis.paths, integrals.eta)
    return _projected(xp, basis, integrals, parts, parts.kernel(xp))


def _leading(xp: Any, rng: np.random.Generator, matrix: Any, rank: int) -> tuple[Any, Any, Any]:
    """Halko, Martinsson and Tropp's randomised singular vectors, with one power iteration."""
    span = matrix @ rng.standard_normal((matrix.shape[1], rank + _OVERSAMPLING))
    span = xp.linalg.qr(matrix.T @ xp.linalg.qr(span)[0])[0]
    left, values, right = xp.linalg.svd(matrix @ span, full_matrices=False)
    return left[:, :rank], values[:rank], span @ right[:rank].T


def _projected(
    xp: Any, basis: Basis, integrals: CellIntegrals, parts: Overlaps, kernel: Any
) -> Memory:
    paths, left, right = basis.paths, basis.left, basis.right
    (l1, l2), (r1, r2) = xp.split(left, 2), xp.split(right, 2)
    future_weights, past_weights = xp.exp(paths.future_weights), xp.exp(paths.past_weights)
    kernel_right, left_kernel = kernel @ right, left.T @ kernel
    alike = xp.outer(basis.parity, basis.parity)
    gram = left.T @ kernel_right * (alike[1:, 1:] >= 0) + xp.diag(~basis.used)
    inverse = xp.linalg.inv(gram)

    def matrix(row: Any, column: Any, block: Any, parity: int) -> Any:
        allowed = parity * alike >= 0
        below = inverse @ (xp.column_stack([column, block]) * allowed[1:])
        return xp.vstack([xp.append(0.0, row) * allowed[0], below])

    # As time passes, the past recedes from the future: η changes by η̇.
    cc, ss, cs, sc, _ = parts
    real = paths.u @ integrals.eta_dot.real @ paths.x.T
    imag = paths.u @ integrals.eta_dot.imag @ paths.y.T
    upper = (real * sc - imag * cs) @ r1 + (real * cs + imag * sc) @ r2
    lower = (real * cc - imag * ss) @ r2 - (real * ss + imag * cc) @ r1
    nothing = xp.zeros(left.shape[1])
    a0 = matrix(nothing, nothing, l1.T @ upper + l2.T @ lower, 1) + basis.damping

    # The present acts on the future, and the past acts on the present.
    ax, ay = [], []
    for to_future, from_past in zip(integrals.to_future, integrals.from_past, strict=True):
        noise, shift = (paths.x @ from_past.real)[:, None], (paths.y @ from_past.imag)[:, None]
        felt = xp.vstack([shift * r1 - noise * r2, shift * r2 + noise * r1])
        forces = ((paths.u @ part)[:, None] for part in (to_future.real, to_future.imag))
        by_x, by_y = (xp.vstack([-force * l2, force * l1]) for force in forces)
        n = len(past_weights)
        block = left_kernel @ felt + by_x.T @ kernel_right
        ax.append(matrix(past_weights @ felt[:n], future_weights @ by_x[:n], block, -1))
        ay.append(matrix(nothing, future_weights @ by_y[:n], by_y.T @ kernel_right, -1))
    return Memory(a0, xp.stack(ax), xp.stack(ay))


def _reflecting_growth(xp: Any, matrix: Any, allowed: Any) -> Any:
    """What to add to a matrix, to turn each pole that grows too fast into a decaying one."""
    values, vectors = xp.linalg.eig(xp.nan_to_num(held(matrix)))
    growth = xp.where(values.real > allowed, values.real, 0.0)
    if xp is np and not growth.any():
        return np.zeros_like(matrix)
    return -2 * ((vectors * growth) @ xp.linalg.inv(vectors)).real
