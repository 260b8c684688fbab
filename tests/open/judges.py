"""Independent solutions of an `mp.OpenSystem`: QuTiP's HEOM, Fock space, and a closed form.

They read the parameters of a system and of its baths, and use none of the package's numerics.
Those that truncate refine themselves, and return their values with an uncertainty.
"""

import functools
import itertools
import math

import numpy as np
import qutip
import scipy.integrate
import scipy.linalg
import scipy.sparse
from qutip.solver.heom import BosonicBath, HEOMSolver

import mpolaron_jax as mp

# These keep each solution to a second or two. The work is entries of the state × steps.
MOST_HEOM_WORK, MOST_ADOS, MOST_FOCK_STATES = 1e7, 2_500, 25_000
HIGHEST = 300.0  # the frequency up to which `modes_of` resolves exp(iωt); energies are of order 1
CUTOFFS = {
    "hard": lambda x: x <= 1,
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2)),
}


def parts_of(bath):
    return bath.parts if isinstance(bath, mp.Sum) else [bath]


def couplings_of(system):
    """For each bath: its operator, itself, its temperature, and whether it is a rotating one."""
    own = list(np.asarray(system.model.operators)) if hasattr(system.model, "operators") else []
    operators = own + [np.asarray(operator) for operator, _ in system.rotating]
    temperatures = np.broadcast_to(system.temperature, len(operators))
    rotating = [b >= len(own) for b in range(len(operators))]
    return list(zip(operators, system.baths, temperatures, rotating, strict=True))


def density(bath, w):
    """J(ω) of a continuous bath that is no sum."""
    if isinstance(bath, mp.PowerLaw):
        x = w / float(bath.omega_c)
        scale = 2 * np.pi * float(bath.alpha) * float(bath.omega_c)
        return scale * x ** float(bath.s) * CUTOFFS[bath.cutoff](x)
    if isinstance(bath, mp.Tabulated):
        return np.interp(w, np.append(0, bath.frequencies), np.append(0, bath.values), right=0)
    strength, gamma = float(bath.reorganisation_energy), float(bath.gamma)
    if isinstance(bath, mp.DrudeLorentz):
        return 2 * strength * gamma * w / (w**2 + gamma**2)
    w0 = float(bath.omega_0)
    return 2 * strength * gamma * w0**2 * w / ((w0**2 - w**2) ** 2 + (gamma * w) ** 2)


def modes_of(bath, duration):
    """Thousands of frequencies and squared couplings, by Gauss's rule on narrow panels."""
    if isinstance(bath, mp.Sum):
        return np.concatenate([modes_of(part, duration) for part in bath.parts], axis=1)
    if isinstance(bath, mp.Modes):
        return np.array([bath.frequencies, np.square(np.asarray(bath.couplings))])
    top, extra = 1e9, []
    if isinstance(bath, mp.PowerLaw):
        top = float(bath.omega_c) * {"hard": 1, "exponential": 25, "gaussian": 5}[bath.cutoff]
    elif isinstance(bath, mp.Tabulated):
        extra = np.asarray(bath.frequencies)
        top = extra[-1]
    elif isinstance(bath, mp.Brownian):
        extra = float(bath.omega_0) + float(bath.gamma) * np.sinh(np.linspace(-9, 9, 61))
    resolved = min(top, HIGHEST)
    even = np.linspace(0, resolved, int(resolved * duration / 4) + 50)
    edges = np.unique(np.concatenate([even, np.geomspace(1e-30, top, 200), np.clip(extra, 0, top)]))
    x, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    w = (edges[:-1, None] + half * (1 + x)).ravel()
    return np.array([w, density(bath, w) * (half * weights).ravel() / np.pi])


def occupation(w, temperature):
    return 1 / np.expm1(np.minimum(w / temperature, 700)) if temperature else 0 * w


