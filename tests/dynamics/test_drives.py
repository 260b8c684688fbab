import jax.numpy as jnp
import numpy as np
import pytest
from runs import SX, SY, SZ, TIMES, UP, assert_same, few_modes
from scipy.interpolate import PPoly

import mpolaron_jax as mp

RAISE = np.array([[0.0, 1.0], [0.0, 0.0]])


def free(drive, epsilon=0.0, times=TIMES):
    return mp.evolve(mp.SpinBoson(0.0, mp.Modes([1.0], [0.0]), epsilon), UP, times, 2, drive=drive)


def test_a_free_spin_follows_rabis_formula():
    drive = [(SX, lambda t: 0.2 * jnp.cos(3.3 * t)), (SY, lambda t: 0.2 * jnp.sin(3.3 * t))]
    expected = 1 - 2 * 0.64 * np.sin(0.25 * 5 * TIMES) ** 2
    assert np.abs(free(drive, 3.0, 5 * TIMES).sigma_z - expected).max() < 1e-6


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: jnp.exp(-(((t - 2.345) / 1e-5) ** 2) / 2) / (1e-5 * np.sqrt(2 * np.pi)),
        lambda t: jnp.where((t > 2.345) & (t < 2.3451), 1e4, 0.0),
        lambda t: jnp.where((t > 2.1) & (t < 2.6), 2.0, 0.0),
        mp.Pulse([2.2, 2.3, 2.4], [0.0, 10.0, 0.0], "linear"),
        PPoly([[0.0, 2.0, 0.0]], [0, 1.5, 2, 6]),
        # Too short for the scan, but on one of the times.
        lambda t: jnp.maximum(1 - jnp.abs(t - 2) / 1e-7, 0.0) * 1e7,
    ],
)
def test_a_short_pulse_is_not_stepped_over(pulse):
    run = free([(SX, pulse), (SY, lambda t: 0.0)])
    assert np.asarray(run.sigma_z[3:]) == pytest.approx(np.cos(2.0), abs=1e-6)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ([(RAISE, jnp.cos), (SZ, jnp.sin)], "not Hermitian"),
        ([(SX, lambda t: jnp.exp(1j * t))], "not Hermitian"),
        ([(SX, lambda t: jnp.sqrt(3 - t)), (SZ, jnp.sin)], "not finite at t = 3"),
        ([(SX, lambda t: jnp.cos(1e6 * t)), (SZ, jnp.sin)], "too many oscillations"),
    ],
)
def test_a_bad_drive_is_named(drive, message):
    with pytest.raises(ValueError, match=message):
        free(drive)


@pytest.mark.slow
def test_a_term_and_its_adjoint_drive_a_coupled_system():
    drive = [(RAISE, lambda t: 0.3 * jnp.exp(-1j * t)), (RAISE.T, lambda t: 0.3 * jnp.exp(1j * t))]
    arguments = {"initial": UP, "times": TIMES - 2, "drive": drive}
    assert_same(mp.evolve(few_modes(), **arguments), mp.exact.propagate(few_modes(), **arguments))
