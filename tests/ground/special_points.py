"""Small general models that are drawn on special points, and the verdict on their solves.

Random matrices never have exact zeros, degeneracies, blocks, repeated operators or scales far
apart, so those are drawn on purpose. `make test-special` prints the tally of 500.
"""

import collections
import functools
import sys
from typing import NamedTuple

import jax
import numpy as np

import mpolaron_jax as mp

POLARONS = 12
BOSONS = 22
# What so many polarons must reach. Energies are in the unit of the modes' frequencies.
ENERGY, DENSITY_MATRIX, DERIVATIVE = 1e-4, 1e-2, 3e-2


class Parameters(NamedTuple):
    hamiltonian: np.ndarray
    operators: np.ndarray
    frequencies: np.ndarray
    couplings: np.ndarray


def model_of(p, unit=1.0):
    modes = [mp.Modes(unit * p.frequencies[b, None], unit * p.couplings[b, None]) for b in (0, 1)]
    return mp.SystemBath(unit * p.hamiltonian, list(zip(p.operators, modes, strict=True)))


def exact(p, levels=slice(None)):
    p = p._replace(
        hamiltonian=p.hamiltonian[levels, levels], operators=p.operators[:, levels, levels]
    )
    return mp.exact.diagonalise(model_of(p), n_bosons=BOSONS)


def hermitian(rng, size, dtype):
    matrix = rng.normal(size=(size, size)).astype(dtype)
    matrix += 1j * rng.normal(size=(size, size)) if dtype is complex else 0
    return (matrix + matrix.conj().T) / 2


def draw_operator(rng, size, blocks, dtype):
    kind = rng.choice(
        ["steps", "projector", "diagonal", "dense", "constant"], p=[0.3, 0.25, 0.2, 0.15, 0.1]
    )
    if kind == "dense":
        matrix = hermitian(rng, size, dtype) * blocks
        return 0.7 * matrix / np.linalg.norm(matrix, 2)
    return np.diag(
        {
            "steps": rng.integers(-2, 3, size) / 2,
            "projector": np.eye(size)[rng.integers(size)],
            "diagonal": rng.uniform(-1, 1, size),
            "constant": np.full(size, rng.choice([0.0, 0.5])),
        }[kind]
    ).astype(dtype)


def draw(seed, size=4, dtype=float):
    """Parameters, a direction in which to change all of them, and a unit of energy."""
    rng = np.random.default_rng(seed)
    split = rng.integers(1, size) if rng.random() < 0.65 else size
    first = np.arange(size) < split
    blocks = first[:, None] == first
    zeros = np.triu(rng.random((size, size)) < rng.choice([0, 0.3, 0.6]))
    hamiltonian = 0.4 * hermitian(rng, size, dtype) * ~(zeros | zeros.T) * blocks
    twist = rng.choice(
        ["none", "degenerate", "equal", "slow", "high"], p=[0.4, 0.15, 0.15, 0.15, 0.15]
    )
    if twist == "degenerate":
        np.fill_diagonal(hamiltonian, rng.integers(0, 2, size) * 0.3)
    elif twist == "equal":
        hamiltonian = 0.3 * np.sign(hamiltonian.real).astype(dtype)
    elif twist == "slow":
        hamiltonian *= np.where(np.eye(size), 1, 10.0 ** rng.uniform(-9, -2))
    elif twist == "high":
        hamiltonian[-1, -1] += 10.0 ** rng.uniform(1, 3)

    operators = np.stack([draw_operator(rng, size, blocks, dtype) for _ in range(2)])
    if rng.random() < 0.15:
        operators[1] = operators[0]
    frequencies = rng.choice([0.6, 1.0, 1.0, 1.7], 2)
    strengths = rng.uniform(0.2, 1.3, 2) * rng.choice([0, 1e-6, 1], 2, p=[0.1, 0.1, 0.8])
    p = Parameters(hamiltonian, operators, frequencies, strengths * frequencies)

    if split < size and twist != "high":
        if rng.random() < 0.7:  # the blocks compete, or tie
            gap = rng.choice([-1, 1, 0], p=[0.47, 0.47, 0.06]) * 10.0 ** rng.uniform(-2.5, -1)
            apart = exact(p, slice(split)).energy - exact(p, slice(split, size)).energy
            hamiltonian += np.diag(~first * (apart + gap))
        if rng.random() < 0.4:
            hamiltonian += 10.0 ** rng.uniform(-12, -3) * hermitian(rng, size, dtype) * ~blocks
    if rng.random() < 0.25:  # no entry shows the special point
        rotation = np.linalg.eigh(hermitian(rng, size, dtype))[1]
        p = p._replace(**{n: rotation @ getattr(p, n) @ rotation.conj().T for n in p._fields[:2]})

    matrices = 0.3 * np.stack([hermitian(rng, size, dtype) for _ in range(3)])
    direction = Parameters(matrices[0], matrices[1:] * rng.integers(2), *rng.normal(0, 0.3, (2, 2)))
    return p, direction, 10.0 ** rng.choice([0, 0, -8, 5])