def line_shape(bath, temperature, times):
    """g(t) = Σ (g/ω)² [coth(ω/2T) (1 − cos ωt) + i (sin ωt − ωt)]."""
    w, squares = modes_of(bath, times[-1])
    coth, values = 1 + 2 * occupation(w, temperature), []
    for t in times:
        x = w * t
        averaged = (w > HIGHEST) & (x > 10)
        real = np.where(averaged, 1, 2 * np.sin(x / 2) ** 2)
        imaginary = np.where(x < 1e-3, -(x**3) / 6, np.where(averaged, 0, np.sin(x)) - x)
        values.append(squares / w**2 @ (coth * real + 1j * imaginary))
    return np.array(values)


def dephasing(system, rho, times, basis):
    """The exact run, if H_S, the couplings and the jumps are all diagonal in `basis`."""

    def diagonal(matrix):
        return np.diag(basis.conj().T @ np.asarray(matrix) @ basis)

    energies = diagonal(system.hamiltonian)
    rates = 1j * (energies[:, None] - energies)
    for operator, rate in system.jumps:
        k = diagonal(operator)
        rates += float(rate) * ((abs(k[:, None]) ** 2 + abs(k) ** 2) / 2 - np.outer(k, k.conj()))
    exponent = rates * times[:, None, None]
    for operator, bath, temperature, _ in couplings_of(system):
        levels, g = diagonal(operator).real, line_shape(bath, temperature, times)[:, None, None]
        exponent += (levels[:, None] - levels) * (levels[:, None] * g - levels * g.conj())
    return basis @ (basis.conj().T @ rho @ basis * np.exp(-exponent)) @ basis.conj().T


def refined(solve, fits, first, tolerance):
    """Raise whichever of two truncations matters more, while `fits`. Returns values, uncertainty.

    The errors of the two are taken to add, which spares the solution with both of them raised.
    """
    solve, (a, b) = functools.cache(solve), first
    while True:
        base = solve(a, b)
        changes = solve(a + 1, b) - base, solve(a, b + 1) - base
        errors = [np.nan_to_num(np.abs(x).max(), nan=np.inf) for x in changes]
        a, b = (a + 1, b) if errors[0] > errors[1] else (a, b + 1)
        if sum(errors) <= tolerance or not (fits(a + 1, b) and fits(a, b + 1)):
            return base + sum(changes), sum(errors)


def _fitted(bath, temperature, duration, n_terms):
    """Exponents of C(t) over the duration, by ESPRIT on its real and imaginary parts."""
    w, squares = modes_of(bath, duration)
    times = np.linspace(0, duration, 240)
    phases = np.outer(times, w)
    real = np.cos(phases) @ (squares * (1 + 2 * occupation(w, temperature)))
    samples = np.stack([real, -np.sin(phases) @ squares])
    hankel = np.vstack([scipy.linalg.hankel(x[:150], x[149:]) for x in samples])
    space = np.linalg.svd(hankel, full_matrices=False)[2][:n_terms].T
    steps = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0])
    rates = -np.log(steps + 0j) / times[1]
    weights = np.linalg.lstsq(np.exp(-np.outer(times, rates)), samples.T + 0j)[0]
    return weights[:, 0], weights[:, 1], rates


def exponents(bath, temperature, duration, n_terms):
    """Weights in Re C and in Im C, their rates, and the strength of the white noise left out."""
    if isinstance(bath, mp.Modes):
        w, squares = modes_of(bath, duration)
        real = squares * (0.5 + occupation(w, temperature))
        return np.r_[real, real], np.r_[squares, -squares] / 2j, np.r_[w, -w] * 1j, 0.0
    if not isinstance(bath, mp.DrudeLorentz | mp.Brownian):
        return *_fitted(bath, temperature, duration, 4 + n_terms), 0.0
    strength, gamma = float(bath.reorganisation_energy), float(bath.gamma)
    if isinstance(bath, mp.DrudeLorentz):
        environment = qutip.DrudeLorentzEnvironment(temperature, strength, gamma)
        series, rest = environment.approximate("pade", n_terms - 1, compute_delta=True)
    else:
        w0 = float(bath.omega_0)
        environment = qutip.UnderDampedEnvironment(
            temperature, w0 * (2 * strength) ** 0.5, gamma, w0
        )
        series, rest = environment.approximate("matsubara", n_terms - 1, compute_delta=True)
    terms = [
        (x.ck * (x.type.name != "I"), x.ck2 or x.ck * (x.type.name == "I"), x.vk)
        for x in series.exponents
    ]
    return *np.array(terms).T, np.real(rest)


