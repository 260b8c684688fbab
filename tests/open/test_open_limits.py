"""Beyond the method's reach a result is not converged and says what to do, in bounded time."""

import numpy as np
import pytest
from random_systems import time_limit
from spins import UP, ohmic, spin

import mpolaron_jax as mp

BEYOND = {
    "the Kondo scale": (spin(ohmic(0.7, 1.0), 0.0, (), 0.01, 0.0), 1e7),
    "strong undamped modes": (spin(mp.Modes([0.3, 0.5, 0.8, 1.1], [1.5] * 4), 1.0), 60.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BEYOND)
def test_a_run_gives_up(name):
    system, duration = BEYOND[name]
    with time_limit(120):
        run = mp.evolve(system, UP, np.linspace(0, duration, 11))
    assert run.status == mp.Status.NEEDS_MORE_STATES
    assert "Raise atol" in run.advice


@pytest.mark.slow
def test_a_localised_spin_is_not_called_delocalised():
    """Above α = 1, the least bias polarises a cold spin."""
    with time_limit(120):
        rest = mp.steady_state(spin(ohmic(1.3, 1.0), 0.0, (), 0.1, 1e-6))
    assert not rest.converged
    assert rest.advice
