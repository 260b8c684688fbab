"""A seeded trial of hard runs, each judged in Fock space or by a closed form.

    python tests/dynamics/hostile_runs.py [NUMBER OF RUNS] [SEED]

It fails if a run has converged and is off by more than the documented accuracy. The runs share a
few array shapes, so that little is compiled.
"""

import collections
import sys

import jax
import jax.numpy as jnp
import numpy as np
from runs import SX, UP

import mpolaron_jax as mp
from mpolaron_jax.dynamics.polarons.result import ACCURACY

POLARONS, MODES, PLUS = 16, 96, [1.0, 1.0]
UNDRIVEN = [(SX, lambda t: 0.0)]


def spread(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def times_until(end):
    return np.linspace(0, end, 7)


def spin_on_two_modes(rng, strongest=1.2):
    omega = rng.uniform(0.6, 2.0, 2)
    modes = mp.Modes(omega, omega * spread(rng, 0.03, strongest) * rng.uniform(0.4, 1, 2))
    return mp.SpinBoson(rng.uniform(0.3, 2), modes, rng.uniform(-2, 2))


def in_fock_space(model, times, drive, n_bosons=14, **options):
    exact = mp.exact.propagate(model, UP, times, drive=drive, n_bosons=n_bosons, **options)
    assert exact.truncation < 2e-3
    return exact.density_matrix


def carrier(rng):
    """A drive near a resonance or a sideband, for up to 60 periods."""
    model = spin_on_two_modes(rng, 0.7)
    gap, size = spread(rng, 2, 20), rng.uniform(0.2, 1.5)
    model = mp.SpinBoson(model.delta, model.bath, gap)
    omega, times = (
        gap + rng.choice([0, 1, -1]) * rng.uniform(0.6, 2),
        times_until(rng.uniform(5, 20)),
    )
    drive = [(SX, lambda t: size * np.cos(omega * t))]
    return mp.evolve(model, UP, times, POLARONS, drive=drive), in_fock_space(model, times, drive)


def short_pulse(rng):
    """A square pulse of down to 2e-5 of a long run, in some runs from one of the times."""
    model, times = spin_on_two_modes(rng, 0.4), times_until(spread(rng, 20, 150))
    width, area = times[-1] * spread(rng, 2e-5, 1e-2), rng.uniform(0.5, 3)
    start = rng.choice([times[3], rng.uniform(0.1, 0.9) * times[-1]])
    drive = [(SX, lambda t: area / width * ((t > start) & (t < start + width)))]
    run = mp.evolve(model, UP, times, POLARONS, drive=drive)
    marks = np.union1d(times, [start, start + width])
    return run, in_fock_space(model, marks, drive, 9)[np.isin(marks, times)]


def continuation(rng):
    """Up to six runs in a row, the later ones under another tunnelling."""
    model, times = spin_on_two_modes(rng), times_until(rng.uniform(2, 8))
    change, n = rng.uniform(-0.3, 2), rng.integers(1, 6)
    run = mp.evolve(model, UP, times, POLARONS, drive=UNDRIVEN)
    later = mp.SpinBoson(model.delta + change, model.bath, model.epsilon)
    for _ in range(n):
        if run.status != mp.Status.STOPPED_EARLY:
            run = mp.evolve(later, run, run.times[-1] + times, drive=UNDRIVEN)
    switch = [(SX / 2, lambda t: change * (t > times[-1]))]
    return run, in_fock_space(model, np.append(0, n * times[-1] + times), switch)[1:]


def warm(rng):
    """A biased spin on one warm mode, which the doubling turns into two."""
    omega, times = rng.uniform(0.5, 2), times_until(spread(rng, 8, 60))
    mode = mp.Modes([omega], [omega * spread(rng, 0.2, 1.2)])
    model = mp.SpinBoson(rng.uniform(0.3, 2), mode, rng.uniform(-2, 2))
    temperature = omega * spread(rng, 0.3, 3)
    run = mp.evolve(model, UP, times, POLARONS, temperature=temperature, n_samples=0)
    return run, in_fock_space(model, times, (), 40, temperature=temperature)


def long_and_biased(rng):
    """Two modes near resonance, for so long that the terms may run out."""
    model, times = spin_on_two_modes(rng), times_until(spread(rng, 15, 150))
    modes = mp.Modes(model.bath.frequencies, model.bath.frequencies * rng.uniform(0.2, 1.3, 2))
    model = mp.SpinBoson(model.delta, modes, model.epsilon)
    return mp.evolve(model, UP, times, POLARONS, drive=UNDRIVEN), in_fock_space(model, times, ())


def far_peak(rng):
    """A carrier meets a faint, narrow peak far above the main one. Two modes are the judge."""
    omega, shifts = np.array([1.0, rng.uniform(4, 12)]), rng.uniform(0.003, 0.02, 2)
    peaks = [mp.Brownian(x, w, 1e-4) for x, w in zip(shifts, omega, strict=True)]
    size, times = rng.uniform(0.3, 1.5), times_until(rng.uniform(8, 16))
    drive = [(SX, lambda t: size * np.cos(omega[1] * t))]
    model = mp.SpinBoson(0.0, peaks[0] + peaks[1])
    run = mp.evolve(model, UP, times, POLARONS, drive=drive, n_modes=MODES)
    modes = mp.SpinBoson(0.0, mp.Modes(omega, np.sqrt(shifts * omega)))
    return run, in_fock_space(modes, times, drive, 6)


def second_order(bath, times, angle):
    """ρ from |+⟩, if σx turns by angle(t) and the weak bath can flip the spin once."""
    omega, t = np.linspace(1e-6, 25, 1500), np.linspace(0, times[-1], 1801)
    phases = np.exp(1j * (np.outer(t, omega) - angle(t)[:, None]))
    amplitudes = np.cumsum(phases[1:] + phases[:-1], axis=0)[299::300] * t[1] / 2
    flipped = np.trapezoid(np.asarray(bath(omega)) / (4 * np.pi) * abs(amplitudes) ** 2, omega)
    return np.eye(2) / 2 + (np.exp(-np.append(0, flipped)) - 0.5)[:, None, None] * SX


def weak_bath(rng):
    return mp.PowerLaw(spread(rng, 0.002, 0.01), cutoff="exponential")


def pulse_on_a_continuum(rng):
    """A pulse opens a gap for a part of the run, far above the frequencies of the rest."""
    bath, times = weak_bath(rng), times_until(rng.uniform(15, 35))
    gap, end = rng.uniform(1.5, 5), rng.uniform(3, 10)
    drive = [(SX / 2, mp.Pulse([0, end], [gap], "constant"))]
    run = mp.evolve(mp.SpinBoson(0.0, bath), PLUS, times, POLARONS, drive=drive, n_modes=MODES)
    return run, second_order(bath, times, lambda t: gap * np.minimum(t, end))


def continued_on_a_continuum(rng):
    """The gap changes after an instant, to one that the first run's modes may not reach."""
    bath, times = weak_bath(rng), times_until(rng.uniform(10, 25))
    before, gap = spread(rng, 0.1, 4), spread(rng, 0.5, 4)
    options = {"drive": UNDRIVEN, "n_modes": MODES, "horizon": times[-1]}
    first = mp.evolve(
        mp.SpinBoson(before, bath), PLUS, 1e-9 * (times - times[-1]), POLARONS, **options
    )
    run = mp.evolve(mp.SpinBoson(gap, bath), first, times * (1 - 1e-8), drive=UNDRIVEN)
    return run, second_order(bath, times, lambda t: gap * t)


def echoes(rng):
    """Sudden π pulses under pure dephasing, whose filter function is exact at any coupling."""
    bath = mp.PowerLaw(spread(rng, 0.02, 0.4), cutoff="exponential")
    times, n, width = times_until(rng.uniform(4, 16)), 2 * rng.integers(1, 8), 1e-4
    flips = np.sort(rng.uniform(0, times[-1], n))
    knots = np.stack([flips, flips + width], axis=1).ravel()
    pulses = mp.Pulse(knots, np.tile([np.pi / width, 0.0], n), "constant")
    model = mp.SpinBoson(0.0, bath)
    run = mp.evolve(model, PLUS, times, POLARONS, drive=[(SX / 2, pulses)], n_modes=MODES)
    omega = np.linspace(1e-6, 30, 6000)
    edges = np.minimum(np.concatenate([[0], flips, times[-1:]]), times[:, None])
    sums = (-1) ** np.arange(n + 1) @ np.diff(np.exp(1j * edges[..., None] * omega), axis=1)
    exponents = np.trapezoid(np.asarray(bath(omega)) / (2 * np.pi) * abs(sums / omega) ** 2, omega)
    return run, np.eye(2) / 2 + np.exp(-exponents)[:, None, None] * SX / 2


KINDS = [carrier, short_pulse, continuation, warm, long_and_biased, warm, far_peak]
KINDS += [pulse_on_a_continuum, continued_on_a_continuum, echoes]


def main(n_runs=130, seed=0):
    counts = collections.Counter()
    for index in range(n_runs):
        kind = KINDS[index % len(KINDS)]
        run, right = kind(np.random.default_rng([seed, index]))
        error = float(jnp.abs(run.density_matrix - right).max())
        verdict = ("WRONG", "right")[error <= ACCURACY] if run.converged else "flagged"
        counts[verdict] += 1
        status = mp.Status(int(run.status)).name
        figures = f"error {error:.1e}, leakage {run.leakage:.1e}, residual {run.residual[-1]:.1e}"
        print(index, kind.__name__, verdict, status, figures, f"{run.n_steps} steps", flush=True)
    print(f"{counts['right']} right, {counts['flagged']} flagged, {counts['WRONG']} wrong")
    return counts["WRONG"]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sys.exit(main(*map(int, sys.argv[1:])))