def exact_derivatives(p, direction, here):
    """Of E and ρ by central differences, or None if the two sides never agree."""
    for step in (1e-4, 1e-6, 1e-8, 1e-10):
        sides = [
            exact(jax.tree.map(lambda x, d, s=sign * step: x + s * d, p, direction))
            for sign in (1, -1)
        ]
        values = [
            np.append(each.density_matrix, each.energy) for each in (sides[0], here, sides[1])
        ]
        forward, backward = -np.diff(values, axis=0) / step
        if np.abs(forward - backward).max() < DERIVATIVE * (0.1 + np.abs(forward).max()):
            if step * np.abs(forward).max() < 1e-2:
                return (forward + backward) / 2
    return None


@functools.partial(jax.jit, static_argnums=3)
def solve(p, direction, unit, polarons):
    def outputs(p):
        result = mp.ground_state(model_of(p, unit), polarons)
        return jax.numpy.append(result.density_matrix, result.energy / unit), result.converged

    return jax.jvp(outputs, (p,), (direction,), has_aux=True)


def verdicts(seed, size=4, dtype=float):
    """For the result and for its derivative: "right", "flagged" or "wrong"; and the errors."""
    p, direction, unit = draw(seed, size, dtype)
    values, slopes, converged = map(np.asarray, solve(p, direction, unit, POLARONS))
    if not converged:
        return "flagged", "flagged" if np.isnan(slopes).all() else "wrong", {}
    right = exact(p)
    right_slopes = exact_derivatives(p, direction, right)
    errors = {"energy": values[-1].real - right.energy}
    # At a degeneracy any of the ground states is right, and no derivative.
    if right_slopes is not None:
        errors["rho"] = np.abs(values[:-1] - right.density_matrix.ravel()).max()
        errors["slope"] = np.abs(slopes - right_slopes).max() / (0.1 + np.abs(right_slopes).max())
    sound = -1e-7 < errors["energy"] < ENERGY and errors.get("rho", 0) < DENSITY_MATRIX
    result = "right" if sound else "wrong"
    if np.isnan(slopes).any():
        return result, "flagged", errors
    return result, "right" if errors.get("slope", np.inf) < DERIVATIVE else "wrong", errors


def case(number):
    """The seed, the levels and the type of a numbered case. Each shape compiles anew."""
    return number, *{7: (3, float), 8: (3, float), 9: (3, complex)}.get(number % 10, (4, float))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    tally = collections.Counter()
    for number in range(*map(int, sys.argv[1:])):
        result, derivative, errors = verdicts(*case(number))
        tally.update([f"results {result}", f"derivatives {derivative}"])
        if (result, derivative) != ("right", "right"):
            print(
                number, result, derivative, *(f"{k} {v:.1e}" for k, v in errors.items()), flush=True
            )
    print(*(f"{name}: {count}" for name, count in sorted(tally.items())), sep="\n")
    sys.exit(any("wrong" in name for name in tally))
