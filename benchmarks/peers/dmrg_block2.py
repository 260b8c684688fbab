"""DMRG with block2 in the star geometry: the spin first, then the modes by falling frequency."""

import tempfile

import numpy as np
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

from .star import Outcome, star_of


def solve(
    model,
    *,
    bond: int = 16,
    n_bosons: int = 10,
    n_sweeps: int = 10,
    n_sites: int = 2,
    tolerance: float = 1e-14,
    seed: int = 1,
) -> Outcome:
    """The ground state of a `SpinBoson`, on one thread, with parity conserved if it is unbiased.

    The start is random: from a product state, block2 stalls with the slow modes undisplaced.

    Args:
        bond: the largest bond dimension.
        n_bosons: the number of Fock states of a mode.
        n_sweeps: the number of passes along the chain, each in one direction.
        n_sites: 1 or 2, the number of sites updated at once.
        tolerance: on the squared residual of each Davidson solve.
    """
    star, biased = star_of(model), model.epsilon is not None
    n_modes = len(star.omega)
    terms = [("X", [0], star.system[0, 1])] + [("Z", [0], star.system[0, 0])] * biased
    for k, (omega, g) in enumerate(zip(star.omega, star.g, strict=True), start=1):
        terms += [("N", [k], omega), ("ZQ", [0, k], -g / 2)]

    # In memory, since block2 writes files at every site, and a disk would double its time.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        driver = DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SAny, n_threads=1)
        driver.bw.b.Random.rand_seed(seed)
        _define_sites(driver, n_modes, n_bosons, np.sign(star.system[0, 1]), biased)
        state = driver.get_random_mps(tag="ground", bond_dim=bond, dot=n_sites)
        schedule = {"bond_dims": [bond], "noises": [0], "thrds": [tolerance]}
        energy = driver.dmrg(_operator(driver, terms), state, n_sweeps, tol=0, **schedule)

        def mean(name):
            return float(driver.expectation(state, _operator(driver, [(name, [0], 1.0)]), state))

        result = Outcome(float(energy) + star.shift, mean("X"), mean("Z") if biased else 0.0)
        driver.finalize()
    return result


def _define_sites(driver, n_modes, n_bosons, sign, biased):
    """Each site lists its even states first. The spin's even state is the lower one of Δσx."""
    driver.set_symmetry_groups("Z2")
    even, odd = driver.bw.SX(0), driver.bw.SX(1)
    driver.initialize_system(n_sites=1 + n_modes, vacuum=even, target=even, hamil_init=False)

    def basis(size):
        return [(even, size)] if biased else [(even, (size + 1) // 2), (odd, size // 2)]

    order = np.r_[0:n_bosons:2, 1:n_bosons:2]
    b = np.diag(np.sqrt(np.arange(1.0, n_bosons)), 1)[np.ix_(order, order)]
    spin = {"": np.eye(2), "X": np.diag([-sign, sign]), "Z": np.array([[0.0, 1.0], [1.0, 0.0]])}
    boson = {"": np.eye(n_bosons), "N": b.T @ b, "Q": b + b.T}
    driver.ghamil = driver.get_custom_hamiltonian(
        [basis(2)] + [basis(n_bosons)] * n_modes, [spin] + [boson] * n_modes, orb_dependent_ops=""
    )


def _operator(driver, terms):
    builder = driver.expr_builder()
    for term in terms:
        builder.add_term(*term)
    expression = builder.finalize(adjust_order=False)
    return driver.get_mpo(expression, algo_type=MPOAlgorithmTypes.FastBipartite, cutoff=0)
