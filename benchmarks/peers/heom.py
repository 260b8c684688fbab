"""Runs and spectra by QuTiP's hierarchical equations of motion.

QuTiP builds the hierarchy, and integrates it. It has no spectra for it, so those come from its
matrix, by the fastest ways that were found.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sparse
from qutip.solver.heom import HEOMSolver
from scipy.sparse.linalg import splu
from scipy.special import factorial

import mpolaron_jax as mp


def pade(system: mp.OpenSystem, terms: int) -> tuple[Any, complex]:
    """A Drude-Lorentz bath's exponents, and the strength of the terminator for the others."""
    bath = system.baths[0]
    values = system.temperature, bath.reorganisation_energy, bath.gamma
    environment = qutip.DrudeLorentzEnvironment(*map(float, values))
    return environment.approximate("pade", Nk=terms, compute_delta=True)


def fitted(system: mp.OpenSystem, terms: int) -> tuple[Any, complex]:
    """By the AAA algorithm, which needed fewer exponents than ESPRIT, Prony or ESPIRA."""
    environment = mp.to_qutip(system.baths[0], T=float(system.temperature))
    omega = environment.wc * np.geomspace(0.002, 6, 100)
    return environment.approximate("aaa", np.append(-omega[::-1], omega), Nmax=terms)[0], 0


def hierarchy(
    system: mp.OpenSystem, expansion: tuple, depth: int, ground: bool = False, **options: Any
) -> HEOMSolver:
    """With the same bath on each operator. With `ground`, an uncoupled level comes first."""
    hamiltonian, *operators = (
        qutip.Qobj(np.pad(np.asarray(matrix), (int(ground), 0))).to("csr")
        for matrix in (system.hamiltonian, *np.asarray(system.model.operators))
    )
    exponents, rest = expansion
    generator = qutip.liouvillian(hamiltonian)
    if rest:
        generator += sum(qutip.system_terminator(operator, rest) for operator in operators)
    baths = [(exponents, operator) for operator in operators]
    return HEOMSolver(generator, baths, depth, options={"progress_bar": False, **options})


def evolve(
    system: mp.OpenSystem, times: np.ndarray, depth: int, terms: int, method: str, tolerance: float
) -> np.ndarray:
    """From the first level."""
    options = {"method": method, "atol": tolerance, "rtol": tolerance}
    solver = hierarchy(system, pade(system, terms), depth, **options)
    states = solver.run(qutip.fock_dm(system.n_levels, 0), times).states
    return np.array([state.full() for state in states])


def susceptibility(solver: HEOMSolver, frequencies: np.ndarray, krylov: int) -> tuple:
    """The steady ρ of a spin, and χ of σz.

    With `krylov` = 0 each frequency is a sparse solve. Otherwise that many steps of Arnoldi's
    method on (1 − G)⁻¹ serve them all.
    """
    generator = solver.rhs(0).data_as("csr_matrix").tocsc()
    one = sparse.identity(generator.shape[0], format="csc")
    rho, auxiliary = solver.steady_state(use_mkl=False)
    state = np.array([auxiliary.extract(i).full().T for i in range(len(auxiliary.labels))])
    kicked = (state * np.array([[0, -2], [2, 0]])).ravel()  # [σz, ρ], by columns

    def factorised(shift: complex) -> Callable:
        return splu(shift * one - generator, permc_spec="MMD_AT_PLUS_A").solve

    if krylov:
        poles, vectors = _arnoldi(factorised(1.0), kicked, krylov, 4)
        first = (poles / (1 - (1 + 1j * frequencies[:, None]) * poles)) @ vectors.T
    else:
        first = np.array([factorised(-1j * omega)(kicked)[:4] for omega in frequencies])
    return rho.full(), 1j * (first[:, 0] - first[:, 3])


def absorption(
    system: mp.OpenSystem,
    dipoles: np.ndarray,
    frequencies: np.ndarray,
    depth: int,
    terms: int,
    krylov: int,
) -> np.ndarray:
    """By Arnoldi's method, on the coherences with the ground level alone."""
    sites = system.n_levels
    solver = hierarchy(system, pade(system, terms), depth, ground=True)
    labels = np.array(solver.ados.labels)
    kept = ((sites + 1) ** 2 * np.arange(len(labels))[:, None] + np.arange(1, sites + 1)).ravel()
    # Scaled so that the 2-norm weighs all tiers alike.
    sizes = [abs(exponent.coefficient) for exponent in solver.ados.exponents]
    scales = np.repeat(np.sqrt(np.prod(factorial(labels) * sizes**labels, axis=1)), sites)
    block = solver.rhs(0).data_as("csr_matrix")[kept][:, kept]
    block = sparse.diags(1 / scales) @ block @ sparse.diags(scales)
    start = np.pad(dipoles + 0j, (0, len(kept) - sites))
    poles, vectors = _arnoldi(block.dot, start, krylov, sites)
    return ((dipoles @ vectors) / (-1j * frequencies[:, None] - poles)).sum(1).real / np.pi


def _arnoldi(apply: Callable, start: np.ndarray, steps: int, rows: int) -> tuple:
    """Ritz values, and the first rows of the Ritz vectors that add up to `start`."""
    basis = np.zeros((steps + 1, len(start)), complex)
    hessenberg = np.zeros((steps + 1, steps), complex)
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        vector = apply(basis[k])
        hessenberg[: k + 1, k] = (basis[: k + 1] @ vector.conj()).conj()
        vector -= hessenberg[: k + 1, k] @ basis[: k + 1]
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / hessenberg[k + 1, k]
    values, vectors = np.linalg.eig(hessenberg[:-1])
    weights = np.linalg.solve(vectors, np.linalg.norm(start) * np.eye(steps)[0])
    return values, basis[:-1, :rows].T @ vectors * weights
