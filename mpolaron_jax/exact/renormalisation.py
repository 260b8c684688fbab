"""The bosonic numerical renormalisation group (NRG), on the Wilson chain."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from .._support.checks import count
from .._support.progress import progress_bar
from ..baths.base import Modes
from ..models.matrices import SIGMA_X, SIGMA_Z
from ..models.spin_boson import SpinBoson
from ._common import annihilator, require_concrete, require_memory
from .chain import star_to_chain
from .entropy import ChainState, spin_mode_purity

_MAX_MODES = 500
_TOLERATED_TRUNCATION = 1e-4
_TOLERATED_ENERGY_ERROR = 0.1
# Schmidt values under this carry a probability of 1e-12.
_NEGLIGIBLE_AMPLITUDE = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class NRG:
    """The ground state and the level flow.

    Attributes:
        energy: the total energy, an upper bound on the true one.
        shifted_energy: `energy` + Σ g²/(4ω).
        truncation: the largest probability, along the chain, of a site's highest Fock state or
            of the highest quarter of the kept states.
        energy_error: the order of magnitude of the error of both energies. It is set by the top
            of the band, and so can swamp a small `shifted_energy` while ⟨σx⟩ is still good.
        converged: whether `truncation` is under 1e-4, and `energy_error` under a tenth of
            `shifted_energy`.
        scales: the on-site energy of each site, which falls as Λ^(−n).
        flow: the lowest excitation energies once each site is added, in units of its scale.
    """

    energy: float
    shifted_energy: float
    sigma_x: float
    sigma_z: float
    truncation: float
    energy_error: float
    converged: bool
    scales: Float[np.ndarray, " sites"] = dataclasses.field(repr=False)
    flow: Float[np.ndarray, "sites levels"] = dataclasses.field(repr=False)
    _state: ChainState = dataclasses.field(repr=False)
    _orbitals: Float[np.ndarray, "sites modes"] = dataclasses.field(repr=False)

    def excess_entropy(self, *, progress: bool = True) -> Float[np.ndarray, " modes"]:
        """S_(spin+k) − S_spin for each mode k of the model's bath, where S = 1 − Tr ρ²."""
        spin_purity = (1 + self.sigma_x**2 + self.sigma_z**2) / 2
        orbitals = _shown(self._orbitals.T, progress, "NRG entropy", "mode")
        return np.array([spin_purity - spin_mode_purity(self._state, u) for u in orbitals])


class _Shell(NamedTuple):
    """The kept eigenstates of the spin and the sites so far, in order of energy."""

    excitations: Float[np.ndarray, " kept"]
    parities: Int[np.ndarray, " kept"]  # all 0 where a bias breaks the symmetry
    vectors: Float[np.ndarray, "previous bosons kept"]
    lowering: Float[np.ndarray, "kept kept"]  # the operator to which the next site is coupled
    energy_gained: float