def hierarchy(system, depth, n_terms, drive=(), duration=None):
    """QuTiP's solver. `n_terms` counts Padé's terms, and grows the other expansions alike."""
    generator, baths = qutip.liouvillian(qutip.Qobj(np.asarray(system.hamiltonian))), []
    for b, (operator, bath, temperature, rotating) in enumerate(couplings_of(system)):
        assert not rotating
        operator = qutip.Qobj(-operator)
        for part in parts_of(bath):
            real, imaginary, rates, rest = exponents(part, temperature, duration, n_terms)
            baths.append(BosonicBath(operator, real, rates, imaginary, rates, tag=b))
            generator += 2 * rest * qutip.lindblad_dissipator(operator)
    terms = [(-1j * (qutip.spre(x) - qutip.spost(x)), f) for x, f in _as_qobjs(drive)]
    terms += [(qutip.lindblad_dissipator(x), rate) for x, rate in _as_qobjs(system.jumps)]
    generator += sum(float(f) * x for x, f in terms if not callable(f))
    moving = [[x, _of_time(f)] for x, f in terms if callable(f)]
    options = {"progress_bar": "", "rtol": 1e-7, "atol": 1e-9, "nsteps": 10**6, "max_step": 0.3}
    generator = qutip.QobjEvo([generator, *moving]) if moving else generator
    return HEOMSolver(generator, baths, depth, options=options | {"method": "tsit5"})


def _as_qobjs(pairs):
    return [(qutip.Qobj(np.asarray(operator)), x) for operator, x in pairs]


def _of_time(function):
    return lambda t: complex(function(t))


def heom(system, rho, times, drive=(), tolerance=1e-4):
    """A run by QuTiP's HEOM, and its uncertainty."""

    def solve(depth, n_terms):
        run = hierarchy(system, depth, n_terms, drive, times[-1]).run(qutip.Qobj(rho), times)
        return np.array([state.full() for state in run.states])

    def fits(depth, n_terms):
        pairs = [(x, T) for _, bath, T, _ in couplings_of(system) for x in parts_of(bath)]
        rates = np.concatenate([exponents(x, T, times[-1], n_terms)[2] for x, T in pairs])
        count = math.comb(len(rates) + depth, depth)
        work = count * rho.size * (300 + np.abs(rates).max() * depth * times[-1])
        return count <= MOST_ADOS and work <= MOST_HEOM_WORK and depth < 40 and n_terms < 10

    return refined(solve, fits, (2, 1), tolerance)


def _gauss_rule(w, squares, n_modes):
    """The few modes that have the same first moments, by the Lanczos method."""
    w, squares = w[squares > 0], squares[squares > 0]
    if len(w) <= n_modes:
        return w, np.sqrt(squares)
    basis = np.sqrt(squares / squares.sum())[None]
    while len(basis) < n_modes:
        vector = w * basis[-1]
        for _ in range(2):
            vector = vector - basis @ vector @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    frequencies, vectors = np.linalg.eigh(basis * w @ basis.T)
    return frequencies, vectors[0] * squares.sum() ** 0.5


def _vacuum_baths(system, duration):
    """Thermofield doubling: a warm bath is a vacuum with modes of both signs of frequency."""
    for operator, bath, temperature, rotating in couplings_of(system):
        for part in parts_of(bath):
            w, squares = modes_of(part, duration)
            n = occupation(w, temperature)
            if rotating:
                yield operator, w, squares * (1 + n)
                yield operator.conj().T, -w, squares * n
            else:
                yield operator, np.r_[w, -w], np.r_[squares * (1 + n), squares * n]


