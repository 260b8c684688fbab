"""The paper's own method in NumPy and SciPy: anneal the node form, then relax it with L-BFGS-B.

The weights are parameters in both stages, as in the paper. Three things that it does not mention
work in its favour here: the energy is measured from the polaron shift, so that no digits are lost;
scales are annealed by their logarithms; and L-BFGS-B works in variables of like curvature.
"""

import numpy as np
from scipy.optimize import dual_annealing, minimize

from .star import Outcome, star_of

_NODES = 2


def solve(
    model,
    *,
    n_polarons: int = 8,
    n_annealing: int = 10_000,
    n_steps: int = 5_000,
    rescale: bool = True,
    seed: int = 0,
) -> Outcome:
    """The ground state of a `SpinBoson`, biased or not.

    Args:
        n_annealing: evaluations of the energy in the annealing.
        n_steps: the most steps of L-BFGS-B.
        rescale: False relaxes the raw weights and displacements.
    """
    energy = Energy(model, n_polarons)
    weights, displacements, gap = _anneal(energy, n_annealing, np.random.default_rng(seed))
    unit = abs(energy(weights, displacements))

    # The curvature is about C²(ω + Δ_R) along a displacement, Σ ω (f − p)² + Δ_R along a weight.
    scale = np.ones(weights.size + displacements.size)
    if rescale:
        strain = (displacements - energy.bare) ** 2 @ energy.omega
        stiffness = np.outer(weights**2 + 1e-4, energy.omega + gap)
        scale = np.sqrt(unit / np.append(strain + gap, stiffness))

    def unpack(x):
        x = x * scale
        return x[: weights.size], x[weights.size :].reshape(displacements.shape)

    def objective(x):
        value, by_weight, by_displacement = energy(*unpack(x), gradient=True)
        return value / unit, np.append(by_weight, by_displacement) * scale / unit

    options = {"maxiter": n_steps, "maxfun": 2 * n_steps, "ftol": 1e-15, "gtol": 1e-9}
    start = np.append(weights, displacements) / scale
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    return Outcome(float(best.fun * unit), *energy.pauli_means(*unpack(best.x)))


class Energy:
    """The shifted energy of Σ_n C_n |z_n⟩|f_n⟩, with the sign of |↓⟩ chosen so that C_n > 0.

    Without a bias only the terms of |↑⟩ are held: those of |↓⟩ are their mirror images.
    """

    def __init__(self, model, n_polarons):
        star = star_of(model)
        self.omega, self.delta = star.omega, float(model.delta)
        self.biased = model.epsilon is not None
        self.spins = np.repeat([1.0, -1.0] if self.biased else [1.0], n_polarons)
        self.bare = np.outer(self.spins, star.g / (2 * star.omega))
        self.same = np.equal.outer(self.spins, self.spins).astype(float)
        self.epsilon = float(model.epsilon) if self.biased else 0.0

    def _overlaps(self, displacements):
        """⟨f_n|f_m⟩ between equal spins, and the overlap that σx sees."""
        gram = displacements @ displacements.T
        half = gram.diagonal() / 2
        norms = half[:, None] + half
        overlap = np.exp(gram - norms)
        if self.biased:
            return overlap * self.same, overlap * (1 - self.same)
        return overlap, np.exp(-gram - norms)

    def __call__(self, weights, displacements, gradient=False):
        overlap, flipped = self._overlaps(displacements)
        strain = displacements - self.bare
        force = strain * self.omega
        diagonal = overlap * (force @ strain.T + self.epsilon / 2 * self.spins)
        tunnelling = -abs(self.delta) / 2 * flipped
        norm = weights @ overlap @ weights
        value = weights @ (diagonal + tunnelling) @ weights / norm
        if not gradient:
            return value
        pairs = 2 * np.outer(weights, weights) / norm
        diagonal -= value * overlap
        residual = diagonal + tunnelling
        pull = pairs * (residual if self.biased else diagonal - tunnelling)
        by_displacement = pull @ displacements + (pairs * overlap) @ force
        by_displacement -= (pairs * residual).sum(axis=1)[:, None] * displacements
        return value, 2 * residual @ weights / norm, by_displacement

    def pauli_means(self, weights, displacements):
        overlap, flipped = self._overlaps(displacements)
        norm = weights @ overlap @ weights
        sigma_z = (weights * self.spins) @ overlap @ weights / norm if self.biased else 0.0
        return float(-np.sign(self.delta) * weights @ flipped @ weights / norm), float(sigma_z)


def _anneal(energy, n_evaluations, rng):
    """The best f↑↓ = g (ε̃ ± ω)/(2ω (χ + ω)) Π (ω − Ω)/(ω + Ω); without a bias, χ is Δ_R."""
    omega, n_terms = energy.omega, len(energy.spins)
    # The first polaron of each spin has no nodes. A node at the lower bound is as good as none.
    has_nodes = np.diff(energy.spins, prepend=0) == 0
    low, high = np.log(max(omega[-1], 1e-3 * energy.delta**2 / omega[0]) / 10), np.log(omega[0])
    bounds = [(low, high)] * (1 + _NODES * has_nodes.sum()) + [(np.log(1e-3), 0.0)] * n_terms
    bounds += [(-1.0, 1.0)] * energy.biased  # ε̃/χ

    def state(x):
        scales = np.exp(x)
        chi, nodes = scales[0], scales[1 : 1 + _NODES * has_nodes.sum()].reshape(-1, _NODES, 1)
        static = energy.spins[:, None] * chi * x[-1] if energy.biased else 0.0
        displacements = energy.bare * ((omega + static) / (omega + chi))
        displacements[has_nodes] *= ((omega - nodes) / (omega + nodes)).prod(axis=1)
        return scales[1 + nodes.size :][:n_terms], displacements, chi

    # In this unit SciPy's schedule cools from above Δ²/ωc, the scale of the energy, to far below.
    unit = 1e-3 * energy.delta**2 / omega[0]
    best = dual_annealing(
        lambda x: energy(*state(x)[:2]) / unit,
        bounds,
        maxiter=n_evaluations,
        maxfun=n_evaluations,
        no_local_search=True,
        rng=rng,
    )
    weights, displacements, chi = state(best.x)
    return weights / np.linalg.norm(weights), displacements, chi
