"""Observables against explicit Fock-space vectors, and in limits that those cannot reach."""

import fock
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from test_energy import assert_close, random_case, random_symmetric

import mpolaron_jax as mp
from mpolaron_jax import observables as obs

TOLERANCE = 1e-9
X, P = np.array([-1.1, 0.2, 0.9]), np.array([-0.4, 1.3])
ONE_MODE = {
    "position": (fock.B + fock.B.T) / np.sqrt(2),
    "momentum": 1j * (fock.B.T - fock.B) / np.sqrt(2),
    "number": fock.B.T @ fock.B,
}


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


def everything(state, model, operator):
    """In one dictionary, so that one compilation serves all."""
    values = {
        "variance": mp.variance(state, model),
        "rho": obs.density_matrix(state, model),
        "expect": obs.expect(state, model, operator),
        "linear": obs.linear_entropy(state, model),
        "von Neumann": obs.von_neumann_entropy(state, model),
        "mode rho": obs.mode_density_matrix(state, model, 1, n_fock=fock.SIZE),
        "mode entropy": obs.mode_entropy(state, model),
        "excess": obs.excess_entropy(state, model),
        "mean": obs.mean_displacement(state, model),
        "weighted mean": obs.mean_displacement(state, model, operator=operator),
        "tunnelling": obs.renormalised_tunnelling(state, model),
        "occupations": obs.occupations(state, model),
        "wigner": obs.wigner(state, model, -1, X, P),
        "weighted wigner": obs.wigner(state, model, 0, X, P, operator=operator),
        "given level": obs.correlations(state, model, modes=[2, 0, -1], level=1),
    }
    return values | {kind: obs.correlations(state, model, kind=kind) for kind in ONE_MODE}


def from_fock(psi, apply, operator, delta):
    def means(matrix, operator, psi=psi):
        weighted = fock.act(operator, psi, 0)
        return np.array([np.vdot(weighted, fock.act(matrix, psi, k)) for k in (1, 2, 3)])

    def wigner(mode, operator):
        return [[fock.wigner(psi, mode, x, p, operator) for x in X] for p in P]

    one, shift = np.eye(len(psi)), (fock.B + fock.B.T) / 2
    given = [fock.unit(fock.act(np.diag(row), psi, 0)) for row in one[:2]]
    apart = means(shift, one, given[0]) - means(shift, one, given[1])
    rho = fock.reduced(psi)
    populations = np.linalg.eigvalsh(rho)
    purities = np.array([np.sum(fock.reduced(psi, k) ** 2) for k in range(3)])
    values = {
        "variance": fock.variance(apply, psi),
        "rho": rho,
        "expect": np.trace(rho @ operator),
        "linear": 1 - np.trace(rho @ rho),
        "von Neumann": -populations @ np.log(populations),
        "mode rho": fock.reduced(psi, 1),
        "mode entropy": 1 - purities,
        "excess": np.trace(rho @ rho) - purities,
        "mean": means(shift, one),
        "weighted mean": means(shift, operator),
        "tunnelling": delta * np.exp(-apart @ apart / 2),
        "occupations": means(ONE_MODE["number"], one),
        "wigner": wigner(2, one),
        "weighted wigner": wigner(0, operator),
        "given level": fock.covariance(given[1], ONE_MODE["position"])[[2, 0, 2]][:, [2, 0, 2]],
    }
    return values | {kind: fock.covariance(psi, matrix) for kind, matrix in ONE_MODE.items()}


@pytest.mark.parametrize(
    "name", ["biased", "parity", *slow("odd", "own", "even", "nodes", "biased nodes", "general")]
)
def test_against_fock_vectors(name):
    state, model, psi, apply = random_case(name)
    operator = random_symmetric(np.random.default_rng(1), len(psi))
    got = jax.jit(everything)(state, model, operator)
    expected = from_fock(psi, apply, operator, 2 * float(model.hamiltonian[0, 1]))
    for key in got:
        assert_close(got[key], expected[key], TOLERANCE)


def test_ground_displacement_and_tunnelling_are_the_papers():
    state, model, psi, _ = random_case("odd")
    up = fock.act((np.eye(2) + fock.SZ) / 2, psi, 0)
    f = np.array([np.vdot(up, fock.act(fock.B + fock.B.T, psi, k)) for k in (1, 2, 3)])
    assert_close(obs.ground_displacement(state, model), f, TOLERANCE)
    expected = float(model.delta) * np.exp(-2 * f @ f)
    assert_close(obs.renormalised_tunnelling(state, model), expected, TOLERANCE)


