import numpy as np
import pytest

import mpolaron_jax as mp

SX = np.array([[0.0, 1.0], [1.0, 0.0]])
TIMES = np.linspace(0, 5, 6)


@pytest.mark.parametrize("temperature", [0.0, 0.5])
def test_a_frozen_spin_dephases_and_displaces_its_mode(temperature):
    model = mp.SpinBoson(0.0, mp.Modes([1.0], [0.8]), 0.3)
    run = mp.exact.propagate(model, [0.8, 0.6], TIMES, n_bosons=25, temperature=temperature)
    n = 1 / np.expm1(1 / temperature) if temperature else 0.0
    decay = np.exp(-0.64 * (1 + 2 * n) * (1 - np.cos(TIMES)) + 0.3j * TIMES)
    assert run.sigma_x + 1j * run.sigma_y == pytest.approx(0.96 * decay, abs=1e-6)
    bare = 0.4 * (1 - np.exp(-1j * TIMES))
    assert run.displacements[:, 0] == pytest.approx(0.28 * bare, abs=1e-6)
    assert run.occupations[:, 0] == pytest.approx(n + abs(bare) ** 2, abs=1e-6)
    assert run.energy == pytest.approx(0.15 * 0.28, abs=1e-6)


def test_a_drive_turns_a_free_spin_by_its_area():
    model = mp.SpinBoson(0.0, mp.Modes([1.0], [0.0]))
    run = mp.exact.propagate(model, np.diag([0.9, 0.1]), TIMES, drive=[(SX / 2, np.cos)])
    assert run.sigma_z == pytest.approx(0.8 * np.cos(np.sin(TIMES)), abs=1e-8)


def test_a_ground_state_stays_still():
    model = mp.SpinBoson(0.7, mp.Modes([1.0, 0.5], [0.8, 0.3]), 0.2)
    ground = mp.exact.diagonalise(model, n_bosons=8)
    assert mp.exact.propagate(model, ground, TIMES).sigma_z == pytest.approx(ground.sigma_z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1, 0]}, "must increase"),
        ({"initial": [0, 0]}, "norm zero"),
        ({"initial": [1, 0, 0]}, "initial"),
        ({"drive": [(1j * SX, np.cos)]}, "not Hermitian"),
        ({"displacement": [1, 2]}, "displacements"),
    ],
)
def test_bad_input_is_named(arguments, message):
    model = mp.SpinBoson(0.7, mp.Modes([1.0], [0.8]))
    with pytest.raises(ValueError, match=message):
        mp.exact.propagate(model, **{"initial": [1, 0], "times": TIMES} | arguments)
