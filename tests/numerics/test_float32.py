"""`mp.with_float64` on complex values and closures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp


def mixed(a, z, n):
    return {"z": a * z**2 * z.conj() * n, "size": jnp.sum(jnp.abs(z)), "n": n + 1}


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_complex_arguments_and_values_keep_their_derivatives(mode):
    def through(function, x):
        value = function(x[0], x[1:] * (1 + 2j) + 1j, 3)
        return jnp.append(value["z"].imag - 2 * value["z"].real, value["size"])

    with jax.enable_x64(False):
        x = jnp.array([0.5, 1.0, -2.0])
        found, right = (
            mode(lambda x, f=f: through(f, x))(x) for f in (mp.with_float64(mixed), mixed)
        )
    np.testing.assert_allclose(found, right, rtol=1e-5)


def test_a_complex_argument_is_widened():
    with jax.enable_x64(False):
        assert mp.with_float64(lambda z: (z + 1e-10 - z).real)(1 + 1j) == pytest.approx(
            1e-10, 1e-4, 0
        )


def test_a_missing_derivative_stays_with_its_own_value():
    both = mp.with_float64(lambda x: jnp.stack([x**2, x * jnp.nan]))
    with jax.enable_x64(False):
        assert jax.grad(lambda x: both(x)[0])(3.0) == 6
        assert np.isnan(jax.grad(lambda x: both(x)[1])(3.0))


@pytest.mark.parametrize("transform", [jax.grad, jax.jit, jax.vmap])
def test_a_traced_closure_is_named(transform):
    at = np.ones(2) if transform is jax.vmap else 2.0
    with jax.enable_x64(False), pytest.raises(TypeError, match="with_float64 .* as an argument"):
        transform(lambda a: mp.with_float64(lambda x: a * x)(3.0))(at)
