"""A kind that is declared here and nowhere else gets files, sweeps, stores and a command."""

import csv
import json
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, Scheduler, SpecCluster, Worker
from jaxtyping import Array, Complex, Float, Int

import mpolaron_jax as mp
from mpolaron_jax._support.checks import count
from mpolaron_jax._support.report import Report
from mpolaron_jax.kinds import KINDS, Kind
from mpolaron_jax.kinds.options import NUMBER, WHOLE, Option


class Extent(eqx.Module):
    step: Float[Array, "*batch"]
    n_steps: int = eqx.field(static=True)


class Phases(Report):
    times: Float[Array, "*batch times"]
    phase: Complex[Array, "*batch times"]
    status: Int[Array, "*batch"]
    model: Any
    extent: Extent

    def _rows(self):
        return [("phases", str(self.extent.n_steps))]

    def _advice(self, status):
        return "a step turns too far. Lower $step."


def phases(model, step=0.5, n_steps=3, envelope=None):
    """exp(−iΔt), times an envelope."""
    times = step * jnp.arange(count("n_steps", n_steps, 100))
    phase = jnp.exp(-1j * model.delta * times) * (1 if envelope is None else envelope(times))
    status = jnp.where(step * model.delta > 2, mp.Status.STOPPED_EARLY.value, 0)
    return Phases(times, phase, status, model, Extent(jnp.asarray(step), n_steps))


class Turning(Kind):
    name = "phases"
    help = "turn a phase"
    example = "--delta 1 --alpha 0"
    result = Phases
    variables = {"times": ("time",), "phase": ("time",)}
    series = "times"
    options = {
        "step": Option(NUMBER, "X", "between times"),
        "steps": Option(WHOLE, "N", "how many", "n_steps"),
    }

    def call(self, model, arguments, progress):
        return phases(model, **arguments)

    def can_vmap(self, arguments):
        return "envelope" not in arguments


@pytest.fixture(autouse=True)
def declared(monkeypatch):
    monkeypatch.setitem(KINDS, "phases", Turning())


def spin(delta, **_):
    return mp.SpinBoson(delta, mp.Modes([1.0], [0.5]))


def sweep(deltas=(1.0, 2.0), arguments=None, **options):
    return mp.sweep(
        spin, {"delta": list(deltas)}, phases=arguments or {}, progress=False, **options
    )


def expected(deltas, step=0.5):
    return np.exp(-1j * np.outer(deltas, step * np.arange(3)))


@pytest.mark.parametrize("delta", [1.0, np.array([1.0, 9.0])])
def test_a_result_or_a_batch_is_saved(delta, tmp_path):
    result = jax.vmap(lambda x: phases(spin(x)))(delta) if np.ndim(delta) else phases(spin(delta))
    mp.save(tmp_path / "a.nc", result)
    assert eqx.tree_equal(mp.load(tmp_path / "a.nc"), result)
    plain = xr.load_dataset(tmp_path / "a.nc").phase
    assert plain.dims[-2:] == ("time", "ri") and plain.dtype == float
    np.testing.assert_array_equal(plain.isel(ri=1), result.phase.imag)


@pytest.mark.parametrize("options", [{}, {"batch_size": 2, "chunk_size": 3}])
def test_a_sweep_has_its_values_and_its_advice(options):
    data = sweep([1.0, 9.0, 2.0], **options)
    np.testing.assert_allclose(data.phase, expected([1, 9, 2]))
    assert data.time.values.tolist() == [0, 0.5, 1]
    assert data.message.values.tolist() == ["", "a step turns too far. Lower step.", ""]


def test_a_store_resumes_is_listed_and_measures_again(tmp_path, solved):
    sweep(path=tmp_path)
    data = sweep([1.0, 2.0, 3.0], path=tmp_path, observables={"x": lambda r: r.phase.real})
    assert len(solved) == 3 and data.x.dims == ("delta", "time")
    np.testing.assert_allclose(data.x, expected([1, 2, 3]).real)
    np.testing.assert_array_equal(mp.load(tmp_path).phase, data.phase)


