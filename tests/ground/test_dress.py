"""Dressing, against Fock-space vectors, diagonalisation, DMRG and the Bethe Ansatz."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import CASES, continuum, model_of, near

import mpolaron_jax as mp
from mpolaron_jax.ground.dressing.elements import Polynomials
from mpolaron_jax.ground.dressing.problem import Polarons
from mpolaron_jax.ground.dressing.solve import _measure
from mpolaron_jax.models.discrete import discretise
from mpolaron_jax.variational.energy import complete_square

slow = pytest.mark.slow
X, Y, Z = (mp.systems.pauli(axis, 0, 1) for axis in "xyz")
FOCK = 24


@pytest.mark.parametrize("parity, dtype", [(True, float), (False, complex)])
def test_matrix_elements_and_averages_against_fock_vectors(parity, dtype):
    rng = np.random.default_rng(1)

    def random(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)

    omega, g, operators = np.array([1.0, 0.4, 1.7]), np.array([0.7, 0.3, 0.5]), (Z, Z, X)
    system = 0.3 * X + (0 if parity else 0.2 * Z + 0.4 * Y)
    baths = [(Z, mp.Modes(omega[:2], g[:2])), (X, mp.Modes(omega[2:], g[2:]))]
    model = mp.SystemBath(system, baths, X if parity else None)
    signs = np.array([-1.0, -1, 1])
    f, vectors, pairs = 0.3 * random(2, 3), random(2, 2), random(2, 3, 3)
    terms = mp.Expansion(np.ones(2), f, vectors, mp.Parity(-X, signs) if parity else None)
    # A rotated basis for the first bath, in which ω is not diagonal.
    bases = [np.array([[0.6, 0.8], [-0.8, 0.6]]), np.eye(1)]
    basis = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    state = Polynomials(random(2), random(2, 3), pairs + pairs.mT).flat()

    @jax.jit
    def ours(terms, model, state):
        polarons = Polarons(terms, jnp.ones(2, bool), list(map(jnp.asarray, bases)))
        hamiltonian, geometry = complete_square(discretise(model)), polarons.geometry()
        energies, overlap = geometry.apply(polarons.hamiltonian(hamiltonian), state)
        return energies - hamiltonian.shift * overlap, overlap, _measure(polarons, geometry, state)

    lower = np.diag(np.sqrt(np.arange(1, FOCK)), 1)

    def on_mode(matrix, k, ket):
        return np.moveaxis(np.tensordot(matrix, ket, (1, k + 1)), 0, k + 1)

    def vector(rows):
        total = 0
        for c, a, q, v, shift in zip(*Polynomials.from_flat(rows, 3), vectors, f, strict=True):
            steps = shift[:, None] / np.sqrt(np.arange(1, FOCK))
            coherent = np.cumprod(np.c_[np.exp(-(abs(shift) ** 2) / 2), steps], axis=1)
            ket = functools.reduce(np.multiply.outer, coherent, v)
            a, q = np.asarray(a) @ basis, basis.T @ np.asarray(q) @ basis

            def create(k, ket, shift=shift):
                return on_mode(lower.T - shift[k].conj() * np.eye(FOCK), k, ket)

            total = total + complex(c) * ket + sum(a[k] * create(k, ket) for k in range(3))
            for k, m in itertools.product(range(3), repeat=2):
                total = total + q[k, m] / 2 * create(k, create(m, ket))
        return total

    ket = vector(state)
    if parity:
        flip = np.diag((-1.0) ** np.arange(FOCK))
        ket = ket + on_mode(-X, -1, on_mode(flip, 0, on_mode(flip, 1, ket)))
    image = on_mode(system, -1, ket)
    for k, operator in enumerate(operators):
        image += omega[k] * on_mode(lower.T @ lower, k, ket)
        image -= g[k] * on_mode(operator, -1, on_mode(lower + lower.T, k, ket))

    energies, overlap, (rho, occupations, displacements) = ours(terms, model, state)
    for _ in range(3):
        pairs = random(2, 3, 3)
        bra = Polynomials(random(2), random(2, 3), pairs + pairs.mT).flat()
        np.testing.assert_allclose(np.vdot(bra, energies), np.vdot(vector(bra), image), rtol=1e-11)
        np.testing.assert_allclose(np.vdot(bra, overlap), np.vdot(vector(bra), ket), rtol=1e-11)
    ket /= np.linalg.norm(ket)
    np.testing.assert_allclose(rho, ket.reshape(2, -1) @ ket.reshape(2, -1).conj().T, atol=1e-11)
    for got, matrix in ((occupations, lower.T @ lower), (displacements, (lower + lower.T) / 2)):
        right = [np.vdot(ket, on_mode(matrix, k, ket)).real for k in range(3)]
        np.testing.assert_allclose(got, right, atol=1e-11)


@pytest.fixture(scope="module")
def dressed():
    return mp.dress(mp.ground_state(model_of(CASES["toulouse"]), 8))


def test_a_digit_more_and_still_an_upper_bound(dressed):
    exact = CASES["toulouse"]["exact"]
    assert dressed.converged and dressed.sigma_z == 0 and "dressed" in repr(dressed)
    assert (
        exact["shifted_energy"] * (1 + 1e-4) < dressed.shifted_energy < dressed.bare.shifted_energy
    )
    assert (
        abs(dressed.sigma_x - exact["sigma_x"]) < abs(dressed.bare.sigma_x - exact["sigma_x"]) / 10
    )
    np.testing.assert_allclose(
        mp.observables.occupations(dressed), mp.observables.occupations(dressed.bare), atol=5e-3
    )


def test_cut_short_it_says_so(dressed):
    short = mp.dress(dressed.bare, max_steps=3)
    assert not short.converged and "max_steps" in repr(short)
    assert dressed.energy < short.energy < dressed.bare.energy


def test_it_saves_and_loads(dressed, tmp_path):
    mp.save(tmp_path / "dressed.nc", dressed)
    loaded = mp.load(tmp_path / "dressed.nc")
    assert jax.tree.structure(loaded) == jax.tree.structure(dressed)
    jax.tree.map(np.testing.assert_array_equal, loaded, dressed)


def test_mistakes_are_named(dressed, monkeypatch):
    for call, message in (
        (lambda: mp.dress(dressed.model), "takes the result"),
        (lambda: mp.dress(dressed.bare, n_modes=0), "n_modes is 0"),
        (lambda: mp.variance(dressed), "pass its `bare`"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    monkeypatch.setattr("mpolaron_jax.ground.dress.MAX_BYTES", 1e5)
    with pytest.raises(ValueError, match="GB.*fewer polarons or a lower n_modes"):
        mp.dress(dressed.bare)


def few_modes(p, kind):
    if kind == "non-commuting":
        baths = [(Z / 2, mp.Modes(p[2:3], p[4:5])), (X / 2, mp.Modes(p[3:4], p[5:]))]
        return mp.SystemBath(p[0] * X / 2 + p[1] * Z / 2, baths)
    if kind == "complex":
        baths = [(Z / 2, mp.Modes(p[2:3], p[4:5])), (Y / 2, mp.Modes(p[3:4], p[5:]))]
        return mp.SystemBath(p[0] * (X + Y) / 2 + p[1] * Z / 2, baths)
    return mp.SpinBoson(p[0], mp.Modes(p[2:4], p[4:]), p[1] if kind == "biased" else None)


@pytest.mark.parametrize(
    "kind",
    ["unbiased", *(pytest.param(k, marks=slow) for k in ("biased", "non-commuting", "complex"))],
)
def test_derivatives_against_diagonalisation(kind):
    def values(result):
        return jnp.stack([result.energy, result.expect(X), result.expect(Y), result.expect(Z)])

    def exact(p):
        return values(mp.exact.diagonalise(few_modes(p, kind), n_bosons=24))

    p = np.array([0.7, 0.15, 1.0, 0.5, 1.2, 0.6])
    size = 6 if kind == "non-commuting" else 4
    expected = np.array([(exact(p + h) - exact(p - h)) / 2e-5 for h in 1e-5 * np.eye(6)]).T
    got = jax.jacrev(lambda p: values(mp.dress(mp.ground_state(few_modes(p, kind), size))))(p)
    print(f"worst error {abs(got - expected).max():.1e}")
    np.testing.assert_allclose(got, expected, rtol=1e-4, atol=1e-5)


@slow
def test_a_batch_on_the_continuum_under_jit():
    def solve(alpha):
        return mp.ground_state(continuum({"alpha": alpha, "delta": 0.01, "epsilon": 0}), 8)

    alphas = np.array([0.0, 0.2, -1.0])
    batch = jax.jit(jax.vmap(lambda alpha: mp.dress(solve(alpha))))(alphas)
    assert batch.status.tolist() == [0, 0, mp.Status.INVALID_INPUT]
    assert batch[0].sigma_x == near(-1)
    assert batch[1].sigma_x == near(mp.dress(jax.vmap(solve)(alphas))[1].sigma_x, rel=1e-5)


@slow
@pytest.mark.parametrize("name", CASES)
def test_32_polarons_give_five_digits(name):
    exact = CASES[name]["exact"]
    for key in range(3):
        result = mp.dress(mp.ground_state(model_of(CASES[name]), 32, key=key, progress=False))
        print(
            f"{result.sigma_x / exact['sigma_x'] - 1:.1e} {result.sigma_z - exact['sigma_z']:.1e}"
        )
        assert result.converged
        assert result.sigma_x == near(exact["sigma_x"], rel=1e-5)
        assert result.sigma_z == near(exact["sigma_z"], abs=5e-5)


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_error_estimate_covers_the_true_error(name):
    result = mp.converge(model_of(CASES[name]), 1e-5, dress=True, progress=False)
    for quantity in ("sigma_x", "sigma_z"):
        exact, error = CASES[name]["exact"][quantity], result.error[quantity]
        miss = abs(getattr(result, quantity) - exact)
        print(
            result.status,
            result.n_polarons,
            f"{miss:.1e} {error:.1e}",
            result.history[quantity] - exact,
        )
        assert miss <= error + 1e-6 * (abs(exact) if quantity == "sigma_x" else 1)


@slow
@pytest.mark.parametrize("alpha", [0.65, 0.7])
def test_magnetisation_at_a_tiny_bias(alpha):
    row = {"alpha": alpha, "delta": 0.01, "epsilon": 1e-6}
    result = mp.dress(mp.ground_state(continuum(row), 32, progress=False))
    right = mp.exact.bethe_ansatz(alpha, 0.01, 1e-6).sigma_z
    print(result.bare.sigma_z, result.sigma_z, right, result.steps)
    assert result.converged and result.sigma_z == near(right, rel=1e-2)


@slow
@pytest.mark.parametrize("g, right, allowed", [(1, -2.46968477, 2e-5), (2**0.5, -2.99882816, 2e-4)])
def test_holstein_ring(g, right, allowed):
    """The energies are those of Bonča, Trugman and Batistić, cond-mat/9812252."""
    result = mp.dress(mp.ground_state(mp.systems.ring(16, 1.0, mp.Modes([1.0], [g])), 4))
    print(result.bare.energy - right, result.energy - right, result.bare.steps, result.steps)
    assert result.converged and -1e-7 < result.energy - right < allowed
