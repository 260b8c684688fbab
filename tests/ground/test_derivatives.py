"""The solver inside JAX's transformations."""

import functools
import re
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

slow = pytest.mark.slow
DELTA, EPSILON = 0, 1


def continuum(p, biased):
    return mp.SpinBoson(p[0], mp.PowerLaw(*p[2:], "exponential"), p[1] if biased else None)


def discrete(p, biased):
    return mp.SpinBoson(p[0], mp.Modes(*jnp.split(p[2:], 2)), p[1] if biased else None)


def quantities(p, init, make, biased):
    # Differences magnify what a solve leaves undone, so it gets more patience than by default.
    result = mp.ground_state(make(p, biased), 8, init=init, max_steps=12_000)
    state = result.state
    spread = jnp.sum(
        state.weights[..., None] ** 2 * state.displacements**2 * result.modes.frequencies
    )
    return jnp.stack([result.energy, result.sigma_x, result.sigma_z, spread])


def differences(function, p, columns, size=1e-4):
    for i in columns:
        step = np.eye(len(p))[i] * (size * p[i] or 1e-7)
        # Only Δ may go below zero.
        back = step * (p[i] != 0 or i == DELTA)
        yield (function(p + step) - function(p - back)) / (step + back)[i]


def compare(p, make, biased, rows=4, size=1e-4):
    """Forward mode against differences taken within the same minimum."""
    p = np.array(p, dtype=float)
    result = mp.ground_state(make(p, biased), 8)
    assert result.converged
    function = functools.partial(quantities, init=result, make=make, biased=biased)
    jacobian = np.asarray(jax.jacfwd(function)(p))
    assert np.isfinite(jacobian).all()
    _, sigma_x, sigma_z, _ = function(p)
    assert 2 * jacobian[0, DELTA] == near(sigma_x, rel=1e-8, abs=1e-12)
    assert 2 * jacobian[0, EPSILON] == near(sigma_z, rel=1e-8)
    if biased:
        assert jacobian[1, EPSILON] == near(jacobian[2, DELTA], rel=1e-5, abs=1e-9)
    columns = range(len(p))
    expected = np.array(list(differences(function, p, columns, size))).T
    units = np.where(p != 0, abs(p), 1)
    for got, wanted in zip(jacobian[:rows] * units, expected * units, strict=False):
        np.testing.assert_allclose(got, wanted, rtol=1e-4, atol=1e-5 * abs(wanted).max() + 1e-8)
    return function, p, jacobian


WILSON = mp.logarithmic(mp.PowerLaw(0.6), 12, Lambda=3)


@pytest.mark.parametrize(
    ("make", "p", "biased"),
    [
        (continuum, [0.01, 1e-4, 0.5, 1, 1], True),
        pytest.param(continuum, [0.01, 0, 0.5, 1, 1], False, marks=slow),
        pytest.param(continuum, [0.05, 1e-3, 0.2, 0.7, 2], True, marks=slow),
        pytest.param(
            discrete, [0.02, 0, *WILSON.frequencies, *WILSON.couplings], False, marks=slow
        ),
        pytest.param(
            discrete, [0.02, 1e-3, *WILSON.frequencies, *WILSON.couplings], True, marks=slow
        ),
    ],
)
def test_derivatives_match_differences_in_both_modes(make, p, biased):
    function, p, forward = compare(p, make, biased)
    scale = abs(forward * p).max(axis=1, keepdims=True) + 1e-30
    np.testing.assert_allclose(jax.jacrev(function)(p) * p / scale, forward * p / scale, atol=1e-8)


@pytest.mark.parametrize(
    "p", [[0.1, 0.1, 0, 1, 1], [0, 0.1, 0.3, 1, 1], [0, 0.1, 0, 1, 1]], ids=str
)
def test_derivatives_without_coupling_or_tunnelling(p):
    compare(p, continuum, True)


@pytest.mark.parametrize("p", [[0.01, 0.01, 0.01, 1, 1], [0.1, 0.01, 1, 3, 1]], ids=str)
def test_spin_averages_differentiate_with_redundant_polarons(p):
    # In a flat valley a solve fixes ⟨σx⟩ to about 1e-9, which a shorter step would magnify.
    compare(p, continuum, True, rows=3, size=3e-3)


def test_one_mode_with_eight_polarons_matches_diagonalisation():
    def exact(p):
        return mp.exact.diagonalise(discrete(p, False), n_bosons=50).sigma_x

    p = np.array([1.0, 0.0, 1.0, 2.0])
    gradient = jax.grad(lambda p: mp.ground_state(discrete(p, False), 8).sigma_x)(p)
    np.testing.assert_allclose(
        gradient, list(differences(exact, p, range(4))), rtol=1e-5, atol=1e-6
    )


@slow
def test_susceptibility_at_the_toulouse_point():
    def magnetisation(epsilon):
        bath = mp.PowerLaw(0.5, cutoff="exponential")
        return mp.ground_state(mp.SpinBoson(0.01, bath, epsilon), 16).sigma_z

    assert jax.grad(magnetisation)(0.0) == near(-8 / (np.pi * 0.01) ** 2, rel=0.01)


@slow
def test_derivative_with_respect_to_each_of_many_couplings():
    modes = mp.linear(mp.PowerLaw(0.5), 1000)

    def coherence(couplings, init=None):
        model = mp.SpinBoson(0.05, mp.Modes(modes.frequencies, couplings))
        return mp.ground_state(model, 4, init=init).sigma_x

    direction = np.random.default_rng(0).normal(size=1000) * modes.couplings
    change = (
        coherence(modes.couplings + 1e-4 * direction)
        - coherence(modes.couplings - 1e-4 * direction)
    ) / 2e-4
    assert jax.grad(coherence)(modes.couplings) @ direction == near(change, rel=1e-4)


