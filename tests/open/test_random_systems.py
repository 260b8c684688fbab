"""A sample of the long check in random_systems.py, and its judges against each other."""

import judges
import numpy as np
import pytest
from random_systems import described, verdict
from spins import EXCITED, TILTED, Z, assert_within, pure, spin

import mpolaron_jax as mp

TIMES = np.linspace(0, 4, 9)
SEEDS = [2, 8, 12, 15, 17, 19, 24]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_system(seed):
    found = verdict(seed)
    assert found.converged and not found.loose, described(seed)
    assert found.miss <= 3 * found.atol, described(seed)


def test_the_judges_agree_with_each_other():
    bath = mp.PowerLaw(0.05, 1, 1.5, "gaussian")
    system = spin(bath, 0.3)
    in_fock_space = judges.fock(system, TILTED, TIMES, (), 3e-5)[0]
    assert_within(judges.heom(system, pure(TILTED), TIMES, (), 3e-5)[0], in_fock_space, 5e-5)
    bath = mp.DrudeLorentz(0.1, 1.0) + mp.Brownian(0.05, 1.5, 0.3)
    system = mp.OpenSystem(mp.SystemBath(Z, [(EXCITED, bath)]), 1.0)
    exact = judges.dephasing(system, pure(TILTED), TIMES, np.eye(2))
    assert_within(judges.heom(system, pure(TILTED), TIMES, (), 5e-5)[0], exact, 1e-4)
