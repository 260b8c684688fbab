"""Runs of open systems against reference curves, other programs' values and exact solutions."""

import json

import judges
import numpy as np
import pytest
import qutip
import random_systems
import scipy.interpolate
from references import FOLDER
from spins import (
    DOWN,
    EXCITED,
    FOUR_KELVIN,
    LOWER,
    PHONONS,
    TILTED,
    UP,
    X,
    Y,
    Z,
    assert_run,
    assert_within,
    converged,
    dot,
    ohmic,
    pure,
    spin,
    warm_spin,
)
from stationary_judges import Hierarchy

import mpolaron_jax as mp

CURVES = {case["name"]: case for case in json.loads((FOLDER / "dynamics.json").read_text())}
DIMER = json.loads((FOLDER / "dimer_heom.json").read_text())
TIMES = np.linspace(0, 8, 17)


@pytest.mark.parametrize("name", CURVES)
def test_the_reference_curves(name):
    case = CURVES[name]
    bath = mp.PowerLaw(case["alpha"], case["s"], case["omega_c"])
    system = spin(bath, case["temperature"], (), case["delta"], case["epsilon"])
    run = converged(mp.evolve(system, UP, case["times"]))
    names = "sigma_x", "sigma_y", "sigma_z"
    found, expected = [getattr(run, x) for x in names], [case[x] for x in names]
    assert_within(found, expected, 1e-3 + case["uncertainty"])


@pytest.mark.parametrize("case", DIMER["cases"], ids=lambda case: f"{case['temperature']} K")
def test_the_reference_dimer(case):
    bath, units = mp.DrudeLorentz(DIMER["reorganisation_energy"], DIMER["cutoff"]), DIMER["units"]
    temperature = case["temperature"] * units["boltzmann_wavenumbers_per_kelvin"]
    system = mp.OpenSystem(mp.systems.exciton(DIMER["hamiltonian"], bath), temperature)
    times = np.array(DIMER["times"]) * units["rad_per_fs_per_wavenumber"]
    coherence = np.array(case["coherence_re"]) + 1j * np.array(case["coherence_im"])
    found = converged(mp.evolve(system, UP, times)).density_matrix[:, 0].T
    assert_within(found, [case["population_1"], coherence], 1e-3 + case["uncertainty"])


# The next two models are from OQuPy's tempo_spin_boson_test.py and tempo_lindblad_test.py. The
# values are converged ones, by QuTiP's HEOM; those that OQuPy asserts differ by up to 4e-4.
def test_oqupys_spin_with_decay():
    system = spin(ohmic(0.3), 0.2, [(LOWER, 0.1), (Z, 0.2)], epsilon=0.0)
    run = converged(mp.evolve(system, UP, [0, 1.0], atol=1e-5))
    assert_within(run.density_matrix[-1, 0], [0.78087, -0.09491 + 0.16668j], 5e-5)


def test_oqupys_spin_with_rates_that_rise():
    system = spin(ohmic(0.3), 0.2, [(LOWER, lambda t: 0.1 * t), (Z, lambda t: 0.2 * t)], 0.0, 0.0)
    run = converged(mp.evolve(system, UP, [0, 1.0], drive=[(X / 2, lambda t: t)], atol=1e-5))
    assert_within(run.density_matrix[-1, 0], [0.91240, -0.05893 + 0.13318j], 5e-5)


KNOTS = np.linspace(0, 8, 9)
SAMPLES = np.array([0, 0.4, 1.5, 0.2, -1, -0.3, 0.8, 0.5, 0])
SPLINE = scipy.interpolate.CubicSpline(KNOTS, SAMPLES)


def carrier(t):
    return 2 * np.exp(-((t - 4) ** 2) / 2) * np.cos(12 * t)


def square(t):
    return 1.5 if 1.23 < t < 3.21 else 0.0


