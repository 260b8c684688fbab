"""Open systems under grad, jit and vmap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.memory import environment, resolvent, stationary

X, Z = np.array([[0, 1.0], [1, 0]]), np.diag([1.0, -1])
LOWER = np.array([[0, 0], [1.0, 0]])
TIMES, OMEGA = np.linspace(0, 8, 9), np.linspace(0.2, 2, 10)
POINT = np.array([1.0, 0.1, 5.0, 0.5, 1.0, 0.05])
slow = pytest.mark.slow


def spin(p):
    delta, alpha, cutoff, temperature, s, decay = p
    model = mp.SpinBoson(delta, mp.PowerLaw(alpha, s, cutoff, "exponential"), 0.3)
    return mp.OpenSystem(model, temperature, [(LOWER, decay)])


def differences(function, point, step=1e-2):
    """Long steps at a large size, so that they do not depend on the sampled paths."""
    shifts = step * np.diag(np.where(point != 0, abs(point), 1.0))
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in shifts])


def assert_gradient(function, point, transform=jax.grad, size=80, step=2e-3):
    right = differences(lambda p: function(p, size=size), point, step)
    found = transform(function)(jnp.asarray(point))
    assert np.linalg.norm(found - right) < 5e-3 * np.linalg.norm(right), (found, right)


def pulse(height, centre=3.0):
    return [(X, lambda t: height * jnp.exp(-((t - centre) ** 2)))]


def run(p, **options):
    return mp.evolve(spin(p), [1, 0], TIMES, **options).sigma_z[-1]


def driven(p, **options):
    return mp.evolve(spin(p), [1, 0], TIMES, drive=pulse(p[0]), **options).sigma_z[-1]


def current(p, **options):
    return mp.steady_state(spin(p), **options).heat_currents[0]


def response(p, **options):
    return mp.susceptibility(spin(p), OMEGA, **options).chi.imag[4]


def light(p, **options):
    return mp.power_spectrum(spin(p), LOWER, OMEGA, **options).spectrum[3]


def transmitted(p, **options):
    return abs(mp.scattering(spin(p), OMEGA, **options).transmission[4])


def second_order(p, **options):
    operators = LOWER.T @ LOWER, LOWER
    return mp.correlation(spin(p), *operators, [0.0, 2.0], LOWER.T, **options)[-1].real


def continued(p, **options):
    first = mp.evolve(spin(p), mp.steady_state(spin(p), **options), [0, 2.0], drive=pulse(1, 1))
    return mp.evolve(spin(p), first, [3.0, 4.0], **options).sigma_z[-1]


@pytest.mark.parametrize(
    "function",
    [current, response, driven]
    + [pytest.param(f, marks=slow) for f in (run, light, transmitted, second_order, continued)],
)
def test_gradient_by_everything(function):
    assert_gradient(function, POINT, size=54)


@slow
@pytest.mark.parametrize("function", [driven, current, response])
def test_forward_mode(function):
    assert_gradient(function, POINT, jax.jacfwd)


def dimer(p):
    hamiltonian = p[0] * X + 0.5 * Z
    return mp.OpenSystem(mp.systems.exciton(hamiltonian, mp.DrudeLorentz(p[1], 1.0)), p[2])


def peaked(p):
    bath = mp.Brownian(p[0], p[1], p[2]) + mp.PowerLaw(0.02, 1, 3.0, "gaussian")
    return mp.OpenSystem(mp.SpinBoson(1.0, bath), p[3])


def on_a_mode(p):
    return mp.OpenSystem(mp.SpinBoson(1.0, mp.Modes(p[:1], p[1:2])), p[2])


def rotating(p):
    bath = mp.PowerLaw(p[1], 1, 3.0, "exponential")
    return mp.OpenSystem(p[0] * Z / 2, p[2], rotating=[(LOWER, bath)])


@slow
@pytest.mark.parametrize(
    ("system", "point"),
    [
        (dimer, [0.7, 0.3, 0.8]),
        (peaked, [0.1, 1.2, 0.1, 0.5]),
        (on_a_mode, [1.2, 0.6, 0.5]),
        (rotating, [1.0, 0.02, 0.5]),
    ],
)
def test_gradient_by_each_kind_of_bath(system, point):
    def function(p, **options):
        return mp.evolve(system(p), [1, 0], TIMES, **options).populations[4, 0]

    assert_gradient(function, np.array(point))


@slow
@pytest.mark.parametrize("spectrum", [mp.absorption, mp.emission])
def test_gradient_of_the_spectra_of_excitons(spectrum):
    def function(p, **options):
        dipoles = jnp.stack([1.0, p[3]])
        return spectrum(dimer(p), dipoles, [-1.0, 0.5], broadening=p[4], **options).spectrum[0]

    assert_gradient(function, np.array([0.7, 0.3, 0.8, -0.5, 0.05]))


@slow
def test_derivative_at_zero_strength_and_temperature():
    """Pure dephasing: ⟨σx⟩ = (1 + ωc² t²)^−α."""

    def coherence(p):
        model = mp.SpinBoson(0.0, mp.PowerLaw(p[0], 1, 5.0, "exponential"))
        return mp.evolve(mp.OpenSystem(model, p[1]), [1, 1], TIMES).sigma_x[2]

    np.testing.assert_allclose(jax.grad(coherence)(jnp.zeros(2)), [-np.log(101), 0], rtol=2e-3)


def test_derivative_by_the_samples_of_a_pulse_and_of_a_rate():
    """Without a bath, ⟨σz⟩ turns by the pulse's area, and decays with the integral of the rate."""
    knots = np.array([0.0, 2.0, 5.0, 8.0])

    def function(values):
        drive, rate = (mp.Pulse(knots, x, "constant") for x in values)
        system = mp.OpenSystem(0 * Z, jumps=[(X, rate)])
        return mp.evolve(system, [1, 0], TIMES, drive=[(X / 2, drive)]).sigma_z[-1]

    def exact(values):
        area, decay = values @ np.diff(knots)
        return jnp.cos(area) * jnp.exp(-2 * decay)

    point = jnp.array([[0.3, 0.0, 0.5], [0.01, 0.03, 0.0]])
    np.testing.assert_allclose(jax.grad(function)(point), jax.grad(exact)(point), rtol=1e-3)