@functools.cache
def _ladder(n_modes, n_bosons):
    """The entries of every b†, among the states of up to `n_bosons` in all."""
    choose = functools.partial(itertools.combinations_with_replacement, range(n_modes))
    index = {x: i for i, x in enumerate(x for n in range(n_bosons + 1) for x in choose(n))}
    entries = [
        (row, index[state[:i] + state[i + 1 :]], mode, state.count(mode))
        for state, row in index.items()
        for i, mode in enumerate(state)
        if i == 0 or state[i - 1] != mode
    ]
    return *np.array(entries).T, len(index)


def _in_fock_space(system, psi, times, drive, baths, n_bosons):
    frequencies, couplings = (np.concatenate([bath[i] for bath in baths]) for i in (1, 2))
    owners = np.repeat(range(len(baths)), [len(bath[1]) for bath in baths])
    rows, columns, modes, counts, size = _ladder(len(frequencies), n_bosons)
    own = np.asarray(system.hamiltonian) + 0j
    for operator, rate in system.jumps:
        own -= 0.5j * float(rate) * np.asarray(operator).conj().T @ np.asarray(operator)
    energies = np.bincount(rows, frequencies[modes] * counts, size)[:, None]
    raising = []
    for b in range(len(baths)):
        values = couplings[modes] * np.sqrt(counts) * (owners[modes] == b)
        raising.append(scipy.sparse.csr_array((values, (rows, columns)), (size, size)))
        raising[-1].eliminate_zeros()

    def slope(t, state):
        state = state.reshape(size, -1)
        image = energies * state + state @ (own + sum(x * f(t) for x, f in drive)).T
        for (operator, _, _), up in zip(baths, raising, strict=True):
            image -= (up @ (state @ operator.T).view(float)).view(complex)
            image -= (up.T @ (state @ operator.conj()).view(float)).view(complex)
        return -1j * image.ravel()

    start = np.outer(np.eye(size, 1), psi).ravel() + 0j
    options = {"rtol": 1e-7, "atol": 1e-8 / size**0.5, "max_step": 0.3}
    run = scipy.integrate.solve_ivp(slope, times[[0, -1]], start, "DOP853", times, **options)
    states = run.y.T.reshape(len(times), size, -1)
    return states.swapaxes(1, 2) @ states.conj()


def fock(system, psi, times, drive=(), tolerance=1e-4):
    """A run in a truncated Fock space, and its uncertainty. The system has no jumps."""
    assert not system.jumps
    vacua = list(_vacuum_baths(system, times[-1]))

    @functools.cache
    def baths(level):
        spans = [
            np.ptp(w[squares > 1e-6 * squares.max()]) if squares.any() else 0
            for _, w, squares in vacua
        ]
        counts = [int(span * times[-1] / 10) + 2 + level for span in spans]
        return [(x, *_gauss_rule(w, g2, n)) for (x, w, g2), n in zip(vacua, counts, strict=True)]

    def fits(n_bosons, level):
        n_modes = sum(len(bath[1]) for bath in baths(level))
        return math.comb(n_modes + n_bosons, n_bosons) <= MOST_FOCK_STATES and n_bosons < 40

    @functools.cache
    def solve(n_bosons, level):
        if level and all(
            len(a[1]) == len(b[1]) for a, b in zip(baths(level), baths(level - 1), strict=True)
        ):
            return solve(n_bosons, level - 1)
        return _in_fock_space(system, psi, times, drive, baths(level), n_bosons)

    return refined(solve, fits, (2, 0), tolerance)


def one_excitation(system, psi, times, drive=()):
    """The exact run, if cold rotating-wave baths and the jumps all lead to the last level."""
    baths = [
        (operator, *_gauss_rule(w, squares, int(w.max() * times[-1] / 3) + 20))
        for operator, w, squares in _vacuum_baths(system, times[-1])
    ]
    rho = _in_fock_space(system, psi, times, drive, baths, 1)
    rho[:, -1, -1] += 1 - np.trace(rho, axis1=1, axis2=2)
    return rho
