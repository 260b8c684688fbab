"""DMRG with TeNPy in the star geometry: the system first, then the modes by falling frequency."""

import logging

import numpy as np
from tenpy.algorithms import dmrg
from tenpy.linalg.np_conserved import LegCharge
from tenpy.models.lattice import TrivialLattice
from tenpy.models.model import MPOModel
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS
from tenpy.networks.site import BosonSite, Site

from .star import Outcome, Star, outcome, star_of

# TeNPy reports each run that ends on its number of sweeps, as all of these do.
logging.getLogger("tenpy").setLevel(logging.ERROR)


def solve(model, **settings) -> Outcome:
    """The ground state of a `SpinBoson` or `SystemBath`; the settings are those of `run`."""
    return outcome(*run(star_of(model), **settings))


def run(
    star: Star,
    *,
    bond: int = 16,
    n_bosons: int = 10,
    n_sweeps: int = 10,
    n_lanczos: int = 20,
    mixer: bool = False,
) -> tuple[float, np.ndarray]:
    """The shifted energy and the system's density matrix, by two-site DMRG.

    Args:
        bond: the largest bond dimension.
        n_bosons: the number of Fock states of a mode.
        n_sweeps: the number of sweeps there and back.
        n_lanczos: the most Lanczos steps in one update.
        mixer: whether to perturb the first half of the sweeps, against getting stuck.
    """
    hamiltonian = _operator(star, n_bosons)
    sites = hamiltonian.sites
    start = [np.linalg.eigh(star.system)[1][:, 0]] + [0] * len(star.omega)
    state = MPS.from_product_state(sites, start, unit_cell_width=len(sites))
    options = {
        "trunc_params": {"chi_max": bond, "svd_min": 1e-10},
        "lanczos_params": {"N_max": n_lanczos},
        "diag_method": "lanczos",
        "min_sweeps": n_sweeps - 1,
        "max_sweeps": n_sweeps - 1,  # TeNPy stops once it has exceeded this number
        "max_trunc_err": 1.0,
        "combine": True,
        "max_N_sites_per_ring": len(sites),
        "mixer": mixer,
    }
    if mixer:
        options["mixer_params"] = {"disable_after": n_sweeps // 2}
    dmrg.TwoSiteDMRGEngine(state, MPOModel(TrivialLattice(sites), hamiltonian), options).run()
    return float(hamiltonian.expectation_value(state)), state.get_rho_segment([0]).to_ndarray()


def _operator(star: Star, n_bosons: int) -> MPO:
    """H + shift. Its bonds hold: nothing yet, each bath's operator pending, and all done."""
    n_levels, n_baths = len(star.system), len(star.operators)
    couplings = {f"L{b}": operator for b, operator in enumerate(star.operators)}
    shifted = star.system + star.shift * np.eye(n_levels)
    system = Site(LegCharge.from_trivial(n_levels), sort_charge=False, H=shifted, **couplings)
    boson = BosonSite(Nmax=n_bosons - 1, conserve=None)

    def grid():
        return [[None] * (n_baths + 2) for _ in range(n_baths + 2)]

    first = grid()
    first[0], first[-1][-1] = ["Id", *couplings, "H"], "Id"
    grids = [first]
    for b, omega, g in zip(star.bath, star.omega, star.g, strict=True):
        site = grid()
        for channel in range(n_baths + 2):
            site[channel][channel] = "Id"
        site[0][-1], site[1 + b][-1] = [("N", omega)], [("B", -g), ("Bd", -g)]
        grids.append(site)
    sites = [system] + [boson] * len(star.omega)
    return MPO.from_grids(sites, grids, IdL=0, IdR=-1, mps_unit_cell_width=len(sites))
