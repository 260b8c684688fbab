"""The solver's own linear algebra, against SciPy's."""

import jax
import numpy as np
import pytest
import scipy.linalg

from mpolaron_jax.numerics.minres import minres
from mpolaron_jax.numerics.pencil import Pencil

SIZE = 12


def with_spectrum(values, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values), len(values))))[0]
    return basis * values @ basis.T


@jax.jit
def solved(matrix, target):
    return minres(lambda x: matrix @ x, target, 1e-12, 200)


@pytest.mark.parametrize(
    "values", [np.ones(SIZE), np.linspace(-1, 2, SIZE), np.logspace(-5, 0, SIZE)]
)
def test_minres_solves_definite_and_indefinite_systems(values):
    matrix, target = with_spectrum(values, 0), np.arange(SIZE, dtype=float)
    np.testing.assert_allclose(
        solved(matrix, target), np.linalg.solve(matrix, target), rtol=1e-7, atol=1e-12
    )
    assert not solved(matrix, 0 * target).any()


@pytest.mark.parametrize("seed", range(3))
def test_weights_solve_the_eigenproblem_among_the_active_terms(seed):
    active = np.arange(SIZE) % 4 != 1
    block, mask = np.ix_(active, active), np.outer(active, active)
    energies = with_spectrum(np.linspace(-1, 3, SIZE), seed)
    overlap = with_spectrum(np.linspace(0.2, 2, SIZE), seed + 9)
    levels, vectors = scipy.linalg.eigh(energies[block], overlap[block])
    expected = np.zeros(SIZE)
    expected[active] = vectors[:, 0]
    pencil = Pencil(energies * mask, overlap * mask, active, levels[0] - 1)

    for weights in (pencil.lowest(), pencil.update(1.0 * active, levels[0] - 1e-6)):
        np.testing.assert_allclose(weights / (weights @ overlap @ expected), expected, atol=1e-8)
    assert np.isnan(pencil.update(1.0 * active, levels[0] + 1e-6)).all()