def test_derivative_of_the_choice_among_dark_states():
    """A level decays into two others, in the ratio of their rates."""
    into = [np.outer(level, [1, 0, 0]) for level in np.eye(3)[1:]]

    def share(p):
        system = mp.OpenSystem(np.diag([1.0, 0.3, 0]), jumps=[(into[0], p[0]), (into[1], 3.0)])
        return mp.steady_state(
            system, initial=jnp.diag(jnp.stack([p[1], 0, 1 - p[1]]))
        ).populations[1]

    np.testing.assert_allclose(jax.grad(share)(jnp.array([1.0, 0.8])), [0.15, 0.25], rtol=1e-5)


def test_result_that_has_not_converged_has_no_derivative():
    def function(delta):
        system = mp.OpenSystem(mp.SpinBoson(delta, mp.PowerLaw(0.1, 1, 5.0)), 0.5)
        result = mp.steady_state(system, atol=1e-9, size=16)
        return result.sigma_x, result

    with pytest.warns(UserWarning, match="derivatives are NaN"):
        slope, result = jax.grad(function, has_aux=True)(1.0)
    assert np.isnan(slope) and np.isfinite(result.sigma_x)
    assert result.status == mp.Status.NEEDS_MORE_STATES and "size" in result.advice


@pytest.fixture
def memories_built(monkeypatch):
    calls, build = [], environment.sampled_memory
    monkeypatch.setattr(environment, "sampled_memory", lambda *x: calls.append(x) or build(*x))
    environment._CACHE.clear()
    return calls


