import json
import os
import sys
import zlib
from pathlib import Path

import jax
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.cli import cache
from mpolaron_jax.cli.runfile import read_run
from mpolaron_jax.reading.read_bath import MEANINGS

SMALL = "--wilson 3 --polarons 2"
SOLVE = f"solve --alpha 0.5 --delta 0.1 {SMALL}"
RUN = """
[model]
wilson = 3
[grid]
alpha = { from = 0.1, to = 0.5, points = 5 }
delta = [0.1, 1]
[solver]
polarons = 2
"""


def small(alpha=0.5, delta=0.1, **bath):
    model = mp.SpinBoson(delta, mp.logarithmic(mp.PowerLaw(alpha, **bath), 3))
    return mp.ground_state(model, 2)


def test_solve_prints_saves_and_plots(command):
    expected = small()
    status, out, err = command(f"{SOLVE} --json --output one.nc --plot one.png")
    printed = json.loads(out)
    assert (status, err, printed["converged"], printed["n_modes"]) == (0, "", True, 3)
    for name in ("energy", "shifted_energy", "sigma_x"):
        assert printed[name] == pytest.approx(float(getattr(expected, name)), rel=1e-8)
    saved = mp.load("one.nc")
    assert float(mp.energy(saved.state, saved.model)) == pytest.approx(printed["energy"])
    assert Path("one.png").read_bytes().startswith(b"\x89PNG")
    status, out, _ = command("show one.nc")
    assert status == 0 and "SpinBoson(delta=0.1" in out and saved.summary() in out


def test_options_reach_the_model(command):
    line = f"solve --alpha 0.2 --delta -1e-1 --s 0.5 --omega-c 2 {SMALL} --json"
    expected = small(0.2, -0.1, s=0.5, omega_c=2.0)
    assert json.loads(command(line)[1])["sigma_x"] == pytest.approx(float(expected.sigma_x))


def test_a_bath_from_a_file(command):
    """At Δ = 0, E = −Σ S ω/4."""
    Path("modes.csv").write_text("omega,other,S\n100,9,0.5\n200,9,0.25\n400,9,1.0\n")
    line = "solve --bath modes.csv --meaning huang-rhys --column S --delta 0 --polarons 2 --json"
    printed = json.loads(command(f"{line} --unit meV --to-unit eV")[1])
    assert printed["energy"] == pytest.approx(-0.125)
    printed = json.loads(command(f"{line} --unit meV --reorganisation-energy 8")[1])
    assert printed["energy"] == pytest.approx(-2.0)


@pytest.mark.parametrize("size", [0, 1000])
def test_a_damaged_compiled_program_is_replaced(command, tmp_path, monkeypatch, size):
    def compile_both(arguments):
        for x in (np.ones(2), np.ones(3)):
            jax.jit(lambda x: np.pi * x)(x)
        return True

    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    monkeypatch.setattr("mpolaron_jax.cli.show.run", compile_both)
    command("show a.nc")
    damaged, _ = tmp_path.glob("*lambda*-cache")
    damaged.write_bytes(damaged.read_bytes()[:size])
    assert command("show a.nc") == (0, "", "")
    command("show a.nc")
    assert zlib.decompress(damaged.read_bytes())


