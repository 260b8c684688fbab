"""Derivatives of runs, against finite differences of independent methods."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import SX, SZ, TIMES, UP, few_modes

import mpolaron_jax as mp
from mpolaron_jax.baths.quadrature.gauss_rule import gauss_rule

slow = pytest.mark.slow
tebd = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/peers/tebd.py"))["evolve"]


def differences(function, point, step=1e-3):
    steps = step * np.eye(len(point))
    rows = [(function(point + h) - function(point - h)) / (2 * step) for h in steps]
    return np.moveaxis(np.array(rows), 0, -1)


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_the_gauss_rule_has_the_derivative_of_its_values():
    x = np.linspace(0.01, 1, 200)

    def rule(p):
        return jnp.concatenate(gauss_rule(x ** p[0], jnp.exp(-p[1] * x), 8))

    point = np.array([1.3, 2.0])
    found = jax.jit(jax.jacrev(rule))(point)
    assert distance(found, differences(jax.jit(rule), point, 1e-5)) < 1e-7


def test_the_gradient_by_system_bath_and_start_matches_exact_propagation():
    def last(method, p):
        start = jnp.array([jnp.cos(p[4]), jnp.sin(p[4])])
        return method(few_modes(*p[:4]), start, TIMES / 2).sigma_z[-1]

    point = np.array([1.0, 0.6, 1.0, 1.0, 0.0])
    found = jax.jit(jax.grad(lambda p: last(lambda *a: mp.evolve(*a, 12), p)))(point)
    expected = differences(lambda p: last(lambda *a: mp.exact.propagate(*a, n_bosons=7), p), point)
    assert distance(found, expected) < 0.02


def spin(p, n_polarons=None, times=(0.0, 3.0, 6.0)):
    model = mp.SpinBoson(p[0], mp.PowerLaw(p[1], p[3], p[2]), p[4])
    run = mp.evolve(model, UP, times, n_polarons, n_modes=24)
    return jnp.stack([run.sigma_x, run.sigma_y, run.sigma_z])[:, -1]


jacobian = jax.jit(jax.jacfwd(spin))


@slow
@pytest.mark.parametrize("point", [(1, 0.1, 5, 1, 0), (1, 0.2, 5, 1, 1), (0, 0.2, 5, 0.7, 0.5)])
def test_each_derivative_of_a_continuum_matches_a_chain(point):
    def chain(p):
        case = dict(zip(("delta", "alpha", "omega_c", "s", "epsilon"), p, strict=True))
        return tebd(case, np.array([0, 3.0, 6.0]), 0.05, 5, 14)[:, -1]

    point = np.array(point, float)
    found, expected = jacobian(point), differences(chain, point, 0.01)
    assert distance(found, expected) < 0.05
    for ours, theirs in zip(found.T, expected.T, strict=True):
        assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs) + 3e-3


@slow
def test_a_bath_of_no_strength_has_no_derivative_but_the_system_has():
    found = jacobian(np.array([1.0, 0.0, 5.0, 1.0, 0.0]))
    assert found[2, 0] == pytest.approx(-6 * np.sin(6), abs=1e-3)
    assert np.isnan(found[2, 1])


@slow
def test_too_few_polarons_and_second_derivatives_give_nan():
    def last(delta, alpha):
        return spin(jnp.array([delta, alpha, 5.0, 1.0, 0.0]), 2)[2]

    slope = jax.jit(jax.vmap(jax.grad(last), (None, 0)))(1.0, jnp.array([0.5, 1e-4]))
    assert np.isnan(slope[0])
    assert slope[1] == pytest.approx(-6 * np.sin(6), rel=0.02)
    assert np.isnan(jax.jit(jax.jacfwd(jax.jacfwd(last)))(1.0, 1e-4))


@slow
def test_a_run_says_why_it_has_no_derivative():
    def last(delta):
        run = mp.evolve(few_modes(delta, g=1.2), UP, TIMES, 2)
        return run.sigma_z[-1], run

    with pytest.warns(UserWarning, match="raise n_polarons"):
        slope, run = jax.grad(last, has_aux=True)(0.0)
    assert np.isnan(slope)
    assert "needs a leakage under 0.01" in run.no_derivative


@slow
def test_derivatives_by_a_pulse_of_no_amplitude_a_mixture_the_temperature_and_the_time():
    model = mp.SpinBoson(0.5, mp.Modes([1.0], [0.8]), 1.0)

    def last(method, p, exp=jnp.exp):
        pulse = [(SX, lambda t: p[0] * exp(-(((t - 1.3) / 0.05) ** 2)) / 0.05)]
        rho = jnp.diag(jnp.array([1 - p[1], p[1]]))
        times = jnp.array([0.0, 1.3, p[3]])
        return method(model, rho, times, temperature=p[2], drive=pulse).expect(SX + SZ)[-1]

    point = np.array([0.0, 0.0, 0.6, 4.0])
    found = jax.jit(jax.grad(lambda p: last(lambda *a, **k: mp.evolve(*a, 24, **k), p)))(point)
    # ρ enters linearly, and cannot go under 0.
    exact = differences(lambda p: last(mp.exact.propagate, p, np.exp), point + [0, 2e-3, 0, 0])
    assert np.asarray(found) == pytest.approx(exact, rel=0.05)


@slow
def test_a_quench_has_derivatives_by_the_new_system_but_not_by_the_baths():
    ground = mp.ground_state(mp.SpinBoson(1.0, mp.PowerLaw(0.2, 1.0, 5.0), 0.3), 6)

    def curve(p):
        model = mp.SpinBoson(p[0], mp.PowerLaw(p[2], 1.0, 5.0), p[1])
        return mp.evolve(model, ground, TIMES, n_modes=24).sigma_z

    point = np.array([1.0, 0.3, 0.2])
    found = jax.jit(jax.jacfwd(curve))(point)
    # Steps this long are far above the noise of a run.
    assert distance(found[:, :2], differences(curve, point, 0.05)[:, :2]) < 0.05
    assert np.isnan(found[-1, 2])


@slow
def test_a_gradient_needs_no_jit():
    def last(p):
        model = mp.SpinBoson(p[0], mp.PowerLaw(p[1], omega_c=3.0))
        drive = [(SZ, lambda t: p[2] * jnp.cos(t))]
        return mp.evolve(model, UP, [0.0, 2.0], 12, drive=drive).sigma_z[-1]

    point = np.array([1.0, 0.1, 0.3])
    found = jax.grad(last)(point)
    assert distance(found, differences(last, point, 0.03)) < 0.03
