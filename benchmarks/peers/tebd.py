"""Spin-boson dynamics by TEBD on the bath's chain, in NumPy. It shares no code with the package."""

import numpy as np
import scipy.linalg

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def chain(case: dict, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The energies of the sites, and the hopping into each: Jacobi's recurrence for ω^s."""
    s, top, n = case["s"], case["omega_c"], np.arange(n_sites)
    energies = top / 2 * (1 + s**2 / ((s + 2 * n) * (s + 2 * n + 2)))
    n = n[1:]
    hoppings = top * n * (n + s) / ((s + 2 * n) * np.sqrt((s + 2 * n) ** 2 - 1))
    return energies, np.append(top * np.sqrt(2 * case["alpha"] / (s + 1)), hoppings)


def bond_hamiltonians(case: dict, n_sites: int, n_bosons: int) -> list[np.ndarray]:
    """Each bond has the energy of the site on its right."""
    energies, hoppings = chain(case, n_sites)
    b = np.diag(np.sqrt(np.arange(1, n_bosons)), 1)
    spin = (case["delta"] * PAULI[0] + case["epsilon"] * PAULI[2]) / 2
    first = np.kron(spin, np.eye(n_bosons)) - hoppings[0] / 2 * np.kron(PAULI[2], b + b.T)
    bonds = [first, *(t * (np.kron(b, b.T) + np.kron(b.T, b)) for t in hoppings[1:])]
    return [
        h + energy * np.kron(np.eye(len(h) // n_bosons), b.T @ b)
        for h, energy in zip(bonds, energies, strict=True)
    ]


def evolve(
    case: dict, times: np.ndarray, step: float, n_bosons: int, bond: int, cutoff: float = 1e-6
) -> np.ndarray:
    """⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ at equally spaced times, from spin up and the vacuum; hard cutoff."""
    n_sites = int(case["omega_c"] * times[-1] / 4) + 5
    n_steps = round((times[1] - times[0]) / step)
    step = (times[1] - times[0]) / n_steps
    bonds = bond_hamiltonians(case, n_sites, n_bosons)
    gates = {x: [scipy.linalg.expm(-1j * x * step * h) for h in bonds] for x in (0.5, 1.0)}
    # Right-canonical tensors, and the Schmidt values on the left of each.
    tensors = [np.eye(d, 1, dtype=complex)[None] for d in [2] + [n_bosons] * n_sites]
    schmidt = [np.ones(1)] * len(tensors)

    def sweep(parity: int, share: float) -> None:
        for i in range(parity, n_sites, 2):
            (left, d, inner), right = tensors[i].shape, tensors[i + 1].shape[2]
            pair = tensors[i].reshape(-1, inner) @ tensors[i + 1].reshape(inner, -1)
            pair = (gates[share][i] @ pair.reshape(left, -1, right)).reshape(left * d, -1)
            weighted = schmidt[i].repeat(d)[:, None] * pair
            weights, rows = np.linalg.eigh(weighted.conj().T @ weighted)
            kept = min(bond, np.sum(weights > cutoff**2))
            values, rows = np.sqrt(weights[-kept:]), rows[:, -kept:]
            norm = np.linalg.norm(values)
            schmidt[i + 1] = values / norm
            tensors[i] = (pair @ rows / norm).reshape(left, d, kept)
            tensors[i + 1] = rows.conj().T.reshape(kept, n_bosons, right)

    averages = [[0.0, 0.0, 1.0]]
    for _ in times[1:]:
        for n in range(n_steps):
            sweep(0, 1.0 if n else 0.5)
            sweep(1, 1.0)
        sweep(0, 0.5)
        rho = tensors[0][0] @ tensors[0][0].conj().T
        averages.append(np.einsum("aij,ji->a", PAULI, rho).real / np.trace(rho).real)
    return np.array(averages).T
