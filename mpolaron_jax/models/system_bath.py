"""Any few-level system on any baths."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Inexact

from .._support.arrays import namespace, on_device, on_host
from ..baths.base import Bath
from .base import Model, checked_bath
from .matrices import agree, hermitian_matrix
from .symmetry import Symmetry, checked_parity

MAX_LEVELS = 256


class SystemBath(Model):
    """H = H_S − Σ_b L_b Σ_(k in b) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k.

    Args:
        hamiltonian: H_S, a Hermitian matrix or a QuTiP operator.
        couplings: pairs (L_b, bath). The operators are Hermitian; they need not be
            diagonal or commute. Each pair is an independent bath, even if the object is the same.
        parity: a real symmetric matrix U with U² = 1 that commutes with H_S, and commutes or
            anticommutes with each L_b. The search then keeps to states of definite parity, and
            returns the lower of the two sectors. It cannot be a traced value.

    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> mp.SystemBath(0.05 * sx, [(sz / 2, mp.PowerLaw(0.1))], parity=sx).n_levels
    2
    """

    hamiltonian: Inexact[Array, "levels levels"]
    operators: Inexact[Array, "baths levels levels"]
    baths: tuple[Bath, ...]
    # Nested tuples, because the parity fixes the shape of the state and so must be hashable.
    parity: tuple[tuple[float, ...], ...] | None = eqx.field(static=True)

    def __init__(self, hamiltonian: Any, couplings: Sequence[tuple[Any, Bath]], parity: Any = None):
        self.hamiltonian = hermitian_matrix("hamiltonian", hamiltonian)
        size = self.hamiltonian.shape[0]
        if size > MAX_LEVELS:
            raise ValueError(f"hamiltonian has {size} levels, but may have at most {MAX_LEVELS}.")
        pairs = list(couplings) if isinstance(couplings, Sequence | zip) else []
        if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in pairs):
            raise ValueError("couplings must be a list of one or more pairs: [(operator, bath)].")
        self.baths = tuple(checked_bath(f"couplings[{b}][1]", p[1]) for b, p in enumerate(pairs))
        operators = [
            hermitian_matrix(f"couplings[{b}][0]", p[0], size) for b, p in enumerate(pairs)
        ]
        self.operators = on_device(namespace(operators).stack(on_host(operators)))
        self.parity = (
            None if parity is None else checked_parity(parity, self.hamiltonian, operators)
        )

    def _symmetry(self) -> Symmetry:
        signs = () if self.parity is None else (jnp.ones(()), -jnp.ones(()))
        return Symmetry(self.parity, signs, one_spin=False)

    def _matrices(
        self,
    ) -> tuple[Inexact[Array, "levels levels"], Inexact[Array, "baths levels levels"]]:
        matrices = jnp.concatenate([self.hamiltonian[None], self.operators])
        matrices = (matrices + matrices.mT.conj()) / 2
        if self.parity is not None:
            mirrored = np.array(self.parity) @ matrices @ np.array(self.parity)
            odd = jnp.sum(mirrored * matrices.conj(), axis=(1, 2), keepdims=True).real < 0
            matrices = (matrices + jnp.where(odd, -mirrored, mirrored)) / 2
        return matrices[0], matrices[1:]

    def _is_valid(self) -> Bool[Array, ""]:
        matrices = jnp.concatenate([self.hamiltonian[None], self.operators])
        valid = super()._is_valid() & jnp.all(agree(matrices, matrices.mT.conj()))
        if self.parity is not None:
            mirrored = np.array(self.parity) @ matrices @ np.array(self.parity)
            even, odd = (agree(mirrored, sign * matrices).all((1, 2)) for sign in (1, -1))
            valid &= even[0] & jnp.all(even | odd)
        return valid
