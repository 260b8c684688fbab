"""`converged` means a minimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import near

import mpolaron_jax as mp

BATH = mp.PowerLaw(0.04, s=0.3)
BROKEN = mp.SpinBoson(0.1, BATH, epsilon=0.0)


@pytest.fixture(scope="module")
def saddle():
    """The symmetric state is stationary, but the minimum is polarised."""
    f = mp.ground_state(mp.SpinBoson(0.1, BATH), 1).state.displacements
    return mp.BiasedMultiPolaron(np.ones((2, 1)), jnp.stack([f, -f]))


def test_refine_steps_off_it(saddle):
    result = mp.refine(saddle, BROKEN)
    assert result.converged and abs(result.sigma_z) > 0.5
    assert result.shifted_energy == near(-0.01606552, rel=1e-6)
    stuck = mp.refine(saddle, BROKEN, max_steps=1)
    assert not stuck.converged
    assert "max_steps" in repr(stuck) and "key" not in repr(stuck) and "polarons" not in repr(stuck)


@pytest.mark.slow
@pytest.mark.parametrize("effort", [0, 1])
def test_so_does_the_search(saddle, effort):
    result = mp.ground_state(BROKEN, 1, init=saddle, effort=effort)
    assert result.converged and result.shifted_energy == near(-0.01606552, rel=1e-6)


class Cubic(mp.Ansatz):
    """At x = 0 both the slope and the curvature vanish."""

    x: jax.Array

    def expand(self, modes):
        return mp.MultiPolaron([1.0], self.x[None, None] ** 3).expand(modes)


@pytest.mark.slow
def test_a_saddle_of_higher_order():
    result = mp.refine(Cubic(jnp.zeros(())), mp.SpinBoson(0.0, mp.Modes([1.0], [1.0])))
    assert result.converged and result.energy == near(-0.25)
