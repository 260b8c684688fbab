"""Run files: the models that they describe, their grids, and what is written where."""

import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from sweep_job import make_model, run

import mpolaron_jax as mp
from mpolaron_jax.cli.arguments import parse
from mpolaron_jax.cli.calculate import check, planned, posed
from mpolaron_jax.cli.inputs import Inputs
from mpolaron_jax.cli.model_options import MODEL
from mpolaron_jax.cli.runfile import read_run
from mpolaron_jax.kinds.options import chosen

EXAMPLES = Path(__file__).parents[2] / "examples"
SX, SZ = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
SITES = [[100.0, -20.0, 0.0], [-20.0, 150.0, 5.0], [0.0, 5.0, 0.0]]
DRUDE = 'density = "drude-lorentz"\nreorganisation_energy = 35\ngamma = 106\n'
PEAK = '[baths.peak]\ndensity = "brownian"\nreorganisation_energy = 2\nomega_0 = 18\ngamma = 1\n'
MODE = "frequencies = 1\ncouplings = 0.5\n"
EXCITON = '[model]\nsystem = "exciton"\nhamiltonian = "sites.csv"\n'
# The model of `sweep_job` at g = 1, whose solver other tests have compiled.
THREE_MODES = "[model]\nfrequencies = [1, 0.3, 0.1]\ncouplings = [1, 0.3, 0.1]\n"
FROM_FILE = '[model]\nmeaning = "coupling"\nunit = "eV"\ndelta = 1\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("# unit: meV\n100\n-20,150\n0,5,0\n")
    Path("plain.csv").write_text("0,1\n1,0\n")
    Path("mode.csv").write_text("omega (eV),g (eV)\n1.0,0.5\n")
    for name in "ab":
        Path(f"{name}.csv").write_text("w,g\n1.0,1.0\n0.3,0.3\n0.1,0.1\n")


def built(text, flags=""):
    Path("run.toml").write_text(text)
    return model_of(["solve", *["run.toml"] * bool(text), *flags.split()])


def model_of(words):
    arguments = parse(words)
    plan, _ = planned(arguments.kind, arguments.file, chosen(vars(arguments), MODEL))
    check(plan, str)
    return posed(plan, Inputs(plan.folder))[0]


def assert_same_model(a, b):
    assert type(a) is type(b) and getattr(a, "parity", None) == getattr(b, "parity", None)
    assert list(map(type, a.baths)) == list(map(type, b.baths))
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-14, strict=True)


def drude():
    return mp.DrudeLorentz(35, 106)


def peak():
    return mp.Brownian(2, 18, 1)


def mode(scale=1):
    return mp.Modes([scale], [0.5 * scale])


