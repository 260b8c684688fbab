"""Several levels, spins and baths."""

import json

import jax
import numpy as np
import pytest
from references import FOLDER, near

import mpolaron_jax as mp
from mpolaron_jax.systems import pauli

slow = pytest.mark.slow
SX, SZ = pauli("x", 0, 1), pauli("z", 0, 1)
MODE = mp.Modes([1.0], [0.6])


def random_system(seed, levels, sizes):
    random = np.random.default_rng(seed)

    def matrix():
        entries = random.normal(size=(levels, levels))
        return (entries + entries.T) / 2

    baths = [mp.Modes(random.uniform(0.7, 2, n), random.uniform(0.2, 0.7, n)) for n in sizes]
    return mp.SystemBath(matrix(), [(matrix() / 2, bath) for bath in baths])


def check_exact(model, n_polarons, n_bosons=18):
    result, exact = (
        mp.ground_state(model, n_polarons),
        mp.exact.diagonalise(model, n_bosons=n_bosons),
    )
    assert result.converged
    assert -1e-9 < result.energy - exact.energy < 1e-6
    assert result.energy == near(mp.energy(result.state, model), abs=1e-10)
    return result, exact


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("levels", "sizes", "n_polarons"),
    [
        (3, (1, 1), 8),
        pytest.param(2, (2, 2), 16, marks=slow),
        pytest.param(4, (1, 1, 1), 16, marks=slow),
        pytest.param(5, (2, 2), 16, marks=slow),
    ],
)
def test_random_systems_match_diagonalisation(seed, levels, sizes, n_polarons):
    model = random_system(seed, levels, sizes)
    result, exact = check_exact(model, n_polarons)
    np.testing.assert_allclose(result.density_matrix, exact.density_matrix, atol=1e-4)
    assert result.expect(model.hamiltonian) == near(exact.expect(model.hamiltonian), abs=1e-4)
    assert result.sigma_x is None or levels == 2


def test_rotating_the_basis_changes_nothing():
    model = random_system(0, 3, (1, 1))
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    couplings = list(zip(turn @ model.operators @ turn.T, model.baths, strict=True))
    turned = mp.SystemBath(turn @ model.hamiltonian @ turn.T, couplings)
    assert mp.ground_state(turned, 8).energy == near(mp.ground_state(model, 8).energy, abs=1e-6)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        np.zeros((3, 3)),
        np.diag([0.0, 0.1, -1.0]),
        [[0, 0.3, 0], [0.3, 0, 0], [0, 0, -0.4]],
        [[0, 0.3, 0], [0.3, 0, 0], [0, 0, -0.6]],
        [[0, 0.3, 0], [0.3, 0, 0], [0, 0, 5]],
        [[0, 0.3, 0.3], [0.3, 0, 0.3], [0.3, 0.3, 0]],
    ],
)
def test_degenerate_and_untouched_levels(hamiltonian):
    check_exact(mp.SystemBath(hamiltonian, [(np.diag(d), MODE) for d in np.eye(3)[:2]]), 8)


@pytest.mark.parametrize("delta", [0.7, -0.7])
def test_parity_finds_either_sector_with_even_and_odd_baths(delta):
    model = mp.systems.two_baths(MODE, mp.Modes([1.5], [0.8]), delta=delta)
    result, exact = check_exact(model, 8)
    assert result.sigma_x == near(exact.sigma_x, abs=1e-5)
    assert result.state.weights.shape == (8,) and abs(result.sigma_z) < 1e-12


@slow
@pytest.mark.parametrize(
    "model",
    [
        mp.systems.spins([0.5, -0.3], MODE, ising=0.4),
        mp.systems.spins([0.5, 0.3], [MODE, MODE], ising=-0.4),
        mp.systems.spins([0.5, 0.3], MODE, ising=0.4, epsilons=[0.1, 0]),
        mp.systems.ring(3, 0.3, MODE),
        # Spin 1: the middle level is its own mirror image.
        mp.SystemBath(
            0.3 * (np.eye(3, k=1) + np.eye(3, k=-1)), [(np.diag([1, 0, -1]), MODE)], np.eye(3)[::-1]
        ),
        # The same with its ground state in the sector where that level has no bare polaron.
        mp.SystemBath(
            np.fliplr(np.diag([0.9, 0, 0.9])) + 0.2 * (np.eye(3, k=1) + np.eye(3, k=-1)),
            [(np.diag([1, 0, -1]), MODE)],
            np.eye(3)[::-1],
        ),
        mp.SystemBath(0.3 * SX + SZ, [(SZ, MODE)], np.eye(2)),
    ],
)
def test_small_models_match_diagonalisation(model):
    check_exact(model, 12)


@slow
def test_a_large_aggregate_takes_only_the_polarons_that_pay():
    weak, strong = (mp.systems.ring(16, 1.0, mp.Modes([1.0], [g])) for g in (0.05, 1.0))
    result = mp.ground_state(weak)
    assert result.converged and np.count_nonzero(result.state.weights) <= 3 * 16
    # Second order in g. The fourth is 5e-8.
    gaps = 3 - 2 * np.cos(2 * np.pi * np.arange(16) / 16)
    assert result.energy == near(-2 - 0.05**2 * np.mean(1 / gaps), abs=2e-7)
    result = mp.ground_state(strong)
    assert result.converged and np.count_nonzero(result.state.weights) > 6 * 16
    assert result.energy == near(-2.46968477, abs=1e-4)  # Bonča, Trugman and Batistić


