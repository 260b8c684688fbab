"""Runs in files, sweeps, pictures and the command line."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from runs import SX, SY, TIMES, UP, dimer_error
from scipy.interpolate import interp1d

import mpolaron_jax as mp
from mpolaron_jax.cli import main

pytestmark = pytest.mark.usefixtures("command")  # which keeps `main` from the user's cache
slow = pytest.mark.slow
ROOT = Path(__file__).parents[2]
SHORT = np.linspace(0, 1, 3)
FLAGS = "evolve --delta 1 --epsilon 0 --alpha 0.1 --omega-c 5 --t-end 15 --n-times 31".split()


def assert_equal(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(*map(jax.tree.leaves, (first, second)), strict=True):
        assert np.array_equal(a, b, equal_nan=True)


def rabi(g=0.5):
    return mp.SpinBoson(1.0, mp.Modes([1.0], [g]))


def small_run(g=0.5, **options):
    """The runs here share its shapes, and so its compiled program."""
    return mp.evolve(rabi(g), UP, SHORT, 4, **options)


def test_a_saved_run_comes_back_whole_and_continues(tmp_path):
    mp.save(tmp_path / "run.nc", run := small_run())
    loaded = mp.load(tmp_path / "run.nc")
    assert_equal(loaded, run)
    assert_equal(*(mp.evolve(x.model, x, 1 + SHORT).sigma_z for x in (run, loaded)))


def test_the_sample_of_format_2_opens():
    run = mp.load(ROOT / "tests/formats/evolution-2.nc")
    exact = mp.exact.propagate(run.model, UP, run.times, temperature=run.temperature)
    assert np.abs(run.sigma_z - exact.sigma_z).max() <= run.error["sigma_z"] < 0.05
    assert run.history["n_polarons"][0] == 8


@slow
def test_a_batch_with_a_failed_run_is_saved(tmp_path):
    def run(temperature):
        model = mp.SpinBoson(1.0, mp.Modes([1.0], [0.5]))
        return mp.evolve(model, UP, TIMES, 4, temperature=temperature, n_samples=4)

    runs = jax.vmap(run)(jnp.array([0.5, -1.0]))
    assert runs.status.tolist() == [0, mp.Status.INVALID_INPUT]
    mp.save(tmp_path / "runs.nc", runs)
    assert_equal(mp.load(tmp_path / "runs.nc"), runs)


def test_the_picture_shows_the_averages():
    matplotlib.use("agg")
    run = small_run()
    assert np.array_equal(mp.plot.evolution(run).lines[2].get_ydata(), run.sigma_z)
    assert np.array_equal(mp.plot.evolution(run, {"y": SY}).lines[0].get_ydata(), run.sigma_y)
    plt.close("all")


def sweep(path, make, grid, arguments=None, **options):
    evolve = arguments or {"initial": UP, "times": SHORT}
    return mp.sweep(make, grid, 4, evolve=evolve, path=path, progress=False, **options)


def test_a_sweep_runs_each_point_once_and_its_store_is_shown(tmp_path, solved):
    store, grid = tmp_path / "store", {"g": [0.5, np.nan]}
    bosons = {"bosons": lambda run: run.occupations.sum(axis=1)}
    first = sweep(store, rabi, grid, observables=bosons)
    assert np.array_equal(first.sigma_z[0], small_run().sigma_z)
    assert first.bosons.dims == first.sigma_z.dims == ("g", "time")
    assert first.converged.values.tolist() == [True, False]
    assert sweep(store, rabi, grid, observables=bosons).identical(first) and len(solved) == 1
    np.testing.assert_array_equal(mp.load(store).sigma_z, first.sigma_z)
    assert main(["show", str(store), "--plot", str(tmp_path / "sweep.png")]) == 0


@pytest.mark.parametrize(
    "packet",
    [lambda size: lambda w: size * (w == 1.0), lambda size: interp1d([0, 2], [2 * size, 0])],
    ids=["on one mode", "from a table"],
)
def test_a_store_tells_wave_packets_apart(packet, tmp_path):
    for sizes in ([0.0, 0.2], [0.2, 0.4]):
        data = sweep(
            tmp_path,
            lambda i: rabi(),
            {"i": [0, 1]},
            lambda i: {"initial": UP, "times": SHORT, "displacement": packet(sizes[i])},  # noqa: B023
        )
        alone = [small_run(displacement=packet(size)).sigma_x for size in sizes]
        assert np.array_equal(data.sigma_x, alone) and not np.allclose(*alone, atol=1e-3)


@slow
def test_a_resumed_observable_sees_the_sweeps_own_bath(tmp_path, solved):
    def make(a):
        return mp.SpinBoson(1.0, mp.FromFunction(lambda w: a * w * np.exp(-w)))

    strength = {"strength": lambda run: run.model.bath.reorganisation_energy}
    for _ in range(2):
        data = sweep(tmp_path, make, {"a": [0.1]}, observables=strength)
        assert data.strength.item() == pytest.approx(0.1 / np.pi)
    assert len(solved) == 1


@slow
def test_a_store_tells_drives_apart(tmp_path):
    def arguments(area):
        drive = [(SX, lambda t: area * (t < 1)), (SY, lambda t: 0.0)]
        return {"initial": UP, "times": TIMES, "drive": drive}

    free = mp.SpinBoson(0.0, mp.Modes([1.0], [0.0]), 0.0)
    options = {"evolve": arguments, "path": tmp_path, "progress": False}
    dataset = mp.sweep(lambda area: free, [{"area": 0.3}, {"area": 0.6}], 2, **options)
    assert dataset.sigma_z.values[:, -1] == pytest.approx(np.cos([0.6, 1.2]), abs=1e-6)


def test_the_command_runs_saves_and_draws(tmp_path, capsys):
    output, picture = tmp_path / "run.nc", tmp_path / "run.png"
    line = "evolve --delta 1 --frequencies 1 --couplings 0.5 --t-end 1 --n-times 3 --polarons 4"
    assert main([*line.split(), "--json", "--output", str(output)]) == 0
    assert json.loads(capsys.readouterr().out)["sigma_z"] == small_run().sigma_z.tolist()
    assert main(["show", str(output), "--plot", str(picture)]) == 0
    assert "4 polarons" in capsys.readouterr().out
    assert picture.stat().st_size > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--times 0,1", "--t-end cannot be combined with --times"),
        ("--initial 3", "initial is 3"),
        ("--initial 0,0", "norm zero"),
        ("--temperature -1", "temperature is -1"),
        ("--time-unit fs", "energy_unit"),
        ("--atol 0.01 --polarons 8", "leave one out"),
    ],
)
def test_the_command_names_bad_input(flags, message, capsys):
    assert main(FLAGS + flags.split()) == 2
    assert message in capsys.readouterr().err


@slow
def test_the_example_is_the_dimer_in_femtoseconds(tmp_path):
    output = tmp_path / "dimer.nc"
    arguments = ["--n-times", "21", "--output", str(output), "--plot", str(tmp_path / "dimer.png")]
    assert main(["evolve", str(ROOT / "examples/dimer.toml"), *arguments]) == 0
    assert dimer_error(mp.load(output).density_matrix, 0) < 1e-2


@slow
def test_a_run_file_gives_a_quench_with_a_pulse(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(
        "[model]\ndelta = 1\nepsilon = 0\nfrequencies = 1\ncouplings = 0.8\n[before]\nepsilon = 1\n"
        "[evolve]\nt_end = 6\nn_times = 7\n"
        '[[evolve.pulses]]\noperator = "sigma_y"\namplitude = 0.5\ncentre = 2\nwidth = 0.5\n'
    )
    assert main(["evolve", str(tmp_path / "run.toml"), "--json"]) == 0
    before, after = (mp.SpinBoson(1.0, mp.Modes([1.0], [0.8]), x) for x in (1.0, 0.0))
    drive = [(SY, lambda t: 0.5 * np.exp(-2 * (t - 2) ** 2))]
    exact = mp.exact.propagate(after, mp.exact.diagonalise(before), TIMES, drive=drive)
    assert json.loads(capsys.readouterr().out)["sigma_z"] == pytest.approx(exact.sigma_z, abs=1e-3)