def test_other_arguments_share_a_store_but_not_its_results(tmp_path, solved):
    (tmp_path / "notes.txt").write_text("mine")
    for step in (0.5, 0.25, 0.5):
        data = sweep(arguments={"step": step}, path=tmp_path)
        np.testing.assert_allclose(data.phase, expected([1, 2], step))
    assert len(solved) == 4


def test_a_store_is_locked(tmp_path):
    def intrude(result):
        return sweep(path=tmp_path)

    with pytest.raises(RuntimeError, match="Another run"):
        sweep(path=tmp_path, observables={"x": intrude})


def only_from_0_to_1(times):
    assert np.all((0 <= np.asarray(times)) & (np.asarray(times) <= 1))
    return np.asarray(times)


@pytest.mark.parametrize(
    "make",
    [
        lambda size: lambda t: size * only_from_0_to_1(t),
        lambda size: np.vectorize(lambda t: size if 0.4 < t < 0.6 else 0.0),
        lambda size: lambda t: size * jnp.exp(-(((t - 0.5) / 1e-9) ** 2)),
    ],
    ids=["refuses other times", "NumPy", "narrow"],
)
def test_a_store_sees_that_a_function_has_changed(make, tmp_path, solved):
    for size in (1.0, 1.0, 2.0):
        data = sweep([1.0], {"envelope": make(size)}, path=tmp_path)
        assert abs(data.phase[0, 1]) == pytest.approx(float(make(size)(0.5)))
    assert len(solved) == 2


def test_it_runs_on_dask_and_a_users_own_oserror_stays_that(tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = {"cls": Worker, "options": loopback | {"nthreads": 1, "local_directory": tmp_path}}
    scheduler = {"cls": Scheduler, "options": loopback | {"port": 0}}
    with SpecCluster({0: worker}, scheduler) as cluster, Client(cluster) as client:
        np.testing.assert_allclose(sweep(client=client).phase, expected([1, 2]))
        with pytest.raises(FileNotFoundError, match="missing.txt"):
            sweep([1.0], {"envelope": lambda t: open(tmp_path / "missing.txt")}, client=client)


def test_its_command_prints_saves_and_draws(command):
    line = "phases --delta 1 --alpha 0"
    status, out, _ = command(f"{line} --json --output a.nc --csv a.csv --plot a.png")
    assert status == 0 and json.loads(out)["phase"]["real"] == pytest.approx(np.cos([0, 0.5, 1]))
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["time"] for row in rows] == ["0.0", "0.5", "1.0"]
    assert float(rows[2]["phase_imaginary"]) == pytest.approx(-np.sin(1))
    assert "phases     3" in command("show a.nc --csv b.csv")[1]
    assert Path("b.csv").read_text() == Path("a.csv").read_text() and Path("a.png").exists()


def test_errors_and_advice_name_the_flag_or_the_key(command):
    assert command("phases --delta 9 --alpha 0")[2].endswith("Lower --step.\n")
    assert ": --steps is 0" in command("phases --delta 1 --alpha 0 --steps 0")[2]
    Path("run.toml").write_text("[model]\ndelta = 1\nalpha = 0\n[phases]\nsteps = 0\n")
    assert ": steps is 0" in command("phases run.toml")[2]


def test_a_run_file_varies_its_options(command):
    Path("run.toml").write_text(
        "[model]\ndelta = 1\nalpha = 0\n[phases]\nsteps = 3\n[grid]\nstep = [0.5, 1]\n"
    )
    assert command("sweep run.toml")[0] == 0
    np.testing.assert_allclose(mp.load("run.nc").phase, expected([1, 2]))
    assert "2 points of 2 finished" in command("show run.store --plot a.png")[1]
