"""A seeded trial of hard spectra against exact ones. No converged result may be wrong.

    python tests/spectra/hostile_spectra.py [--seed N] [FAMILY ...]

Right means within the accuracy that docs/spectra.md states. Each family has one compiled shape.
"""

import argparse
import collections
import sys

import jax
import numpy as np
from exact_spectra import (
    absorption_in_fock_space,
    diagonalised,
    localised_static,
    off_lattice,
    susceptibility_of_lines,
    toulouse,
    weak_tunnelling,
)
from line_shapes import SX, SZ, independent_bosons, monomer, ohmic

import mpolaron_jax as mp

POINTS = 60


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def response_miss(result, exact):
    """The error over what is allowed."""
    return np.max(np.abs(result.chi - exact) / (2 * result.error + 0.02 * np.abs(exact)))


def absorption_miss(result, exact):
    return np.abs(result.spectrum - exact).max() / (0.03 * exact.max())


def around_the_threshold(rng, bath, bias):
    low, high = [(0.1, 0.7), (0.3, 4), (1.3, 5), (2, 8)][rng.integers(4)]
    omega, delta = off_lattice(bias * np.geomspace(low, high, POINTS), bias), 3e-3 * bias
    result = mp.susceptibility(mp.SpinBoson(delta, bath, bias), omega)
    return result, response_miss(result, weak_tunnelling(omega, delta, bias, bath))


def biased(rng):
    bath = mp.PowerLaw(between(rng, 0.01, 1.5), rng.choice([0.8, 1, 1, 3]), cutoff="exponential")
    return around_the_threshold(rng, bath, between(rng, 0.1, 3))


def resonator(rng):
    peak = between(rng, 0.3, 2)
    bath = mp.Brownian(peak * between(rng, 0.02, 1), peak, peak * between(rng, 0.05, 1))
    return around_the_threshold(rng, bath, between(rng, 0.3, 2))


def kondo(rng):
    delta = between(rng, 0.003, 0.02)
    scale = np.pi * delta**2 / 4
    omega, bias = scale * np.geomspace(0.03, 30, POINTS), scale * between(rng, 0.2, 10)
    result = mp.susceptibility(ohmic(0.5, delta, bias), omega)
    return result, response_miss(result, toulouse(omega, delta, bias))


def localised(rng):
    """Without a bias, χ(0) has no finite value."""
    alpha, delta = rng.uniform(1.05, 1.45), 0.01
    bias = rng.choice([0.0, between(rng, 1e-9, 1e-4), between(rng, 1e-4, 1e-1)])
    result = mp.susceptibility(ohmic(alpha, delta, bias), np.linspace(0, 0.1 * bias, POINTS))
    exact = localised_static(alpha, delta, bias)
    allowed = 2 * result.error[0] + 0.02 * exact
    return result, abs(result.static - exact) / allowed if bias else np.inf


def two_modes(rng):
    frequencies = np.array([1.0, between(rng, 0.4, 2.5)])
    modes = mp.Modes(frequencies, frequencies * [between(rng, 0.2, 3.5), rng.uniform(0, 1.5)])
    model = mp.SpinBoson(between(rng, 0.1, 2), modes, between(rng, 1e-3, 2))
    omega, operator = np.linspace(0, between(rng, 0.5, 5), POINTS), [SZ, SX][rng.integers(2)]
    result = mp.susceptibility(model, omega, operator)
    exact = susceptibility_of_lines(omega, *diagonalised(model, operator, 22))
    return result, response_miss(result, exact)


def warm_monomer(rng):
    alpha, temperature = between(rng, 0.05, 2), rng.choice([0.0, 0.1, 0.5, 2.0])
    omega, width = np.linspace(-10, 14, 400), rng.choice([0.02, 0.1, 0.3])
    options = {"broadening": width, "n_modes": 192, "n_times": 1024}
    result = mp.absorption(monomer(alpha), 1.0, omega, temperature, **options)
    exact = independent_bosons(omega, 1.0, alpha, temperature, width)
    return result, absorption_miss(result, exact)


def warm_dimer(rng):
    hopping, detuning = rng.uniform(-1, 1), rng.uniform(0, 1.5)
    mode = mp.Modes([1.0], [between(rng, 0.3, 1.5)])
    model = mp.systems.exciton([[detuning, hopping], [hopping, 0.0]], mode)
    omega, dipoles = np.linspace(-6, 8, 400), np.array([1.0, rng.uniform(-1, 1)])
    temperature, width = between(rng, 0.2, 1.5), between(rng, 0.1, 0.4)
    result = mp.absorption(model, dipoles, omega, temperature, broadening=width, n_times=512)
    exact = absorption_in_fock_space(omega, model, dipoles, temperature, width, 20)
    return result, absorption_miss(result, exact)


FAMILIES = {biased: 16, resonator: 6, kondo: 6, localised: 6, two_modes: 20}
FAMILIES |= {warm_monomer: 10, warm_dimer: 6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=", ".join(f.__name__ for f in FAMILIES))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - {family.__name__ for family in FAMILIES}:
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    jax.config.update("jax_enable_x64", True)
    counts = collections.Counter({"right": 0, "flagged": 0, "WRONG": 0})
    for index, (family, n_cases) in enumerate(FAMILIES.items()):
        if arguments.families and family.__name__ not in arguments.families:
            continue
        for case in range(n_cases):
            result, miss = family(np.random.default_rng([arguments.seed, index, case]))
            verdict = "flagged" if not result.converged else "right" if miss <= 1 else "WRONG"
            counts[verdict] += 1
            told = f"{verdict}, {miss:.2g} of the allowed error. {result.advice[:70]}"
            print(f"{family.__name__} {case}: {told}", flush=True)
    print(", ".join(f"{n} {verdict}" for verdict, n in counts.items()))
    return counts["WRONG"]


if __name__ == "__main__":
    sys.exit(main())
