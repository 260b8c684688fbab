"""Ready-made models beyond one spin on one bath. Each is an ordinary `mp.SystemBath`."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ._support.checks import choice, count, real
from .baths.base import Bath
from .models.matrices import SIGMA_X, SIGMA_Y, SIGMA_Z, hermitian_matrix, symmetric_matrix
from .models.system_bath import MAX_LEVELS, SystemBath

__all__ = ["exciton", "pauli", "ring", "spins", "two_baths"]

_MAX_SPINS = MAX_LEVELS.bit_length() - 1


def __dir__() -> list[str]:
    return __all__


def pauli(axis: str, spin: int, n_spins: int) -> Inexact[np.ndarray, "levels levels"]:
    """σx, σy or σz of one spin, counted from 0, in the basis ↑↑…, ↑…↓, …, ↓↓… of `spins`.

    Args:
        axis: "x", "y" or "z".
        spin: which spin.
        n_spins: how many there are, at most 8.

    Returns:
        A NumPy matrix with `2**n_spins` rows.

    >>> mp.systems.pauli("z", 0, n_spins=2).diagonal().tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    matrix = {"x": SIGMA_X, "y": SIGMA_Y, "z": SIGMA_Z}[choice("axis", axis, ("x", "y", "z"))]
    n_spins = count("n_spins", n_spins, _MAX_SPINS)
    spin = count("spin", spin, least=0, most=n_spins - 1)
    return functools.reduce(np.kron, [matrix if i == spin else np.eye(2) for i in range(n_spins)])


def spins(
    deltas: Any, bath: Bath | Sequence[Bath], *, ising: Any = 0.0, epsilons: Any = None
) -> SystemBath:
    """H_S = Σ_i (Δ_i σx_i + ε_i σz_i)/2 + Σ_(i<j) K_ij σz_i σz_j/4.

    Args:
        deltas: Δ_i, one for each spin.
        bath: one bath, common to all through Σ_i σz_i/2; or a list with a bath for each spin.
        ising: K_ij, as one number for every pair or as a symmetric matrix. K > 0 is
            antiferromagnetic.
        epsilons: ε_i, as one number or one for each spin. Left out, the state has a definite
            parity under flipping all spins; any value lets it break that symmetry.

    Returns:
        An `mp.SystemBath` of 2^n levels for n spins.

    >>> mp.systems.spins([0.1, 0.1], mp.PowerLaw(0.1), ising=0.05).n_levels
    4
    """
    deltas = real("deltas", deltas, ndim=1)
    n = count("The number of deltas", len(deltas), _MAX_SPINS)
    x, z = (np.stack([pauli(axis, i, n) for i in range(n)]) for axis in "xz")
    if _rows(ising) > n:
        raise ValueError(f"ising has {_rows(ising):,} rows: give one number, or {n} rows.")
    if np.ndim(ising) != 0:
        ising = symmetric_matrix("ising", ising, n)
    pairs = real("ising", ising, ndim=None) * np.triu(np.ones((n, n)), 1)
    hamiltonian = jnp.tensordot(deltas, x, 1) / 2 + jnp.einsum("ij,iab,jbc->ac", pairs, z, z) / 4
    if epsilons is not None:
        hamiltonian += jnp.tensordot(_each("epsilons", epsilons, n), z, 1) / 2
    if isinstance(bath, Bath):
        couplings = [(z.sum(axis=0) / 2, bath)]
    else:
        couplings = list(zip(z / 2, _baths(bath, n), strict=True))
    parity = functools.reduce(np.matmul, x) if epsilons is None else None
    return SystemBath(hamiltonian, couplings, parity)


def two_baths(bath_z: Bath, bath_x: Bath, *, delta: Any = 0.0, epsilon: Any = None) -> SystemBath:
    """H_S = (Δ σx + ε σz)/2, coupled to one bath through σz/2 and to another through σx/2.

    Args:
        bath_z: the bath on σz/2.
        bath_x: the bath on σx/2.
        delta: the tunnelling Δ.
        epsilon: the bias ε. Left out, the state has a definite parity under σz → −σz, as for
            `mp.SpinBoson`.

    Returns:
        An `mp.SystemBath` of two levels.
    """
    bias = 0.0 if epsilon is None else real("epsilon", epsilon)
    hamiltonian = (real("delta", delta) * SIGMA_X + bias * SIGMA_Z) / 2
    couplings = [(SIGMA_Z / 2, bath_z), (SIGMA_X / 2, bath_x)]
    return SystemBath(hamiltonian, couplings, SIGMA_X if epsilon is None else None)


def exciton(hamiltonian: Any, bath: Bath | Sequence[Bath]) -> SystemBath:
    """One Frenkel exciton, with an independent bath on each site, coupled through |i⟩⟨i|.

    Args:
        hamiltonian: the site energies and the couplings between sites, a Hermitian matrix. Each
            site's bath lowers its energy by that bath's reorganisation energy.
        bath: the bath of which each site has a copy, or a list with one for each site.

    Returns:
        An `mp.SystemBath` with a level for each site.
    """
    # Before a sparse matrix is made dense, and long before the n³ entries of the projectors.
    if (n := _rows(hamiltonian)) > MAX_LEVELS:
        raise ValueError(f"hamiltonian has {n:,} levels, but may have at most {MAX_LEVELS}.")
    n = len(hermitian_matrix("hamiltonian", hamiltonian))
    projectors = [np.diag(site) for site in np.eye(n)]
    return SystemBath(hamiltonian, list(zip(projectors, _baths(bath, n), strict=True)))


def ring(
    n_sites: int, hopping: Any, bath: Bath | Sequence[Bath], *, energies: Any = 0.0
) -> SystemBath:
    """The Holstein ring: an `exciton` with H_S = Σ_i e_i |i⟩⟨i| − t Σ_i (|i⟩⟨i+1| + |i+1⟩⟨i|).

    Args:
        n_sites: the number of sites, at least 3.
        hopping: t.
        bath: the bath of which each site has a copy, or a list with one for each site.
        energies: e_i, as one number or one for each site.

    Returns:
        An `mp.SystemBath` with a level for each site.

    >>> mp.systems.ring(4, hopping=1.0, bath=mp.Modes([1.0], [0.5])).modes.n_modes
    4
    """
    n = count("n_sites", n_sites, least=3, most=MAX_LEVELS)
    forward = np.roll(np.eye(n), 1, axis=1)
    hops = real("hopping", hopping) * (forward + forward.T)
    return exciton(jnp.diag(_each("energies", energies, n)) - hops, bath)


def _rows(matrix: Any) -> int:
    """The length of whatever holds a matrix, without converting it. 0 for anything else."""
    shape = getattr(matrix, "shape", ())
    return max(shape) if shape else len(matrix) if isinstance(matrix, list | tuple) else 0


def _each(name: str, value: Any, n: int) -> Float[Array, " n"]:
    array = real(name, value, ndim=None)
    if array.shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {array.shape}: give one number, or {n}.")
    return jnp.broadcast_to(array, (n,))


def _baths(bath: Any, n: int) -> list[Bath]:
    baths = list(bath) if isinstance(bath, Sequence) else [bath] * n
    if len(baths) != n:
        raise ValueError(f"bath lists {len(baths)} baths: give one bath, or a list of {n}.")
    return baths