def test_equal_baths_and_a_sweep_of_the_system_share_their_memories(memories_built):
    for coupling in (0.7, 0.75, 0.8):
        mp.evolve(dimer([coupling, 0.3, 0.8]), [1, 0], TIMES, size=24)
    assert len(memories_built) == 2  # the one that is returned, and the one that checks it


def test_batch_of_systems_on_a_known_bath(memories_built):
    def sigma_z(p):
        result = mp.evolve(spin([p[0], *POINT[1:5], p[1]]), [1, 0], TIMES, size=36)
        return result.sigma_z[-1], result.error, result.status

    points = np.array([[0.5, 0.05], [1.5, 0.0], [1.0, -0.1]])
    values, errors, status = jax.jit(jax.vmap(sigma_z))(points)
    assert len(memories_built) == 2
    assert not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(memories_built))
    right = [run([delta, *POINT[1:5], decay], atol=1e-5) for delta, decay in points[:2]]
    assert np.all(abs(values[:2] - np.array(right)) < 2 * errors[:2]) and errors[:2].max() < 1e-3
    assert status.tolist() == [0, 0, mp.Status.INVALID_INPUT] and np.isnan(values[2])


def test_general_model_that_is_built_inside_jit_keeps_its_memory_a_constant(memories_built):
    jax.eval_shape(lambda x: mp.evolve(dimer([x, 0.3, 0.8]), [1, 0], TIMES, size=24), 0.7)
    assert len(memories_built) == 2
    assert not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(memories_built))


def test_batch_of_temperatures_on_the_basis_of_an_earlier_result():
    def rest(temperature, size=None):
        return mp.steady_state(spin([*POINT[:3], temperature, *POINT[4:]]), size=size)

    earlier, temperatures = rest(0.5, 54), np.array([0.4, 0.6])
    batch = jax.jit(jax.vmap(lambda x: rest(x, earlier)))(temperatures)
    assert batch.size == 54 and batch.converged.all()
    for result, temperature in zip(batch, temperatures, strict=True):
        np.testing.assert_allclose(
            result.density_matrix, rest(temperature).density_matrix, atol=1e-4
        )


@slow
@pytest.mark.parametrize("function", [run, driven, current, response])
def test_compiled_gradient_with_a_traced_bath(function):
    def at_size(p, size=54):
        return function(p, size=size)

    assert_gradient(at_size, POINT, lambda f: jax.jit(jax.grad(f)))


@slow
@pytest.mark.parametrize(
    ("system", "point"),
    [
        (dimer, [0.7, 0.3, 0.8]),
        (peaked, [0.1, 1.2, 0.1, 0.5]),
        (on_a_mode, [1.2, 0.6, 0.5]),
        (rotating, [1.0, 0.02, 0.5]),
    ],
)
def test_each_kind_of_bath_can_be_traced(system, point):
    found = jax.jit(lambda x: mp.evolve(x, [1, 0], TIMES))(system(np.array(point)))
    right = mp.evolve(system(np.array(point)), [1, 0], TIMES, atol=1e-4)
    assert found.converged
    np.testing.assert_allclose(found.density_matrix, right.density_matrix, atol=1e-3)


@slow
@pytest.mark.parametrize("transform", [jax.grad, lambda f: jax.jit(jax.grad(f))])
@pytest.mark.parametrize("function", [current, response])
def test_gradient_through_the_iterative_solvers(function, transform, monkeypatch):
    def of_delta(delta):
        return function([delta, *POINT[1:]], size=54)

    right = (of_delta(1.001) - of_delta(0.999)) / 0.002
    for module, name in [
        (stationary, "_DENSE"),
        (resolvent, "_DENSE"),
        (resolvent, "_HESSENBERG"),
        (resolvent, "_DENSE_TRACED"),
    ]:
        monkeypatch.setattr(module, name, 0)
    jax.clear_caches()
    assert float(transform(of_delta)(1.0)) == pytest.approx(float(right), rel=5e-3)
    jax.clear_caches()