# What the package is given, and the same function for the judge.
FUNCTIONS = {
    "carrier": (carrier, carrier),
    "jumps": (square, square),
    "linear pulse": (mp.Pulse(KNOTS, SAMPLES, "linear"), lambda t: np.interp(t, KNOTS, SAMPLES)),
    "constant pulse": (mp.Pulse(KNOTS, SAMPLES, "constant"), lambda t: SAMPLES[min(int(t), 8)]),
    "cubic pulse": (mp.Pulse(np.linspace(0, 8, 81), np.sin(np.linspace(0, 8, 81))), np.sin),
    "spline": (SPLINE, SPLINE),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_drives(name):
    given, plain = FUNCTIONS[name]
    system = spin(
        mp.DrudeLorentz(0.2, 1.0), 1.0, [(LOWER, 0.05)], epsilon=12 if name == "carrier" else 0.4
    )
    run = mp.evolve(system, TILTED, TIMES, drive=[(X, given)])
    assert_run(run, judges.heom(system, pure(TILTED), TIMES, [(X, plain)], 3e-4))


def test_a_complex_drive_and_a_sampled_rate():
    def field(t):
        return 0.7 * np.exp(-0.3j * t**2)

    drive = [(LOWER, field), (LOWER.T, lambda t: np.conj(field(t)))]
    sampled = warm_spin([(LOWER, mp.Pulse(KNOTS, SAMPLES**2 / 4, "linear"))])
    plain = warm_spin([(LOWER, lambda t: np.interp(t, KNOTS, SAMPLES**2 / 4))])
    run = mp.evolve(sampled, UP, TIMES, drive=drive)
    assert_run(run, judges.heom(plain, pure(UP), TIMES, drive, 3e-4))


def gaussian(area, centre, width):
    return lambda t: (
        area / (width * (2 * np.pi) ** 0.5) * np.exp(-(((t - centre) / width) ** 2) / 2)
    )


def test_a_short_pulse_late_in_a_long_run():
    """A dot rests in its ground state, so the judge may start just before the pulse."""
    times = np.append(0, 700 + TIMES)
    run = mp.evolve(dot(0.01), DOWN, times, drive=[(X / 2, gaussian(2.0, 701.2, 0.1))])
    drive = [(X / 2, gaussian(2.0, 1.2, 0.1))]
    expected, uncertainty = judges.heom(dot(0.01), pure(DOWN), TIMES, drive, 3e-4)
    assert_run(run, (np.vstack([expected[:1], expected]), uncertainty))


def test_a_quantum_dots_coherence_over_a_nanosecond():
    times = np.append(0, np.geomspace(0.1, 1000, 25))
    run = converged(mp.evolve(dot(1e-3), TILTED, times, atol=1e-4))
    shape = judges.line_shape(PHONONS, FOUR_KELVIN, times)
    expected = np.array([np.exp(-1e-3 * times), np.exp(-5e-4 * times - shape)]).T
    assert_within(run.density_matrix[:, 0], expected * pure(TILTED)[0], 1e-4)


def test_a_quantum_dot_decays_for_a_nanosecond_after_a_pulse():
    early, drive = np.linspace(0, 20, 21), [(X / 2, gaussian(3 * np.pi, 8, 2))]
    late = np.linspace(30, 1000, 98)
    run = converged(mp.evolve(dot(1e-3), DOWN, np.append(early, late), drive=drive))
    expected, uncertainty = judges.heom(dot(1e-3), pure(DOWN), early, drive, 3e-4)
    assert_within(run.density_matrix[:21], expected, 1e-3 - uncertainty)
    decayed = expected[-1, 0, 0] * np.exp(-1e-3 * (late - 20))
    assert_within(run.populations[21:, 0], decayed, 1e-3 - uncertainty)


def test_without_a_bath_it_is_the_lindblad_equation():
    rng = np.random.default_rng(0)
    h, v, k, q = rng.normal(size=(4, 3, 3)) + 1j * rng.normal(size=(4, 3, 3))
    h, v, rho = (h + h.conj().T) / 2, (v + v.conj().T) / 2, np.diag([0.5, 0.3, 0.2])
    system = mp.OpenSystem(h, jumps=[0.2 * k, (q, lambda t: 0.01 * t**2)])
    run = mp.evolve(system, rho, TIMES, drive=[(v, np.sin)], atol=1e-8)
    expected = qutip.mesolve(
        [qutip.Qobj(h), [qutip.Qobj(v), lambda t: np.sin(t)]],
        qutip.Qobj(rho),
        TIMES,
        [qutip.Qobj(0.2 * k), qutip.QobjEvo([qutip.Qobj(q), lambda t: 0.1 * t])],
        options={"atol": 1e-13, "rtol": 1e-12},
    )
    assert_run(run, ([x.full() for x in expected.states], 0.0), 1e-8)


@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_a_cold_rotating_wave_bath(alpha):
    system = mp.OpenSystem(2 * EXCITED, rotating=[(LOWER, ohmic(alpha, 2.0))])
    run = mp.evolve(system, TILTED, TIMES, atol=1e-4)
    assert_run(run, (judges.one_excitation(system, TILTED, TIMES), 0.0), 1e-4)


def test_a_warm_rotating_wave_bath_with_a_drive():
    system = mp.OpenSystem(EXCITED, 0.5, rotating=[(LOWER, mp.PowerLaw(0.02, 1, 2.5))])
    drive, times = [(Y, lambda t: 0.4 * np.cos(t))], np.linspace(0, 5, 11)
    run = mp.evolve(system, TILTED, times, drive=drive)
    assert_run(run, judges.fock(system, TILTED, times, drive, 3e-4))


def test_a_run_goes_on_with_its_memory():
    """The first piece is far shorter than the memory, and the drive is on the run's own clock."""
    system, drive = warm_spin([(LOWER, lambda t: 0.02 * t)]), [(Z, np.cos)]
    expected, uncertainty = judges.heom(system, pure(UP), TIMES, drive, 3e-4)
    run = mp.evolve(system, UP, [0, 0.01], drive=drive)
    for piece in (slice(1, 5), slice(4, 9), slice(12, None)):
        run = mp.evolve(system, run, TIMES[piece], drive=drive)
        assert_run(run, (expected[piece], uncertainty))
    forgetful = mp.evolve(system, expected[4], TIMES[4:], drive=drive)
    assert np.abs(forgetful.density_matrix - expected[4:]).max() > 0.02


def test_heat_currents_during_a_run():
    system = warm_spin()
    run, heom = converged(mp.evolve(system, UP, TIMES, atol=1e-4)), Hierarchy(system, 6, 5)
    expected = [heom.currents(state) for state in heom.run(heom.product(pure(UP)), TIMES)]
    # At the start, the judge's white noise gives at once what the bath gives within a moment.
    assert_within(run.heat_currents[1:], expected[1:], 3e-3, of_peak=True)


@pytest.mark.slow
def test_large_memories_of_a_ringing_bath_do_not_share_a_bias():
    """A strong rotating-wave table that ends in a step. Its memories have slowly growing poles."""
    case = random_systems.case_of(26)[0]
    right, uncertainty = judges.fock(case.system, case.initial, case.times, tolerance=5e-5)
    run = mp.evolve(case.system, case.initial, case.times, size=180)
    assert_within(run.density_matrix, right, 1e-4 + uncertainty)
