"""Exact zeros, degeneracies, decoupled parts and extreme units."""

import judges
import numpy as np
import pytest
import scipy.linalg
from spins import (
    EXCITED,
    LOWER,
    ONE,
    TILTED,
    UP,
    X,
    Z,
    assert_run,
    assert_within,
    converged,
    ohmic,
    pure,
    spin,
    warm_spin,
)
from stationary_judges import Hierarchy

import mpolaron_jax as mp

TIMES, OMEGA = np.linspace(0, 6, 13), np.linspace(0.1, 3, 12)
H = 0.5 * X + 0.2 * Z
IDLE = {
    "no strength": [(Z, ohmic(0.0))],
    "no Drude strength": [(Z, mp.DrudeLorentz(0.0, 1.0))],
    "no peak strength": [(Z, mp.Brownian(0.0, 1.0, 0.01))],
    "uncoupled modes": [(Z, mp.Modes([1.0, 2.0], [0.0, 0.0]))],
    "a table of zeros": [(Z, mp.Tabulated([1.0, 2.0], [0.0, 0.0]))],
    "no operator": [(0 * Z, ohmic(0.3))],
    "the identity": [(3 * ONE, ohmic(0.3))],
}


@pytest.mark.parametrize("temperature", [0.0, 0.8])
@pytest.mark.parametrize("name", IDLE)
def test_a_bath_that_cannot_act(name, temperature):
    system = mp.OpenSystem(mp.SystemBath(H, IDLE[name]), temperature, [(LOWER, 0.0)])
    expected = [pure(scipy.linalg.expm(-1j * H * t) @ TILTED) for t in TIMES]
    assert_run(mp.evolve(system, TILTED, TIMES, atol=1e-5), (expected, 0.0), 1e-5)
    assert not mp.steady_state(system).converged


def test_idle_baths_beside_one_that_acts():
    pairs = [(Z / 2, warm_spin().baths[0]), *IDLE["no strength"], *IDLE["the identity"]]
    system = mp.OpenSystem(mp.SystemBath(H, pairs), [0.8, 0.0, 5.0])
    assert_run(mp.evolve(system, UP, TIMES), judges.heom(warm_spin(), pure(UP), TIMES, (), 3e-4))
    rest = converged(mp.steady_state(system))
    assert_within(rest.density_matrix, Hierarchy(warm_spin(), 6, 5).steady()[0], 2e-4)
    assert_within(rest.heat_currents, 0, 1e-6)


def test_a_coupling_with_a_large_part_along_the_identity():
    """That part displaces the bath, which shifts the levels as time goes on."""
    system = mp.OpenSystem(mp.SystemBath(H, [(Z / 2 + 20 * ONE, ohmic(0.01, 2.0))]), 0.5)
    shift = [(Z / 2, lambda t: -2 * 20 * 0.04 * (1 - 1 / (1 + 4 * t**2)))]
    plain = mp.OpenSystem(mp.SystemBath(H, [(Z / 2, ohmic(0.01, 2.0))]), 0.5)
    assert_run(mp.evolve(system, UP, TIMES), judges.heom(plain, pure(UP), TIMES, shift, 3e-4))


def test_no_hamiltonian_and_baths_that_do_not_commute():
    bath = mp.DrudeLorentz(0.2, 1.0)
    system = mp.OpenSystem(mp.SystemBath(0 * Z, [(Z / 2, bath), (X / 2, bath)]), 1.0)
    expected = judges.heom(system, pure(TILTED), TIMES, (), 4e-4)
    assert_run(mp.evolve(system, TILTED, TIMES), expected)
    assert_within(converged(mp.steady_state(system)).density_matrix, ONE / 2, 1e-4)


def test_degenerate_levels_of_which_one_is_dark():
    """The bath sees only the sum of the upper levels, which forms a spin with the lower one."""
    basis = np.array([[1, 0, 1], [1, 0, -1], [0, 2**0.5, 0]]) / 2**0.5
    hamiltonian, operator = np.diag([1.0, 1, 0]), basis @ np.pad(X / 2, (0, 1)) @ basis.T
    bath = mp.DrudeLorentz(0.3, 1.0)
    system = mp.OpenSystem(mp.SystemBath(hamiltonian, [(operator, bath)]), 0.8)
    expected = judges.heom(system, pure([1.0, 0, 0]), TIMES, (), 3e-4)
    assert_run(mp.evolve(system, [1, 0, 0], TIMES), expected)
    assert mp.steady_state(system).status == mp.Status.NOT_UNIQUE
    bright = Hierarchy(mp.OpenSystem(mp.SystemBath(EXCITED, [(X / 2, bath)]), 0.8), 6, 4).steady()[
        0
    ]
    rest = converged(mp.steady_state(system, initial=[1, 0, 0]))
    assert_within(
        basis.T @ rest.density_matrix @ basis, scipy.linalg.block_diag(bright, 1) / 2, 1e-4
    )


def test_two_spins_that_never_meet():
    other = spin(mp.DrudeLorentz(0.1, 0.7), 2.0, epsilon=0.0)
    hamiltonian = np.kron(H, ONE) + np.kron(ONE, X / 2)
    pairs = [(np.kron(Z / 2, ONE), warm_spin().baths[0]), (np.kron(ONE, Z / 2), other.baths[0])]
    system = mp.OpenSystem(mp.SystemBath(hamiltonian, pairs), [0.8, 2.0])
    (a, da), (b, db) = (judges.heom(x, pure(UP), TIMES, (), 2e-4) for x in (warm_spin(), other))
    assert_run(mp.evolve(system, np.kron(UP, UP), TIMES), (list(map(np.kron, a, b)), da + db))


@pytest.mark.parametrize("unit", [1e-24, 1e13])
def test_the_unit_of_energy_does_not_matter(unit):
    def results(u):
        bath = ohmic(0.05, 3 * u) + mp.DrudeLorentz(0.1 * u, 1.2 * u)
        system = spin(bath, 0.8 * u, [(LOWER, 0.1 * u)], u, 0.4 * u)
        site = mp.OpenSystem(mp.systems.exciton([[1.5 * u]], bath), 0.8 * u)
        run = mp.evolve(system, UP, TIMES / u, drive=[(X, lambda t: 0.3 * u * np.cos(u * t))])
        return [
            converged(run).density_matrix,
            converged(mp.steady_state(system, 1e-3)).density_matrix,
            converged(mp.susceptibility(system, OMEGA * u)).chi * u,
            converged(mp.emission(site, [1.0], OMEGA * u)).spectrum * u,
        ]

    for found, expected in zip(results(unit), results(1.0), strict=True):
        assert_within(found, expected, 1e-3, of_peak=True)


def test_a_large_common_energy_does_not_matter():
    system = mp.OpenSystem(mp.SystemBath(H + 1e6 * ONE, [(Z / 2, warm_spin().baths[0])]), 0.8)
    assert_run(mp.evolve(system, UP, TIMES), judges.heom(warm_spin(), pure(UP), TIMES, (), 3e-4))
    rest = converged(mp.steady_state(system))
    assert_within(rest.density_matrix, Hierarchy(warm_spin(), 6, 5).steady()[0], 2e-4)


def test_a_warm_sub_ohmic_bath_on_a_spin_that_tunnels():
    system = spin(mp.PowerLaw(0.01, 0.25, 2.0), 0.5)
    assert_run(mp.evolve(system, UP, TIMES), judges.fock(system, UP, TIMES, (), 4e-4))


def test_undamped_modes_give_no_steady_state():
    assert not mp.steady_state(spin(mp.Modes([1.0], [0.3]), 0.5)).converged
