"""Tables of polynomials against the functions that they stand for."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mpolaron_jax.dynamics.pulse import Pulse, as_function
from mpolaron_jax.dynamics.tables import table_of

ELAPSED = np.linspace(0, 6, 7)


def table(function, start=0.0):
    return table_of({"f": as_function("f", function)}, start, ELAPSED)


def area(table):
    """Of each channel."""
    means = np.array([(n % 2 == 0) / (n + 1) for n in range(9, -1, -1)])
    return (table.edges[1:] - table.edges[:-1]) @ (means @ table.powers)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.cos, [np.sin(7) - np.sin(1)]),
        (lambda t: math.exp(-(((t - 3) / 1e-3) ** 2)), [1e-3 * np.sqrt(np.pi)]),
        (lambda t: 2j if 2.1 < t < 2.1001 else 0.0, [0, 2e-4]),
        (lambda t: np.max([t - 4, 0 * t]), [4.5]),
        (lambda t: jnp.sin(t - 1) / (t - 1), [1.4246875513]),
        (lambda t: t > 2.5, [4.5]),
        (Pulse([2, 2 + 1e-9, 2 + 2e-9], [0, 1e9, 0], "linear"), [1.0]),
    ],
)
def test_known_functions_keep_their_area(function, expected):
    assert area(table(function, 1.0)) == pytest.approx(expected, abs=1e-6)


def test_the_knots_of_a_pulse_are_its_edges_and_stops():
    knots = np.sort(np.random.default_rng(0).uniform(0, 6, 1000))
    found = table(Pulse(knots, np.arange(999) % 2 + 1, "constant"))
    assert np.array_equal(np.unique(found.edges)[1:-1], knots)
    assert np.isin(knots, found.stops).all()


def test_a_traced_pulse_of_no_amplitude_has_its_derivative():
    def total(values):
        pulse = Pulse([1.0, 1.0001, 1.3], values[1:], "constant")
        return area(table(lambda t: pulse(t) + values[0] * jnp.exp(-(((t - 2.3) / 1e-3) ** 2))))[0]

    for gradient in (jax.grad(total), jax.jit(jax.grad(total))):
        assert np.asarray(gradient(np.zeros(3))) == pytest.approx(
            [1e-3 * np.sqrt(np.pi), 1e-4, 0.2999], rel=1e-2
        )


def test_a_function_has_its_derivative_by_a_python_number():
    slope = jax.grad(lambda height: area(table(lambda t: height * jnp.cos(t)))[0])(2.0)
    assert slope == pytest.approx(np.sin(6), abs=1e-6)


def test_a_numpy_function_refuses_to_be_traced():
    with pytest.raises(TypeError, match="jax.numpy"):
        jax.grad(lambda a: area(table(lambda t: a * np.cos(t)))[0])(1.0)