def test_gradients_match_differences_and_are_finite_at_zeros():
    state, model, _, _ = random_case("biased")

    def total(state, model):
        values = [*everything(state, model, fock.SX).values(), obs.nodes(state, model)]
        return sum(jnp.sum(value) for value in values)

    evaluate = jax.jit(jax.value_and_grad(total, argnums=(0, 1)))
    rng = np.random.default_rng(2)
    direction = jax.tree.map(lambda x: rng.normal(size=x.shape), (state, model))

    def moved(h):
        shifted = jax.tree.map(lambda x, d: jax.device_put(x + h * d), (state, model), direction)
        return float(evaluate(*shifted)[0])

    pairs = zip(jax.tree.leaves(evaluate(state, model)[1]), jax.tree.leaves(direction), strict=True)
    slope = sum(np.vdot(gradient, d) for gradient, d in pairs)
    assert slope == pytest.approx((moved(1e-6) - moved(-1e-6)) / 2e-6, rel=1e-6)

    for weights in ([[1, 0, 0], [1, 0, 0]], [[0, 0, 0], [1, 0, 0]]):
        for f in (0.0, 1e6):
            bare = mp.BiasedMultiPolaron(weights, np.full((2, 3, 3), f))
            assert all(np.isfinite(x).all() for x in jax.tree.leaves(evaluate(bare, model)))


def test_variance_keeps_its_digits_under_a_large_polaron_shift():
    # The bare polaron leaves only the tunnelling: Δ²/4 (1 − ⟨σx⟩²), here 1e-14 beside E² = 0.09.
    _, model, _, _ = random_case("odd")
    omega, g = np.asarray(model.bath.frequencies), np.array([0.8, 0.5, -0.6])
    f = g / (2 * omega)
    state = mp.MultiPolaron([0.3, 0.0, 0.5], [f, -f, f])
    got = mp.variance(state, mp.SpinBoson(2e-7, mp.Modes(omega, g)))
    assert got == pytest.approx(1e-14 * (1 - np.exp(-4 * f @ f)), rel=1e-8, abs=0)


def test_variance_on_a_quadrature_is_the_continuums():
    alpha, delta, delta_r = 0.3, 0.1, 0.03

    def integral(function):  # Σ g² function(ω)
        return quad(lambda w: 2 * alpha * w * function(w), 0, 1, epsabs=1e-13)[0]

    # ‖(H − E)Ψ‖² of one polaron: its parts along |f⟩ and b†|f⟩, and the rest of (Δ/2)|−f⟩.
    spread = integral(lambda w: 1 / (w + delta_r) ** 2)
    dressed = delta * np.exp(-spread / 2)
    one_boson = integral(lambda w: ((dressed - delta_r) / (2 * (w + delta_r))) ** 2)
    expected = one_boson + (delta**2 - dressed**2 * (1 + spread)) / 4
    state = mp.NodeForm([1.0], [[0.0]], delta_r)
    got = mp.variance(state, mp.SpinBoson(delta, mp.PowerLaw(alpha)))
    assert got == pytest.approx(expected, rel=1e-7)


def test_a_slow_mode_displaced_by_millions():
    state, model, _, _ = random_case("biased")
    evaluate = jax.jit(everything)

    def displaced(up, down):
        f = np.round(np.asarray(state.displacements) * 1024) / 1024  # so that adding 2²⁴ is exact
        f[:, :, 0] += np.array([[up], [down]])
        return evaluate(mp.BiasedMultiPolaron(state.weights, f), model, fock.SX)

    # Moving every polaron alike, or the two spins further apart once they have parted, is a
    # unitary on that mode.
    invariant = ["rho", "mode entropy", "excess", "momentum"]
    for near, far, keys in (
        ((0, 0), (2**24, 2**24), [*invariant, "position", "tunnelling"]),
        ((8, -8), (2**24, -(2**24)), invariant),
    ):
        expected, got = displaced(*near), displaced(*far)
        for key in keys:
            assert_close(got[key], expected[key], 1e-8)