def small(delta, alpha=0.5, **options):
    return mp.ground_state(mp.SpinBoson(delta, mp.PowerLaw(alpha)), 4, **options)


@slow
def test_second_derivatives():
    def coherence(p):
        return small(*p).sigma_x

    p, step = np.array([0.05, 0.5]), 1e-5 * np.eye(2)
    slope = jax.grad(coherence)
    expected = [(slope(p + h) - slope(p - h)) / 2e-5 for h in step]
    np.testing.assert_allclose(jax.hessian(coherence)(p), expected, rtol=1e-4)


def test_energy_curvature_includes_the_response_of_the_state():
    curvature = jax.hessian(lambda delta: small(delta).energy)(0.05)
    expected = (small(0.05 + 1e-5).sigma_x - small(0.05 - 1e-5).sigma_x) / 4e-5
    assert curvature == near(expected, rel=1e-5)


def test_bad_elements_of_a_batch_are_flagged_and_spoil_no_other():
    deltas, alphas = np.array([0.05, np.nan, 0.05]), np.array([0.5, 0.5, -1.0])

    def total(shared, mask):
        result = jax.vmap(small)(deltas, alphas * shared)
        return jnp.sum(jnp.where(mask, result.sigma_x, 0.0)), result

    gradient = jax.jit(jax.grad(total, has_aux=True))
    slope, result = gradient(1.0, np.array([True, False, False]))
    assert result.status.tolist() == [0, mp.Status.INVALID_INPUT, mp.Status.INVALID_INPUT]
    assert np.isnan(result.energy[1:]).all() and "1 of 3" in result.summary()
    assert result.sigma_x[0] == near(small(0.05).sigma_x, rel=1e-8)
    expected = (small(0.05, 0.5 + 1e-5).sigma_x - small(0.05, 0.5 - 1e-5).sigma_x) / 4e-5
    assert slope == near(expected, rel=1e-5)
    assert np.isnan(gradient(1.0, np.array([True, False, True]))[0])


def test_derivatives_of_an_unfinished_solve_are_nan():
    result, change = jax.jvp(lambda d: small(d, max_steps=2), (0.05,), (1.0,))
    assert np.isfinite(result.energy) and not result.converged
    assert np.isnan(change.energy) and np.isnan(change.sigma_x)


@slow
def test_filtered_gradient_through_a_scan_of_warm_starts():
    start = small(0.05)

    @eqx.filter_jit
    @eqx.filter_grad
    def gradient(model):
        def step(state, factor):
            scaled = mp.SpinBoson(model.delta * factor, model.bath)
            result = mp.ground_state(scaled, 4, init=state)
            return result.state, result.energy

        return jax.lax.scan(step, start.state, jnp.array([1.0, 1.2]))[1].sum()

    expected = (start.sigma_x + 1.2 * small(0.06).sigma_x) / 2
    assert gradient(start.model).delta == near(expected, rel=1e-7)


def test_gradient_lowers_for_cuda_without_callbacks_and_the_energy_needs_no_linear_solve():
    def lowered(function):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(0.05)
        return exported.mlir_module()

    value = lowered(lambda d: small(d).energy)
    energy, coherence = (
        lowered(jax.grad(lambda d, name=name: getattr(small(d), name)))
        for name in ("energy", "sigma_x")
    )
    calls = set(re.findall(r"custom_call @(\w+)", coherence))
    assert calls and not [name for name in calls if re.search("callback|lapack", name)]
    loops = [text.count("stablehlo.while") for text in (value, energy, coherence)]
    assert loops[0] == loops[1] < loops[2]


def test_float32_program_uses_the_float64_solver():
    @mp.with_float64
    def solve(parameters):
        result = small(parameters["delta"])
        return result.sigma_x, result.converged

    deltas = np.array([0.05, 0.1], dtype=np.float32)
    with jax.enable_x64(False):
        slope = jax.value_and_grad(lambda d: solve({"delta": d}), has_aux=True)
        (values, converged), slopes = jax.vmap(jax.jit(slope))(deltas)
        forward = jax.jacfwd(lambda d: solve({"delta": d})[0])(deltas[0])
        assert jnp.zeros(1).dtype == values.dtype == slopes.dtype == np.float32
    assert converged.all() and forward == near(slopes[0], rel=1e-6)
    for delta, value, slope in zip(deltas.tolist(), values, slopes, strict=True):
        assert value == near(small(delta).sigma_x, rel=1e-6)
        expected = (small(delta + 1e-5).sigma_x - small(delta - 1e-5).sigma_x) / 2e-5
        assert slope == near(expected, rel=1e-4)


LOOP = """
import faulthandler, jax, jax.numpy as jnp, mpolaron_jax as mp
@mp.with_float64
def energy(delta):
    state = mp.MultiPolaron([1.0], [[0.3]])
    return mp.energy(state, mp.SpinBoson(delta, mp.Modes([1.0], [1.0])))
gradient = jax.jit(jax.grad(lambda w: energy(jnp.mean(jnp.tanh(w @ w.T)))))
w = jnp.ones((300, 300)) / 300
assert "callback" not in gradient.lower(w).as_text()
faulthandler.dump_traceback_later(120, exit=True)
for _ in range(200):
    w = w - 0.01 * gradient(w)
assert w.dtype == jnp.float32 and w.mean() > 1 / 300
"""


def test_a_float32_training_loop_that_reads_no_value_ends():
    subprocess.run([sys.executable, "-c", LOOP], check=True)
