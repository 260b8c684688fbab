"""The parity of a model."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.checks import is_traced
from .matrices import agree, symmetric_matrix


class Symmetry(eqx.Module):
    """Which states a model's ground state is sought among.

    Attributes:
        parity: the system's part U of the parity U ⊗ (b → ±b), or None if none is imposed. It is
            nested tuples, because it fixes the shape of a state and so must be hashable.
        sectors: the values ±1 of the parity that the ground state may have.
        one_spin: whether this is the spin-boson model, with L = σz/2.
    """

    parity: tuple[tuple[float, ...], ...] | None = eqx.field(static=True)
    sectors: tuple[Float[Array, ""], ...]
    one_spin: bool = eqx.field(static=True)


def checked_parity(
    parity: Any, hamiltonian: Inexact[Array, "levels levels"], operators: list[Array]
) -> tuple[tuple[float, ...], ...]:
    if is_traced(parity):
        raise TypeError("parity fixes array shapes: pass a NumPy array, not a traced value.")
    with jax.ensure_compile_time_eval():
        mirror = np.asarray(symmetric_matrix("parity", parity, hamiltonian.shape[0]))
    if not agree(mirror @ mirror, np.eye(len(mirror))).all():
        raise ValueError("parity must square to the identity.")
    named: list[tuple[str, Array, tuple[int, ...]]] = [("hamiltonian", hamiltonian, (1,))]
    named += [(f"couplings[{b}][0]", operator, (1, -1)) for b, operator in enumerate(operators)]
    for name, matrix, signs in named:
        if is_traced(matrix):
            continue
        entries = np.asarray(matrix)
        mirrored = mirror @ entries @ mirror
        broken = min((np.argwhere(~agree(mirrored, sign * entries)) for sign in signs), key=len)
        for i, j in broken[:1]:
            raise ValueError(
                f"parity is not a symmetry: it turns {name}[{i}, {j}] from {entries[i, j]:g} into "
                f"{mirrored[i, j]:g}. It must leave the Hamiltonian as it is, and each coupling "
                "operator too, up to a sign. Correct it, or leave it out."
            )
    return tuple(map(tuple, mirror.tolist()))