MODELS = {
    "sum": (f"[model]\ndelta = 3\n{DRUDE}{PEAK}", lambda: mp.SpinBoson(3, drude() + peak())),
    "huang-rhys": (
        "[model]\ndelta = 3\nepsilon = 0\nfrequencies = [1, 4]\nhuang_rhys = [1, 0.25]",
        lambda: mp.SpinBoson(3, mp.Modes([1, 4], [1, 2]), 0.0),
    ),
    "linear": (
        "[model]\ndelta = 3\nalpha = 0.1\nlinear = 3\nomega_max = 0.5",
        lambda: mp.SpinBoson(3, mp.linear(mp.PowerLaw(0.1), 3, omega_max=0.5)),
    ),
    "exciton": (
        f"{EXCITON}{DRUDE}{PEAK}on = [1, 3]",
        lambda: mp.systems.exciton(SITES, [drude() + peak(), drude(), drude() + peak()]),
    ),
    "bare sites": (
        f"{EXCITON}{PEAK}on = 2",
        lambda: mp.SystemBath(SITES, [(np.diag([0, 1, 0]), peak())]),
    ),
    "two units": (
        f'{EXCITON}to_unit = "meV"\nbath = "mode.csv"\nmeaning = "coupling"',
        lambda: mp.systems.exciton(SITES, mode(1000)),
    ),
    "unit of the Hamiltonian": (
        EXCITON.replace("sites", "plain") + f'unit = "eV"\nto_unit = "meV"\n{MODE}',
        lambda: mp.systems.exciton(1000 * SX, mode()),
    ),
    "ring": (
        f'[model]\nsystem = "ring"\nn_sites = 3\nhopping = 2\nenergies = [0, 1, 0]\n{MODE}',
        lambda: mp.systems.ring(3, 2, mode(), energies=[0, 1, 0]),
    ),
    "spins": (
        f'[model]\nsystem = "spins"\nn_spins = 2\ndelta = 0.1\nising = 0.3\n{MODE}',
        lambda: mp.systems.spins([0.1, 0.1], mode(), ising=0.3),
    ),
    "spins apart": (
        '[model]\nsystem = "spins"\ndelta = [1, 2]\nepsilon = [0, 3]\nising = "plain.csv"\n'
        f"separate_baths = true\n{MODE}{PEAK}on = 2",
        lambda: mp.systems.spins([1, 2], [mode(), mode() + peak()], ising=SX, epsilons=[0, 3]),
    ),
    "two baths": (
        f'[model]\nsystem = "two-baths"\ndelta = 1\n{PEAK}on = "x"\n[baths.z]\n{MODE}on = "z"',
        lambda: mp.systems.two_baths(mode(), peak(), delta=1),
    ),
    "general": (
        '[model]\nsystem = "general"\nhamiltonian = [[0, 2], [2, 0]]\nparity = "plain.csv"\n'
        f'{MODE}operator = [[1, 0], [0, -1]]\n{PEAK}operator = [[0, "-1j"], ["1j", 0]]',
        lambda: mp.SystemBath(2 * SX, [(SZ, mode()), (1j * SX @ SZ, peak())], SX),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_run_file_gives_the_librarys_model(name):
    text, expected = MODELS[name]
    assert_same_model(built(text), expected())


def test_flags_give_a_model_and_override_a_file(monkeypatch):
    flags = "--system spins --delta -1,2 --frequencies 1 --couplings 0.5 --ising -0.5"
    assert_same_model(built("", flags), mp.systems.spins([-1, 2], mode(), ising=-0.5))
    Path("other").mkdir()
    Path("other/run.toml").write_text(f"{EXCITON}{DRUDE}")
    words = "solve other/run.toml --hamiltonian plain.csv --gamma 7".split()
    expected = mp.systems.exciton(SX, mp.DrudeLorentz(35, 7))
    assert_same_model(model_of(words), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'{EXCITON}bath = "mode.csv"\nmeaning = "coupling"', "in meV, but mode.csv is in eV"),
        (EXCITON.replace("sites", "plain") + f'to_unit = "eV"\n{MODE}', "option hamiltonian_unit"),
        (f"{EXCITON}{MODE}on = [0, 1]", "from 1 to 3"),
        (f"{EXCITON}{MODE}on = [1, 1]", "different sites"),
        (f"{EXCITON}{MODE}operator = [[1]]", "goes with the system general"),
        (f"{EXCITON}{PEAK.replace('= 18', '= -18')}", "[baths.peak] omega_0 is -18"),
        (f'[model]\nsystem = "spins"\ndelta = [1, 1]\n{MODE}on = 1', "separate_baths"),
        (f'[model]\nsystem = "two-baths"\n{MODE}', 'on = "z"'),
        (f"[model]\n{MODE}[grid]\ndelta = [1]", "mpolaron sweep"),
        (f"[model]\ndelta = 1\n{MODE}[run]\nstates = true", "states in [run]"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_model_that_is_not_clear_is_refused(command, text, cause):
    Path("run.toml").write_text(text)
    status, out, err = command("solve run.toml")
    assert (status, out) == (2, "") and err.count("\n") == 1 and cause in err


def test_solve_says_how_it_read_and_records_its_input(command):
    text = f'{FROM_FILE}bath = "a.csv"\n[solver]\nrtol = 0.1\n[run]\noutput = "one.nc"\n'
    Path("run.toml").write_text(text)
    status, out, err = command("solve run.toml --polarons 2 --delta 0.5")
    source = str(mp.read_bath("a.csv", meaning="coupling", unit="eV").source)
    assert (status, err, out.splitlines()[0]) == (0, "", source)
    assert float(mp.load("one.nc").model.delta) == 0.5
    attributes = xr.load_dataset("one.nc").attrs
    assert attributes["toml"] == text and json.loads(attributes["options"])["delta"] == 0.5


def test_a_warning_of_the_library_is_one_line(command):
    Path("high.csv").write_text("omega (eV),J (eV)\n1.0,1.0\n1.1,1.0\n1.2,0.5\n")
    _, _, err = command("solve --bath high.csv --meaning J --delta 1 --polarons 0")
    warning, error = err.splitlines()
    assert warning.startswith("mpolaron: warning:") and "reorganisation energy" in warning


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("delta = { from = 1e-16, to = 1, points = 3 }", [1e-16, 0.5, 1]),
        ("delta = { from = 1, to = 1e-300, points = 3 }", [1, 0.5, 1e-300]),
        ("delta = { from = -0.3, to = 0.1, points = 5 }", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("delta = { from = 0.12345678901234566, to = 2, points = 2 }", [0.12345678901234566, 2]),
        ("delta = { from = 1, to = 1.0000000000000004, points = 3 }", [1, 1 + 2**-52, 1 + 2**-51]),
        ("delta = { from = 0, to = 1.5e308, points = 3 }", [0, 7.5e307, 1.5e308]),
        ('delta = { from = 1e-9, to = 1e-7, points = 3, spacing = "log" }', [1e-9, 1e-8, 1e-7]),
        ("seed = { from = 3, to = 0 }", [3, 2, 1, 0]),
        ('polarons = { from = 2, to = 16, points = 4, spacing = "log" }', [2, 4, 8, 16]),
    ],
)
def test_ranges(axis, values):
    Path("run.toml").write_text(f"[grid]\n{axis}")
    assert list(read_run(Path("run.toml")).grid.values()) == [values]


def test_the_seed_the_polarons_the_effort_and_a_named_bath_vary(command):
    Path("run.toml").write_text(
        "[model]\ndelta = 0.5\nfrequencies = [1, 0.3]\ncouplings = [1, 0.3]\n"
        "[baths.slow]\nfrequencies = 0.1\n[solver]\nmax_steps = 2\n"
        "[grid]\nslow.couplings = [0.1]\nseed = [1, 2]\npolarons = [2]\neffort = [0, 1]\n"
    )
    assert command("sweep run.toml")[0] == 3
    data = mp.load("run.nc").sel(slow_couplings=0.1, polarons=2)
    for seed, effort in ((1, 0), (1, 1), (2, 1)):
        single = mp.ground_state(make_model(1, 0.5), 2, key=seed, effort=effort, max_steps=2)
        assert data.energy.sel(seed=seed, effort=effort) == pytest.approx(
            float(single.energy), 1e-12
        )
    assert command("show run.store")[0] == 0


@pytest.mark.parametrize(
    ("varied", "output"),
    [
        ('[grid]\nbath = ["a.csv", "b.csv"]', "b.csv"),
        ('[[points]]\nbath = "a.csv"\n[[points]]\nbath = "b.csv"', "b.csv"),
        ('[grid]\nbath = ["a.csv", "b.csv"]', "link.csv"),
        ('[baths.x]\nbath = "b.csv"\nmeaning = "J"\n[grid]\nbath = ["a.csv"]', "b.csv"),
        ('[baths.x]\nmeaning = "J"\n[grid]\nbath = ["a.csv"]\nx.bath = ["b.csv"]', "b.csv"),
        ('[grid]\nbath = ["a.csv"]', "run.toml"),
        ('[grid]\nbath = ["a.csv"]', "kept/chunk-1.nc --store kept"),
    ],
)
def test_no_output_replaces_an_input(command, varied, output):
    Path("run.toml").write_text(FROM_FILE + varied)
    Path("link.csv").symlink_to("b.csv")
    Path("kept").mkdir()
    before = {file: file.read_bytes() for file in Path().glob("*.*")}
    status, _, err = command(f"sweep run.toml --output {output}")
    assert status == 2 and "would overwrite" in err
    assert before == {file: file.read_bytes() for file in Path().glob("*.*")}


def test_the_input_that_was_run_is_recorded(command, monkeypatch):
    text, replace = f"{THREE_MODES}[solver]\npolarons = 2\n[grid]\ndelta = [1]\n", os.replace
    Path("run.toml").write_text(text)
    monkeypatch.setattr(os, "replace", lambda *p: [Path("run.toml").write_text("#"), replace(*p)])
    assert command("sweep run.toml")[0] == 0
    assert mp.load("run.nc").toml == text != Path("run.toml").read_text()


def test_show_takes_a_masked_sweep_and_draws_arrays(command):
    populations = {"populations": lambda result: result.density_matrix.diagonal()}
    data = run(grid={"g": [np.nan, 0.2, 0.4], "delta": [1.0]}, observables=populations)
    mp.save("masked.nc", data.where(data.converged))
    status, out, _ = command("show masked.nc --plot a.svg --quantity populations --csv masked.csv")
    assert status == 0 and "2 of 3" in out and "masked  " in out
    assert "entry = 1" in Path("a.svg").read_text()


@pytest.mark.slow
def test_a_sweep_asks_for_rtol(command):
    Path("run.toml").write_text(
        "[model]\ndelta = 1\nfrequencies = 1\n[grid]\ncouplings = [2]\nrtol = [1e-2, 1e-6]\n"
    )
    assert command("sweep run.toml")[0] == 0
    data = mp.load("run.nc").squeeze()
    assert (abs(data.sigma_x / -0.450521933464 - 1) < data.rtol).all()


@pytest.mark.slow
def test_dressing_in_solve_sweep_and_show(command):
    line = "solve --delta 1 --frequencies 1 --couplings 2 --polarons 3 --dress --output one.nc"
    status, out, _ = command(f"{line} --json")
    printed = json.loads(out)
    assert status == 0 and printed["energy"] == pytest.approx(-1.147945729, abs=1e-7)
    assert printed["bare"]["energy"] > printed["energy"]
    status, out, _ = command("show one.nc --plot one.png")
    assert status == 0 and "dressed" in out

    Path("run.toml").write_text(
        "[model]\ndelta = 1\nfrequencies = 1\n[grid]\ncouplings = [2]\n[solver]\npolarons = 3\n"
        'dress = true\n[run]\nobservables = ["linear_entropy", "von_neumann_entropy"]'
    )
    assert command("sweep run.toml")[0] == 0
    point = mp.load("run.nc").squeeze()
    assert point.energy == pytest.approx(printed["energy"], abs=1e-9)
    p = (1 + np.array([1, -1]) * point.sigma_x.item()) / 2
    assert point.linear_entropy == pytest.approx(1 - p @ p)
    assert point.von_neumann_entropy == pytest.approx(-p @ np.log(p))


@pytest.mark.slow
def test_the_examples_of_an_exciton(command):
    """Without a bath, the populations are those of the Hamiltonian's lowest eigenvector."""
    assert command(f"sweep {EXAMPLES}/exciton_sweep.toml")[0] == 0
    data = mp.load("exciton_sweep.nc")
    energies, vectors = np.linalg.eigh(np.loadtxt(EXAMPLES / "trimer.csv", delimiter=","))
    np.testing.assert_allclose(data.populations[0], vectors[:, 0] ** 2, atol=1e-8)
    assert data.energy[0] == pytest.approx(energies[0]) and (np.diff(data.energy) < 0).all()

    status, out, _ = command(f"solve {EXAMPLES}/exciton.toml --json")
    printed = json.loads(out)
    assert status == 0 and sum(printed["populations"]) == pytest.approx(1)
    assert energies[0] - 55 < printed["energy"] < energies[0]  # 55 is the largest shift of a site
