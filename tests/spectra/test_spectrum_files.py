"""Spectra in files, sweeps, pictures and the command line."""

import json
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from exact_spectra import diagonalised
from line_shapes import SZ, WIDE, approx, independent_bosons, ohmic, wide

import mpolaron_jax as mp

slow = pytest.mark.slow
ROOT = Path(__file__).parents[2]
SPIN = "--delta 0.1 --alpha 0.4 --cutoff exponential --omega-from 1e-7 --omega-to 40 --log"
OMEGA = np.linspace(-6, 12, 200)


@pytest.fixture(autouse=True)
def pictures():
    matplotlib.use("agg")
    yield
    plt.close("all")


def sample(name):
    return mp.load(ROOT / f"tests/formats/{name}-2.nc")


@pytest.mark.parametrize("name", ["susceptibility", "scattering", "absorption"])
def test_a_spectrum_and_a_batch_of_them_are_saved_and_drawn(name, tmp_path):
    batch = jax.tree.map(lambda x: jnp.stack([x, x]), sample(name))
    mp.save(tmp_path / "batch.nc", batch)
    assert eqx.tree_equal(loaded := mp.load(tmp_path / "batch.nc"), batch)
    assert mp.plot.spectrum(loaded).lines and mp.plot.spectrum(loaded[0]).lines


def test_the_samples_of_format_2_open():
    lines, scattered, absorbed = (
        mp.load(ROOT / f"tests/formats/{name}-2.nc")
        for name in ("susceptibility", "scattering", "absorption")
    )
    energies, weights = diagonalised(lines.model, SZ, 30)
    assert lines.energies[lines.weights.argmax()] == approx(energies[weights.argmax()], 1e-3)
    s = 1 + 0.5j * scattered.model.bath(scattered.frequencies) * scattered.chi
    assert scattered.transmission == approx((1 + s) / 2)
    exact = independent_bosons(absorbed.frequencies, 1.0, 0.3, absorbed.temperature)
    assert absorbed.spectrum == approx(exact, abs=0.01 * exact.max())


def test_the_picture_shows_the_probabilities():
    axes = mp.plot.spectrum(result := sample("scattering"))
    assert sum(line.get_ydata() for line in axes.lines) == approx(1)
    assert axes.get_xscale() == "log"
    assert mp.plot.spectrum(result, "real").lines[0].get_ydata() == approx(result.chi.real)
    with pytest.raises(ValueError, match="one of imaginary, real, transmission"):
        mp.plot.spectrum(result, "weights")


def test_a_sweep_keeps_each_spectrum(tmp_path):
    def sweep(alphas):
        options = {"observables": {"most": lambda r: r.inelastic.max()}, "progress": False}
        return mp.sweep(
            ohmic, {"alpha": alphas}, scattering={"frequencies": WIDE}, path=tmp_path, **options
        )

    first = sweep([0.4, -1.0])
    assert first.reflection.dims == ("alpha", "frequency")
    assert first.reflection.values[0] == approx(wide(0.4).reflection)
    assert first.converged.values.tolist() == [True, False]
    (stored,) = tmp_path.glob("chunk-00000000-*.nc")
    written = stored.stat().st_mtime_ns
    assert sweep([0.4]).most[0] == first.most[0]
    assert stored.stat().st_mtime_ns == written
    assert mp.plot.spectrum(first).get_legend_handles_labels()[1][1].endswith("not converged")
    mp.save(tmp_path / "sweep.nc", first)
    assert mp.load(tmp_path / "sweep.nc").chi.equals(first.chi)


@slow
def test_a_sweep_of_temperatures_runs_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        data = mp.sweep(
            lambda temperature: mp.systems.exciton([[1.0]], mp.PowerLaw(0.3, cutoff="exponential")),
            {"temperature": [1.0, -1.0]},
            absorption=lambda temperature: {
                "dipoles": [1.0],
                "frequencies": OMEGA,
                "temperature": temperature,
            },
            path=tmp_path,
            client=client,
            progress=False,
        )
    assert data.spectrum[0].values == approx(independent_bosons(OMEGA, 1, 0.3, 1), abs=5e-3)
    assert "temperature is -1" in data.message.values[1]


def test_the_commands_print_save_and_draw(command):
    status, out, _ = command(f"scattering {SPIN} --json --output s.nc --plot s.png")
    assert status == 0
    assert json.loads(out)["inelastic"] == approx(wide(0.4).inelastic, abs=5e-3)
    assert "most reflected" in command("show s.nc --plot again.png")[1]
    assert Path("s.png").stat().st_size and Path("again.png").stat().st_size


@slow
def test_a_run_file_sweeps_spectra(command):
    Path("run.toml").write_text(
        '[model]\ndelta = 0.1\ncutoff = "exponential"\n[grid]\nalpha = [0.15, 0.4]\n'
        '[susceptibility]\nomega_to = 0.3\nprobe = "sigma_z"\n'
    )
    assert command("sweep run.toml")[0] == 0
    assert mp.load("run.nc").static.values[1] == approx(wide(0.4).static, rel=1e-3)
    assert command("show run.nc --plot lines.png --csv table.csv")[0] == 0
    assert command("show run.nc --plot static.png --quantity static")[0] == 0


@slow
def test_a_run_file_sweeps_runs(command):
    Path("run.toml").write_text(
        "[model]\nfrequencies = 1\ncouplings = 0\n[grid]\ndelta = [1, 2]\n"
        "[evolve]\ntimes = [0, 1]\npolarons = 2\n"
    )
    assert command("sweep run.toml")[0] == 0
    assert mp.load("run.nc").sigma_z.values[:, 1] == approx(np.cos([1, 2]), abs=1e-5)


@slow
def test_the_example_of_absorption_has_its_two_bands(command):
    assert command(f"absorption {ROOT / 'examples/absorption.toml'} --output a.nc")[0] == 0
    result = mp.load("a.nc")
    area = np.trapezoid(result.spectrum, result.frequencies)
    assert area == approx(np.sum(result.dipoles**2), rel=0.02)
    assert result.temperature == approx(53.52, abs=0.01)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scattering", "--omega-to or --omegas is missing"),
        ("scattering --omegas 1 --log", "--omegas cannot be combined with --log"),
        ("scattering --omega-to 1 --log", "touches 0"),
        ("scattering --omega-to 1 --line 2", "line is 2"),
        ("susceptibility --omega-to 1 --probe 3", "probe is 3"),
        ("absorption --omega-to 1", "dipoles is missing"),
        (
            "absorption --omega-to 1 --dipoles 1,1 --temperature 7 --temperature-unit K",
            "energy_unit",
        ),
    ],
)
def test_the_commands_name_bad_input(line, message, command):
    status, _, err = command(f"{line} --alpha 0.1 --delta 0.1")
    assert status == 2
    assert message in err
