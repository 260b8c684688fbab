"""Steady states, currents, correlations and spectra from the matrix of QuTiP's HEOM."""

import judges
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import mpolaron_jax as mp


class Hierarchy:
    """A state is an array of matrices, of which the first is the density matrix."""

    def __init__(self, system, depth, n_terms, duration=None):
        self.system, self.expansion = system, (duration, n_terms)
        self.solver = judges.hierarchy(system, depth, n_terms, duration=duration)
        d, matrix = system.n_levels, self.solver.rhs(0).to("csr").data.as_scipy()
        self.shape = matrix.shape[0] // d**2, d, d
        by_rows = np.arange(matrix.shape[0]).reshape(self.shape).swapaxes(1, 2).ravel()
        self.matrix = scipy.sparse.csr_array(matrix)[by_rows][:, by_rows]

    def _block(self, entries):
        """The places of some of the system's entries, and the part of the matrix among them."""
        places = np.flatnonzero(np.broadcast_to(entries, self.shape))
        return places, self.matrix[places][:, places]

    def steady(self, entries=True):
        places, matrix = self._block(entries)
        trace = np.zeros(self.shape)
        trace[0] = np.eye(self.shape[1])
        bordered = scipy.sparse.vstack([trace.ravel()[None, places], matrix[1:]], "csc")
        state = np.zeros(trace.size, complex)
        state[places] = _solved(bordered, np.eye(len(places), 1)[:, 0])
        return state.reshape(self.shape)

    def transform(self, state, rates, entries=True):
        """∫₀^∞ exp(−zt) ρ(t) dt at each z of `rates`, for a run from this state."""
        places, matrix = self._block(entries)
        found = np.zeros((len(rates), state.size), complex)
        for row, z in zip(found, rates, strict=True):
            shifted = z * scipy.sparse.eye_array(len(places)) - matrix
            row[places] = _solved(shifted.tocsc(), state.ravel()[places])
        return found.reshape(-1, *self.shape)[:, 0]

    def run(self, state, times):
        """The states at evenly spaced times from 0."""
        grid = {"start": 0, "stop": times[-1], "num": len(times)}
        states = scipy.sparse.linalg.expm_multiply(self.matrix, state.ravel() + 0j, **grid)
        return states.reshape(-1, *self.shape)

    def product(self, rho):
        return np.eye(self.shape[0], 1)[:, :, None] * rho

    def currents(self, state):
        """Tr H dρ/dt, for the part of dρ/dt that each bath causes."""
        ados, energy, found = self.solver.ados, np.asarray(self.system.hamiltonian), []
        for b, (operator, bath, temperature, _) in enumerate(judges.couplings_of(self.system)):
            own = np.zeros(self.shape, complex)
            for i in map(ados.idx, ados.filter(level=1, tags=[b])):
                own[i] = state[i]
            change = (self.matrix @ own.ravel()).reshape(self.shape)[0]
            white = judges.exponents(bath, temperature, *self.expansion)[3]
            inner = operator @ state[0] - state[0] @ operator
            change -= white * (operator @ inner - inner @ operator)
            found.append(np.trace(energy @ change).real)
        return np.array(found)

    def correlation(self, a, b, times, c, state):
        return np.einsum("ij,tji->t", a, self.run(b @ state @ c, times)[:, 0])

    def susceptibility(self, operator, frequencies):
        state = self.steady()
        moved = self.transform(operator @ state - state @ operator, -1j * frequencies)
        return 1j * np.einsum("ij,wji->w", operator, moved)

    def power_spectrum(self, operator, frequencies):
        state = self.steady()
        operator = operator - np.trace(operator @ state[0]) * np.eye(len(operator))
        moved = self.transform(operator @ state, 1j * frequencies)
        return 2 * np.einsum("ij,wij->w", operator.conj(), moved).real


def _solved(matrix, source):
    factors = scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
    return factors.solve(source + 0j)


def exciton_spectra(system, dipoles, frequencies, broadening, depth, n_terms):
    """Absorption and emission, with the ground level as one more level of the system."""
    pairs = [(np.pad(x, (0, 1)), bath) for x, bath, _, _ in judges.couplings_of(system)]
    model = mp.SystemBath(np.pad(system.hamiltonian, (0, 1)), pairs)
    jumps = [(np.pad(operator, (0, 1)), rate) for operator, rate in system.jumps]
    heom = Hierarchy(mp.OpenSystem(model, system.temperature, jumps), depth, n_terms)
    ground = np.eye(model.n_levels)[-1]
    coherences, z = np.outer(1 - ground, ground), broadening - 1j * frequencies
    starts = heom.product(np.diag(ground)), heom.steady(np.outer(1 - ground, 1 - ground))
    spectra = np.zeros((2, len(frequencies)))
    for dipole in np.reshape(dipoles, (system.n_levels, -1)).T:
        raising = np.outer(np.append(dipole, 0), ground)
        for total, state in zip(spectra, (raising @ starts[0], starts[1] @ raising), strict=True):
            moved = heom.transform(state, z, coherences)
            total += np.einsum("ij,wij->w", raising.conj(), moved).real / np.pi
    return spectra