@pytest.mark.parametrize("polarons, modes", [(32, 50), (8, 10_000)])
def test_excess_entropy_of_large_states(polarons, modes):
    # Copies of three polarons, on three modes among idle ones, have a Fock vector.
    state, _, psi, _ = random_case("biased")
    copies, places = np.arange(polarons) % 3, [0, modes // 2, modes - 1]
    weights = np.asarray(state.weights)[:, copies] / np.bincount(copies)[copies]
    f = np.zeros((2, polarons, modes))
    f[:, :, places] = np.asarray(state.displacements)[:, copies]
    model = mp.SpinBoson(0.1, mp.Modes(np.ones(modes), np.ones(modes)), 0.0)
    large = mp.BiasedMultiPolaron(weights, f)
    program = jax.jit(obs.excess_entropy).lower(large, model).compile()
    expected = np.zeros(modes)
    expected[places] = [
        np.sum(fock.reduced(psi) ** 2) - np.sum(fock.reduced(psi, k) ** 2) for k in range(3)
    ]
    assert_close(program(large, model), expected, TOLERANCE)
    assert program.memory_analysis().temp_size_in_bytes < 100e6


def test_nodes_recover_those_of_a_node_form():
    rng = np.random.default_rng(3)
    omega = rng.permutation(np.geomspace(1e-5, 1, 120))
    g = omega * rng.choice([1.0, -1.0, 0.0], 120, p=[0.5, 0.45, 0.05])
    places = np.array([[0, 0], [0.02, 0], [0.3, 1e-3], [0.1, 0]])
    state = mp.NodeForm([1.0, 0.5, 0.1, 0.0], places, 1e-5)
    got = obs.nodes(state, mp.SpinBoson(0.01, mp.Modes(omega, g)), max_nodes=3)
    places[3] = 0  # its weight is 0
    np.testing.assert_allclose(got, np.pad(places, ((0, 0), (0, 1))), rtol=2e-3)


def test_nodes_keep_to_one_bath():
    baths = mp.Modes([1.0], [1.0]), mp.Modes([1.0, 4.0], [1.0, 4.0])
    model = mp.SystemBath(fock.SX, [(fock.SZ, baths[0]), (fock.SX, baths[1])])
    state = mp.Expansion([1.0], [[-1.0, 0.5, -0.5]], [[1.0, 0.0]])
    assert_close(obs.nodes(state, model, max_nodes=2), [[0.0, 0.0]], 0)
    assert_close(obs.nodes(state, model, bath=1, max_nodes=2), [[2.0, 0.0]], 1e-14)


def test_silbey_harris_tunnelling_in_the_scaling_limit():
    @jax.jit
    @jax.value_and_grad
    def tunnelling(delta, alpha):
        return obs.silbey_harris_tunnelling(mp.SpinBoson(delta, mp.PowerLaw(alpha)))

    for delta, alpha in ((1e-8, 0.0), (1e-8, 0.2), (-1e-5, 0.5), (0.01, 0.9)):
        value, slope = tunnelling(delta, alpha)
        expected = delta * abs(np.e * delta) ** (alpha / (1 - alpha))
        assert value == pytest.approx(expected, rel=1e-7, abs=0)
        assert slope == pytest.approx(expected / delta / (1 - alpha), rel=1e-7, abs=0)
    assert 0 <= tunnelling(0.01, 1.1)[0] < 1e-50
    for alpha in (0.5, 20.0):
        value, slope = tunnelling(0.0, alpha)
        assert value == 0 and 0 <= slope < 1e-20


@pytest.mark.parametrize("g", [4.0, 4.6, 4.7, 5.2])
def test_silbey_harris_tunnelling_takes_the_lowest_of_several_solutions(g):
    delta, f = 10.0, np.linspace(0, 3, 300_001)
    best = f[np.argmin(-delta / 2 * np.exp(-2 * f**2) + f**2 - g * f)]
    got = obs.silbey_harris_tunnelling(mp.SpinBoson(delta, mp.Modes([1.0], [g])))
    assert got == pytest.approx(delta * np.exp(-2 * best**2), rel=1e-4)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda s, m: obs.expect(s, m, np.eye(2)), "must be 3 × 3"),
        (lambda s, m: obs.wigner(s, m, 3, X, P), "mode is 3, but must be from -3 to 2"),
        (lambda s, m: obs.wigner(s, m, 0, np.eye(2), P), "x must be a flat list"),
        (lambda s, m: obs.mode_density_matrix(s, m, 0, n_fock=0), "n_fock is 0"),
        (lambda s, m: obs.correlations(s, m, modes=[0, 7]), r"modes\[1\] is 7"),
        (lambda s, m: obs.correlations(s, m, modes=[0.5]), "whole numbers"),
        (lambda s, m: obs.correlations(s, m, kind="x"), "'position'"),
        (lambda s, m: obs.nodes(s, m, bath=2), "bath is 2"),
        (lambda s, m: obs.ground_displacement(s, m), "use mean_displacement"),
        (lambda s, m: obs.renormalised_tunnelling(s, m, levels=(1, 1)), "two different"),
        (lambda s, m: obs.silbey_harris_tunnelling(m), "needs an mp.SpinBoson"),
        (lambda s, m: mp.variance(m, s), "state must be an ansatz"),
        (lambda s, m: obs.occupations(s, random_case("odd").model), "has 3 levels"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(*random_case("general")[:2])