def nrg(model: SpinBoson, *, n_bosons: int = 10, n_kept: int = 200, progress: bool = True) -> NRG:
    """Diagonalise the Wilson chain one site at a time, keeping the lowest states.

    The method relies on frequencies that fall geometrically. It warns, and sets `converged` to
    False, if the ground state reaches the edge of the basis. Without a bias, the ground state is
    the parity-symmetric one.

    Args:
        model: a `SpinBoson` on `Modes`, such as those of `mp.logarithmic`.
        n_bosons: the number of Fock states of a site.
        n_kept: the number of states kept after each site.
        progress: whether to show a bar, once the run has taken a second.

    Returns:
        An object with `energy`, `shifted_energy`, `sigma_x`, `sigma_z` and `excess_entropy()`. The
        level `flow` has a row for each site, in units of `scales`. `truncation`, `energy_error` and
        `converged` say how far to trust it.

    >>> model = mp.SpinBoson(0.01, mp.logarithmic(mp.PowerLaw(alpha=0.2), n_modes=20))
    >>> round(mp.exact.nrg(model, n_bosons=6, n_kept=40).sigma_x, 2)
    -0.46
    """
    omega, g = _checked_modes(model)
    n_bosons = count("n_bosons", n_bosons, least=2, most=200)
    n_kept = count("n_kept", n_kept, least=4, most=100_000)
    # Products of a high state with many bosons have no part in the low levels. Leaving out the
    # upper 60% makes a step four times cheaper, at an error like that of `n_kept` itself.
    n_products = n_kept * max(4, 2 * n_bosons // 5)
    require_memory(
        8 * (4 * n_products**2 + (len(omega) + 3) * n_bosons * n_kept**2),
        f"NRG with n_kept={n_kept} and n_bosons={n_bosons}",
        "lower one of them",
    )

    chain = star_to_chain(omega, g)
    shells = [_bare_spin(model)]
    sites = list(zip(chain.energies, chain.hoppings, strict=True))
    for energy, hopping in _shown(sites, progress, "NRG", "site"):
        shells.append(_add_site(shells[-1], energy, hopping, n_bosons, n_kept, n_products))

    state, edge_weights = _ground_state(shells)
    total = float(sum(shell.energy_gained for shell in shells))
    shifted = total + float(np.sum(g**2 / omega)) / 4
    truncation = float(edge_weights.max(initial=0.0))
    # Each edge costs about its weight times the energy of the step beyond it.
    steps = np.transpose([[shell.excitations[-1] for shell in shells[1:]], chain.energies])
    energy_error = float(np.sum(edge_weights * steps))
    density_matrix = state.spin @ state.spin.T
    n_levels = min(len(shell.excitations) for shell in shells[1:] or shells)
    levels = np.array([shell.excitations[:n_levels] for shell in shells[1:]])
    return NRG(
        energy=total,
        shifted_energy=shifted,
        sigma_x=float(np.sum(density_matrix * SIGMA_X)),
        sigma_z=0.0 if shells[0].parities.any() else float(np.sum(density_matrix * SIGMA_Z)),
        truncation=truncation,
        energy_error=energy_error,
        converged=_judge(truncation, energy_error, shifted),
        scales=chain.energies,
        flow=levels.reshape(-1, n_levels) / chain.energies[:, None],
        _state=state,
        _orbitals=chain.orbitals,
    )


def _checked_modes(model: SpinBoson) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(model, SpinBoson):
        raise TypeError(f"model must be an mp.SpinBoson, but got {type(model).__name__}.")
    require_concrete(model)
    mend = "discretise it with mp.logarithmic(density, n_modes=30, Lambda=2.0)"
    if not isinstance(model.bath, Modes):
        raise TypeError(f"NRG needs discrete modes, but the bath is a spectral density: {mend}.")
    if model.bath.n_modes > _MAX_MODES:
        raise ValueError(
            f"NRG takes at most {_MAX_MODES} modes, but got {model.bath.n_modes:,}: {mend}."
        )
    return np.asarray(model.bath.frequencies), np.asarray(model.bath.couplings)


def _judge(truncation: float, energy_error: float, shifted_energy: float) -> bool:
    if truncation > _TOLERATED_TRUNCATION:
        problem = (
            f"the ground state has a weight of {truncation:.1e} at the edge of its basis. Raise "
            "n_bosons and n_kept, or use a logarithmic grid with a larger Lambda. In the localised "
            "phase of a sub-Ohmic bath, no n_bosons is enough."
        )
    elif energy_error > _TOLERATED_ENERGY_ERROR * abs(shifted_energy):
        problem = (
            f"the shifted energy, {shifted_energy:.1e}, has an error of about {energy_error:.0e}, "
            "although the spin's observables are less sensitive. Raise n_bosons and n_kept."
        )
    else:
        return True
    warnings.warn(f"NRG has not converged: {problem}", RuntimeWarning, stacklevel=3)
    return False


def _shown(steps: list | np.ndarray, progress: bool, title: str, unit: str) -> Any:
    return progress_bar(steps, desc=title, unit=unit, show=progress, delay=1.0, leave=False)


def _bare_spin(model: SpinBoson) -> _Shell:
    """Parity +1 is, by convention, that of the lower state. The true ground state shares it."""
    if model.epsilon is None or float(model.epsilon) == 0:
        delta = float(model.delta)
        sign = 1.0 if delta >= 0 else -1.0
        energies, parities = abs(delta) * np.array([-0.5, 0.5]), np.array([1, -1])
        vectors = np.array([[1.0, 1.0], [-sign, sign]]) / np.sqrt(2)
    else:
        (energies, vectors), parities = np.linalg.eigh(model.hamiltonian), np.array([0, 0])
    lowering = -vectors.T @ SIGMA_Z @ vectors / 2
    return _Shell(energies - energies[0], parities, vectors[:, None], lowering, energies[0])


def _add_site(
    shell: _Shell, energy: float, hopping: float, n_bosons: int, n_kept: int, n_products: int
) -> _Shell:
    """H + ε c†c + t (c† a + a† c), where a is the last site's lowering operator."""
    c, occupations = annihilator(n_bosons), np.arange(n_bosons)
    diagonal = np.add.outer(shell.excitations, energy * occupations).ravel()
    parities = np.outer(shell.parities, (-1) ** occupations).ravel()

    sectors = np.unique(parities)
    blocks = []
    for sector in sectors:
        products = np.flatnonzero(parities == sector)
        products = products[np.argsort(diagonal[products])[: n_products // len(sectors)]]
        old, n = np.divmod(products, n_bosons)
        hop = hopping * shell.lowering[old][:, old] * c.T[n][:, n]
        # For a quarter of the spectrum, LAPACK's partial solvers are no faster than this one.
        levels, amplitudes = scipy.linalg.eigh(
            hop + hop.T + np.diag(diagonal[products]), driver="evd", check_finite=False
        )
        keep = min(len(levels), n_kept // len(sectors))
        columns = np.zeros((len(diagonal), keep))
        columns[products] = amplitudes[:, :keep]
        blocks.append((levels[:keep], np.full(keep, sector), columns))

    levels, parities, columns = (np.concatenate(x, axis=-1) for x in zip(*blocks, strict=True))
    order = np.argsort(levels)
    vectors = np.take(columns, order, axis=1).reshape(-1, n_bosons, len(order))
    lowering = np.tensordot(vectors, c @ vectors, axes=((0, 1), (0, 1)))
    return _Shell(levels[order] - levels.min(), parities[order], vectors, lowering, levels.min())


def _ground_state(shells: list[_Shell]) -> tuple[ChainState, Float[np.ndarray, "sites 2"]]:
    """Unwind the last shell's ground state back to the spin.

    Also gives its weight, at each site, in the highest kept states and in the highest Fock state.
    """
    last = shells[-1]
    amplitudes = np.eye(len(last.parities))[:, [np.argmax(last.parities >= 0)]]
    sites, edge_weights = [], []
    for shell in shells[:0:-1]:
        n_previous, n_bosons, n_kept = shell.vectors.shape
        is_truncated = n_kept < n_previous * n_bosons
        highest_kept = is_truncated * np.sum(amplitudes[3 * n_kept // 4 :] ** 2)
        tensor = shell.vectors @ amplitudes
        edge_weights.append((highest_kept, np.sum(tensor[:, -1] ** 2)))
        left, schmidt, right = np.linalg.svd(tensor.reshape(n_previous, -1), full_matrices=False)
        rank = np.count_nonzero(schmidt > _NEGLIGIBLE_AMPLITUDE)
        sites.append(right[:rank].reshape(rank, n_bosons, -1))
        amplitudes = left[:, :rank] * schmidt[:rank] / np.linalg.norm(schmidt[:rank])
    state = ChainState(shells[0].vectors[:, 0] @ amplitudes, sites[::-1])
    return state, np.reshape(edge_weights[::-1], (-1, 2))
