"""A state's sign and parity can be replaced like any field, and no optimiser moves them."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp

MODEL = mp.SpinBoson(1.0, mp.Modes([1.0], [0.0]))
X = np.array([[0.0, 1.0], [1.0, 0.0]])


@pytest.mark.parametrize(
    "state", [mp.MultiPolaron([1.0], [[0.0]]), mp.NodeForm([1.0], [[0.0]], 1.0)], ids=type
)
def test_tree_at_flips_the_sign(state):
    def flipped(state):
        return eqx.tree_at(lambda s: s.sign, state, replace_fn=jnp.negative)

    for other in (
        flipped(state),
        jax.jit(flipped)(state),
        eqx.tree_at(lambda s: s.sign, state, 1.0),
    ):
        assert other.sign == 1 and mp.energy(other, MODEL) == pytest.approx(0.5)
    decayed = jax.tree.map(lambda x: 0.9 * x, state)
    assert decayed.sign == -1 and mp.energy(decayed, MODEL) == pytest.approx(-0.5)


def test_tree_at_replaces_the_parts_of_a_parity():
    state = mp.Expansion([1.0], [[0.0]], [[1.0, 0.0]], mp.Parity(-X))
    other = eqx.tree_at(lambda s: (s.parity.system, s.parity.signs), state, (X, jnp.ones(1)))
    assert mp.energy(other, MODEL) == pytest.approx(0.5) and other.parity.signs == 1
    decayed = jax.tree.map(lambda x: 0.9 * x, state)
    assert (decayed.parity.system == -X).all() and decayed.parity.signs == -1
    assert mp.energy(decayed, MODEL) == pytest.approx(-0.5)