def test_ready_made_hamiltonians():
    two = mp.systems.spins([1, 2], MODE, ising=4, epsilons=[6, 8])
    one = np.eye(2)
    expected = np.kron(SX + 6 * SZ, one) / 2 + np.kron(one, SX + 4 * SZ) + np.kron(SZ, SZ)
    np.testing.assert_allclose(two.hamiltonian, expected)
    np.testing.assert_allclose(two.operators, [np.diag([1, 0, 0, -1])])
    ring = mp.systems.ring(4, 0.5, MODE, energies=1)
    np.testing.assert_allclose(np.linalg.eigvalsh(ring.hamiltonian), [0, 1, 1, 2], atol=1e-14)
    np.testing.assert_allclose(ring.operators.sum(axis=0), np.eye(4))


@slow
def test_spin_boson_is_the_two_level_case():
    bath = mp.PowerLaw(0.5)
    for epsilon, parity in ((None, SX), (1e-3, None)):
        general = mp.SystemBath((0.05 * SX + (epsilon or 0) * SZ) / 2, [(SZ / 2, bath)], parity)
        results = [mp.ground_state(m, 4) for m in (general, mp.SpinBoson(0.05, bath, epsilon))]
        for name in ("energy", "shifted_energy", "sigma_x", "sigma_z"):
            assert getattr(results[0], name) == near(getattr(results[1], name), rel=1e-7, abs=1e-14)


@slow
def test_independent_spins_add_up():
    bath = mp.logarithmic(mp.PowerLaw(0.2), 16)
    pair = mp.ground_state(mp.systems.spins([0.1, 0.1], [bath, bath]), 16)
    single = mp.ground_state(mp.SpinBoson(0.1, bath), 16)
    assert pair.shifted_energy == near(2 * single.shifted_energy, rel=1e-4)


@slow
@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "dmrg.json").read_text()), ids=lambda c: c["name"]
)
def test_many_modes_match_dmrg(case):
    couplings = [(b["operator"], mp.Modes(b["frequencies"], b["couplings"])) for b in case["baths"]]
    result = mp.ground_state(mp.SystemBath(case["hamiltonian"], couplings), 12)
    assert result.converged
    assert -1e-7 < result.energy - case["energy"] < 1e-3 * abs(result.shifted_energy)


@slow
def test_derivatives_of_a_general_model():
    model = random_system(0, 3, (1, 1))
    direction = np.asarray(random_system(1, 3, (1, 1)).hamiltonian)

    def moved(x):
        modes = mp.Modes(model.baths[0].frequencies, model.baths[0].couplings * (1 + x))
        couplings = [
            (model.operators[0], modes),
            (model.operators[1] + x * direction, model.baths[1]),
        ]
        return mp.SystemBath(model.hamiltonian + x * direction, couplings)

    change = jax.jvp(lambda x: mp.ground_state(moved(x), 12), (0.0,), (1.0,))[1]
    after, before = (mp.exact.diagonalise(moved(x), n_bosons=20) for x in (1e-5, -1e-5))
    assert change.energy == near((after.energy - before.energy) / 2e-5, rel=1e-5)
    expected = (after.density_matrix - before.density_matrix) / 2e-5
    np.testing.assert_allclose(change.density_matrix, expected, atol=1e-4)


def test_qutip_operators():
    qutip = pytest.importorskip("qutip")
    model = mp.SystemBath(qutip.sigmax(), [(qutip.sigmaz() / 2, MODE)], parity=qutip.sigmax())
    np.testing.assert_array_equal(model.hamiltonian, SX)
    np.testing.assert_array_equal(model.operators, [SZ / 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ([[0, -65], [-64, 0]], [(SZ, MODE)]),
            r"hamiltonian\[0, 1\] is -65.0 but hamiltonian\[1, 0\] is -64",
        ),
        (
            (SX, [([[0, 1j], [1j, 0]], MODE)]),
            r"couplings\[0\]\[0\]\[0, 1\] is 1j but .* must be Hermitian",
        ),
        ((SX, [(np.eye(3), MODE)]), r"couplings\[0\]\[0\] has shape \(3, 3\), but must be 2 × 2"),
        ((np.ones((2, 3)), [(SZ, MODE)]), "must be square"),
        (([[0, 1], [1]], [(SZ, MODE)]), "rows of equal length"),
        (([[0, 1], [1, np.nan]], [(SZ, MODE)]), r"hamiltonian\[1, 1\] is nan"),
        ((SX, []), "one or more pairs"),
        ((SX, (SZ, MODE)), "one or more pairs"),
        ((SX + 0.1 * SZ, [(SZ, MODE)], SX), r"not a symmetry: it turns hamiltonian\[0, 0\]"),
        ((SX, [(SZ + SX, MODE)], SX), r"not a symmetry: it turns couplings\[0\]\[0\]"),
        ((SX, [(SZ, MODE)], 2 * SX), "square to the identity"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mp.SystemBath(*arguments)


def test_traced_matrices_are_checked_by_the_solve():
    def valid(hamiltonian):
        return mp.SystemBath(hamiltonian, [(SZ, MODE)], SX)._is_valid()

    matrices = np.array([SX, SX + SZ, np.triu(SX)])
    assert jax.jit(jax.vmap(valid))(matrices).tolist() == [True, False, False]