def test_a_cache_that_cannot_be_written_is_no_error(command, monkeypatch):
    Path("blocked").write_text("a file, where a folder should go")
    jax.config.update("jax_compilation_cache_dir", "blocked/cache")
    status, out, err = command(SOLVE)
    assert (status, err) == (0, "") and out.strip() == small().summary()


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is for Linux")
def test_the_cache_is_in_the_users_folder(command, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jax.config.update("jax_compilation_cache_dir", None)
    cache.use_cache()
    assert Path(jax.config.jax_compilation_cache_dir).samefile(tmp_path / "mpolaron_jax")


def test_an_unconverged_solve_says_so(command):
    status, out, err = command(f"{SOLVE} --max-steps 1 --json")
    assert status == 3 and "--max-steps" in err and json.loads(out)["converged"] is False


@pytest.mark.slow
def test_rtol_reaches_the_rabi_ground_state(command):
    Path("rabi.txt").write_text("1 2\n")
    line = "solve --bath rabi.txt --meaning coupling --unit eV --delta 1 --rtol 1e-5 --json"
    status, out, _ = command(f"{line} --output rabi.nc")
    printed = json.loads(out)
    assert status == 0 and printed["sigma_x"] == pytest.approx(-0.450521933464, rel=1e-5)
    assert mp.load("rabi.nc").history["sigma_x"].tolist() == printed["history"]["sigma_x"]


def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        command("solve --help")
    text = "".join(capsys.readouterr().out.split())
    assert all(word.replace(" ", "") in text for word in (*MEANINGS, "--alpha", "examples:"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("solve --alpha 0.5", "--delta is missing"),
        ("solve --delta 0.5", "--alpha, or --bath"),
        ("solve --alpha -1e-3 --delta 0.1", "alpha is -0.001"),
        ("solve --alpha nan --delta 0.1", "alpha is nan"),
        ("solve --alpha half --delta 0.1", "--alpha"),
        (f"{SOLVE} --polarons 0", ": --polarons is 0"),
        (f"{SOLVE} --seed -1", ": --seed is -1"),
        (f"{SOLVE} --epsilom 1", "Did you mean --epsilon?"),
        (f"{SOLVE} --cutoff soft", "'exponential'"),
        (f"{SOLVE} --rtol 1e-3", "cannot be combined"),
        (f"{SOLVE} --bath a.csv", "--alpha is for a power law"),
        (f"{SOLVE} --unit eV", "--unit needs --bath"),
        (f"{SOLVE} --output missing/a.nc", "no folder"),
        (f"{SOLVE} --output a.csv --csv a.csv", "overwrite"),
        (f"{SOLVE} --wilson 0", "--wilson is 0"),
        (f"{SOLVE} --plot a.picture", ".png"),
        ("solve --alpha 1 --delta 1 --Lambda 3", "--Lambda needs --wilson"),
        ("solve --delta 1 --bath a.csv", "--meaning is missing"),
        ("solve --delta 1 --bath a.csv --meaning J", "a.csv"),
        ("solve --delta 1 --bath a.txt --meaning J --output a.txt", "overwrite"),
        (f"{SOLVE} --gamma 1", "--gamma is for a Drude-Lorentz bath, not for a power law"),
        (f"{SOLVE} --hopping 1", "set --system to ring"),
        (f"{SOLVE} --system rings", "'ring'"),
        (f"{SOLVE} --linear 3", "--wilson cannot be combined with --linear"),
        (f"{SOLVE} --to-unit eV", "--to-unit is for reading a file"),
        (f"{SOLVE} --delta 1,2", "one spin takes one number"),
        (f"{SOLVE} --system spins", "n_spins is missing"),
        (f"{SOLVE} --system spins --n-spins 9", "--n-spins is 9"),
        (f"{SOLVE} --max-polarons 9", "needs --rtol"),
        ("solve --alpha 1 --system ring --hopping 1 --n-sites 1000000000", "--n-sites is 1000"),
        ("solve --alpha 1 --system exciton", "--hamiltonian is missing"),
        ("solve --alpha 1 --system exciton --hamiltonian h --output h", "overwrite"),
        ("solve --delta 1 --density brownian --gamma 1", "--reorganisation-energy is missing"),
        ("solve --delta 1 --density debye", "'drude-lorentz'"),
        ("solve --delta 1 --frequencies 1", "needs --couplings or --huang-rhys"),
        ("solve --delta 1 --frequencies 1,2 --huang-rhys 1", "each of 2"),
        ("susceptibility --alpha 1 --delta 1 --omega-to 1 --n-modes 500", "--n-modes is 500"),
        ("show a.nc", "a.nc: No such file"),
        ("sweep a.toml", "a.toml: No such file"),
    ],
)
def test_bad_input_gets_one_line(command, line, cause):
    status, out, err = command(line)
    assert status in (1, 2) and out == "" and err.count("\n") == 1 and cause in err


def test_sweep_then_show(command):
    Path("run.toml").write_text(RUN + '[run]\nobservables = ["linear_entropy"]')
    status, out, err = command("sweep run.toml")
    assert (status, err) == (0, "") and "10 of 10" in out
    point = mp.load("run.nc").sel(alpha=0.3, delta=1.0)
    assert point.sigma_x.item() == pytest.approx(float(small(0.3, 1.0).sigma_x))
    assert point.linear_entropy.item() == pytest.approx((1 - point.sigma_x.item() ** 2) / 2)
    assert command("show run.nc --plot run.svg --csv run.csv")[0] == 0
    assert "<svg" in Path("run.svg").read_text()
    assert len(Path("run.csv").read_text().splitlines()) == 11
    assert "10 points of 10 finished" in command("show run.store --plot store.png")[1]

    Path("run.toml").write_text(RUN.replace("wilson = 3", "wilson = 4"))
    status, _, err = command("sweep run.toml")
    assert status == 2 and "left as it is" in err


def test_a_sweep_with_a_bad_point_is_written_and_says_so(command):
    points = "[[points]]\nalpha = 0.1\n[[points]]\nalpha = -1\n"
    Path("run.toml").write_text(f"[model]\nwilson = 3\ndelta = 1\n[solver]\npolarons = 2\n{points}")
    status, out, err = command("sweep run.toml --output table.csv")
    assert status == 3 and "alpha is -1.0" in out and "not converged at 1 " in err
    assert "invalid_input" in Path("table.csv").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("polarons", "n_polarons", "Did you mean polarons?"),
        ("alpha", "alhpa", "Did you mean alpha?"),
        ("[solver]", "[solvers]", "Did you mean solver?"),
        ("points", "pionts", "Did you mean points?"),
        ("wilson = 3", "effort = 3", "belongs in [solver]"),
        ("wilson = 3", "delta = 3", "both fixed"),
        ("wilson = 3", 'wilson = "3"', "whole number"),
        ("wilson = 3", "wilson 3", "line 3"),
        ("[0.1, 1]", "0.1", "belongs in [model]"),
        ("[0.1, 1]", f"[1{'0' * 400}]", "too many digits"),
        ("[0.1, 1]", f"[{2**53 + 1}]", "too many digits"),
        ("[0.1, 1]", "[[0.1, 1]]", "only a number or a text can vary"),
        ("[0.1, 1]", "[" * 2000 + "]" * 2000, "nested too deeply"),
        ("wilson = 3", f"wilson = 1{'0' * 400}", "too many digits"),
        ("wilson = 3", 'cutoff = "exponental"', "'exponential'"),
        ("wilson = 3\n[grid]", "[grid]\nwilson = [3, 100000000]", "wilson is 100000000"),
        ("[solver]\npolarons = 2", "polarons = [2, 600]", "polarons is 600"),
        ("[solver]", "rtol = [1e-3]\n[solver]", "cannot be combined"),
        ("[solver]", "seed = { from = 0, to = 5, points = 3 }\n[solver]", "whole numbers"),
        ("[solver]", 'system = ["spin"]\n[solver]', "cannot vary"),
        ("[solver]", "[[baths]]\nalpha = 1\n[solver]", "[baths.solvent]"),
        ("[solver]", "[baths.b]\ngama = 1\n[solver]", "Did you mean gamma?"),
        ("[solver]", "b.gama = [1]\n[baths.b]\n[solver]", "Did you mean b.gamma?"),
        ("[solver]", '[baths.b]\ndensity = "brownian"\n[solver]', "b.reorganisation_energy is"),
        ("[solver]", "[baths.b]\nalpha = 1\non = 1\n[solver]", "b.on is not for one spin"),
        ("from = 0.1, to = 0.5", "from = 1, to = 1.0000000000000002", "too narrow"),
        ("from = 0.1, to = 0.5", "from = -1e308, to = 1e308", "finite width"),
        ("from = 0.1", 'from = 0, spacing = "log"', "cannot be log"),
        ("[solver]", '[run]\nobservables = ["varience"]\n[solver]', "Did you mean variance?"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_in_the_toml(command, old, new, cause):
    Path("run.toml").write_text(RUN.replace(old, new))
    status, _, err = command("sweep run.toml")
    assert status == 2 and err.count("\n") == 1 and cause in err
    assert os.listdir() == ["run.toml"]


def test_the_example_is_the_papers_grid():
    run = read_run(Path(__file__).parents[2] / "examples" / "magnetisation.toml")
    assert run.tables["model"] == {"delta": 0.01, "cutoff": "exponential"}
    assert run.grid["alpha"] == (np.arange(1, 20) / 20).tolist()
