"""Open systems in files, sweeps, pictures and the command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import mpolaron_jax as mp

ROOT = Path(__file__).parents[2]
SX, SZ, LOWER = np.array([[0, 1.0], [1, 0]]), np.diag([1.0, -1]), np.array([[0, 0], [1.0, 0]])
TIMES, OMEGA = np.linspace(0, 2, 5), np.linspace(-2, 2, 5)
DRUDE = 'density = "drude-lorentz"\nreorganisation_energy = 0.02\ngamma = 2\n'


@pytest.fixture(autouse=True)
def pictures():
    matplotlib.use("agg")
    yield
    plt.close("all")


def warm(temperature=1.0, rate=0.1):
    return mp.OpenSystem(
        mp.SpinBoson(1.0, mp.DrudeLorentz(0.02, 2.0)), temperature, [(LOWER, rate)]
    )


def atom(rate=0.5):
    return mp.OpenSystem(SX / 2, jumps=[(LOWER, rate)])


def excited(rate):
    """In the steady state of a resonant drive with Ω = 1."""
    return 1 / (2 + np.square(rate))


def again(result, folder):
    mp.save(folder / "a.nc", result)
    return mp.load(folder / "a.nc")


def printed(command, line):
    status, out, err = command(f"{line} --json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("make", "draw"),
    [
        (lambda: mp.evolve(atom(mp.Pulse([0, 2], [0.1, 0.2])), [1, 0], TIMES), "evolution"),
        (lambda: mp.steady_state(warm(), 1e-3), "steady_state"),
        (lambda: mp.correlation(atom(), SZ, SX, TIMES, full_output=True), "correlation"),
        (lambda: mp.power_spectrum(atom(), LOWER, OMEGA), "spectrum"),
        (lambda: mp.susceptibility(atom(), OMEGA), "spectrum"),
    ],
)
def test_a_result_comes_back_whole_and_is_drawn(make, draw, tmp_path):
    loaded = again(result := make(), tmp_path)
    assert eqx.tree_equal(loaded, jax.device_put(result)) and str(loaded) == str(result)
    axes = getattr(mp.plot, draw)(loaded)
    assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()


def test_a_loaded_run_goes_on_with_its_memory_but_without_its_functions(tmp_path):
    system, drive = warm(rate=lambda t: 0.1 * t), [(SZ, lambda t: np.sin(t))]
    loaded = again(mp.evolve(system, [1, 0], TIMES[:3], drive=drive), tmp_path)
    whole = mp.evolve(system, [1, 0], TIMES, drive=drive)
    later = mp.evolve(system, loaded, TIMES[3:], drive=drive)
    np.testing.assert_allclose(later.density_matrix, whole.density_matrix[3:], atol=1e-3)
    with pytest.raises(ValueError, match="a file cannot hold"):
        mp.evolve(loaded.model, loaded, TIMES[3:])


def test_a_loaded_steady_state_stays_at_rest(tmp_path):
    rest = again(mp.steady_state(warm(), 1e-3), tmp_path)
    assert mp.evolve(rest.model, rest, TIMES).sigma_x == pytest.approx(
        float(rest.sigma_x), abs=1e-3
    )
    heights = [bar.get_height() for bar in mp.plot.steady_state(rest, "heat_currents").patches]
    assert heights == rest.heat_currents.tolist()


def test_a_sweep_varies_a_rate_and_flags_a_bad_one(tmp_path, solved):
    options = {"steady_state": {}, "path": tmp_path, "progress": False}
    data = mp.sweep(atom, {"rate": [0.5, -1.0, 2.0]}, **options)
    assert data.populations.values[[0, 2], 0] == pytest.approx(excited([0.5, 2.0]))
    assert "is -1.0" in data.message.values[1]
    assert (
        mp.sweep(atom, {"rate": [0.5, -1.0, 2.0]}, **options).identical(data) and len(solved) == 2
    )


def test_a_store_sees_that_a_rate_has_changed_late_in_a_run(tmp_path):
    for late in (1e-3, 2e-3):
        data = mp.sweep(
            lambda _: mp.OpenSystem(0 * SZ, jumps=[(LOWER, lambda t: late if t > 500 else 0.0)]),  # noqa: B023
            {"_": [0]},
            evolve={"initial": [1, 0], "times": [0, 1000]},
            path=tmp_path,
            progress=False,
        )
        assert data.sigma_z[0, 1] == pytest.approx(2 * np.exp(-500 * late) - 1, abs=1e-3)


def test_flags_give_decay_and_dephasing(command):
    line = "evolve --delta 0 --decay 0.2 --dephasing 0.3 --initial 1,1 --times 0,2"
    found = printed(command, line)
    assert found["sigma_x"][1] == pytest.approx(np.exp(-2 * (0.1 + 0.3)), abs=1e-4)
    assert found["populations"][1][0] == pytest.approx(np.exp(-0.4) / 2, abs=1e-4)


def test_the_commands_of_a_driven_atom(command):
    flags = "--delta 1 --decay 0.5"
    assert printed(command, f"steady-state {flags}")["populations"][0] == pytest.approx(
        excited(0.5)
    )
    found = printed(command, f"correlation {flags} --c 2-1 --a 1 --b sigma_minus --times 0,60")
    assert found["correlation"]["real"] == pytest.approx([0, excited(0.5) ** 2], abs=1e-4)
    line = f"power-spectrum {flags} --probe sigma_minus --omegas -2,-1,0,1,2 --plot a.png"
    assert (
        printed(command, line)["spectrum"]
        == mp.power_spectrum(atom(), LOWER, OMEGA).spectrum.tolist()
    )
    found = printed(command, f"evolve {flags} --initial steady --t-end 1")
    assert found["populations"][0][0] == pytest.approx(excited(0.5))


@pytest.mark.parametrize("operator", ["sigma_x", "sigma_plus"])
def test_a_file_of_samples_is_a_pulse(command, operator):
    times = np.linspace(0, 4, 41)
    rows = np.c_[times, np.pi / 4 * np.sin(np.pi * times / 4) ** 2]
    np.savetxt("pulse.csv", rows, delimiter=",", header="t,u", comments="")
    line = f"evolve --open --delta 0 --pulse pulse.csv --pulse-on {operator} --times 0,2,4"
    assert printed(command, line)["sigma_z"] == pytest.approx([1, 0, -1], abs=1e-3)
    assert "overwrite" in command(f"{line} --csv pulse.csv")[2]


def test_a_run_file_varies_a_pulses_area_and_a_lifetime(command):
    Path("run.toml").write_text(
        '[model]\ndelta = 0\n[[model.jumps]]\noperator = "1-2"\n'
        '[evolve]\ninitial = 2\ntimes = [0, 1001]\ntime_unit = "ps"\nenergy_unit = "meV"\n'
        "[[evolve.pulses]]\noperator = [[0, 0.5], [0.5, 0]]\ncentre = 1\nwidth = 0.1\n"
        "[grid]\npulses.area = [1, 3]\njumps.1.lifetime = [500, 1000]\n"
    )
    assert command("sweep run.toml")[0] == 0
    data = mp.load("run.nc").isel(time=1)
    exact = np.sin(data.pulses_area / 2) ** 2 * np.exp(-1000 / data.jumps_1_lifetime)
    assert abs((1 + data.sigma_z) / 2 - exact).max() < 1e-3


def test_a_rotating_bath_brings_a_spin_to_its_own_temperature(command):
    Path("run.toml").write_text(
        "[model]\ndelta = 0\nepsilon = 1\n[steady_state]\natol = 1e-3\n[baths.light]\n"
        f'{DRUDE.replace("0.02", "0.001")}rotating = "sigma_minus"\ntemperature = 0.5\n'
    )
    assert printed(command, "steady-state run.toml")["sigma_z"] == pytest.approx(
        -np.tanh(1), abs=1e-2
    )


def test_a_temperature_makes_a_response_that_of_an_open_system(command):
    Path("run.toml").write_text(f"[model]\ndelta = 1\ndecay = 0.1\n{DRUDE}")
    found = printed(command, "susceptibility run.toml --temperature 1 --omegas 0.5,1 --rtol 1e-2")
    chi = mp.susceptibility(warm(), [0.5, 1.0], rtol=1e-2).chi
    assert found["chi"]["imaginary"] == pytest.approx(chi.imag)


def test_a_sites_emission_mirrors_its_absorption(command):
    Path("run.toml").write_text(f'[model]\nsystem = "exciton"\nhamiltonian = [[0.02]]\n{DRUDE}')
    flags = "run.toml --open --dipoles 1 --temperature 1 --broadening 0.1 --omegas -1,-0.1,0.1,1"
    emitted, absorbed = (printed(command, f"{x} {flags}") for x in ("emission", "absorption"))
    assert emitted["spectrum"] == pytest.approx(absorbed["spectrum"][::-1], abs=3e-3)


def test_heat_flows_from_the_warmer_bath_of_the_example(command):
    assert command(f"sweep {ROOT / 'examples/heat_valve.toml'}")[0] == 0
    currents = mp.load("heat_valve.nc").heat_currents
    assert np.sign(currents[:, 0].round(6)).values.tolist() == [-1, 0, 1, 1]
    assert abs(currents.sum("reservoir")).max() < 1e-8
    assert command("show heat_valve.store --plot a.png --quantity heat_currents")[0] == 0


def test_the_pulse_of_the_example_inverts_the_dot(command):
    found = printed(command, f"evolve {ROOT / 'examples/quantum_dot.toml'}")
    assert found["times"][-1] == 20 and 0.9 < found["populations"][-1][0] < np.exp(-10 / 1000)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evolve --decay -1 --t-end 1", "--decay is -1"),
        ("evolve --open --t-end 1 --polarons 4", "--polarons is not taken with an open system"),
        ("evolve --open --t-end 1 --initial ground", "'steady'"),
        ("evolve --open --t-end 1 --pulse fs.csv", "times are in fs"),
        ("power-spectrum --omega-to 1", "--probe is missing"),
        ("correlation --t-end 1 --a 1 --b 3-1", "--b is 3"),
        ("steady-state --temperature-unit K", "needs a temperature"),
        ("solve run.toml --alpha 1", "decay is for open systems"),
    ],
)
def test_bad_input(command, line, cause):
    Path("run.toml").write_text("[model]\ndecay = 1\n")
    Path("fs.csv").write_text("t (fs),u\n0,0\n1,1\n")
    status, _, err = command(f"{line} --delta 1")
    assert status == 2 and cause in err


def test_files_are_written_though_the_reader_of_the_output_has_left(tmp_path, shared_cache):
    words = "-m mpolaron_jax evolve --delta 1 --decay 1 --t-end 1 --json --output a.nc".split()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, *words], cwd=tmp_path, env=os.environ | shared_cache, **pipes
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0 and mp.load(tmp_path / "a.nc").converged
