import json
import os
import signal
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, Nanny, Scheduler, SpecCluster
from sweep_job import run, wait_for

import mpolaron_jax as mp

pytestmark = pytest.mark.slow  # tests/kinds has a quick sweep on workers in this process
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client(tmp_path_factory, shared_cache):
    folder = str(tmp_path_factory.mktemp("dask"))
    options = {
        "nthreads": 1,
        "silence_logs": 40,
        "env": shared_cache,
        "local_directory": folder,
    }
    workers = {name: {"cls": Nanny, "options": LOOPBACK | options} for name in range(2)}
    scheduler = {"cls": Scheduler, "options": LOOPBACK | {"port": 0}}
    with SpecCluster(workers, scheduler) as cluster, Client(cluster) as client:
        client.wait_for_workers(2)
        for pid in (os.getpid(), *client.run(os.getpid).values()):
            listening = [c for c in psutil.Process(pid).net_connections() if c.status == "LISTEN"]
            assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        yield client


def test_workers_agree_with_this_process_though_one_is_killed(client, tmp_path):
    marker, here, third = str(tmp_path / "killed"), os.getpid(), jnp.array(1 / 3)

    def die_once(result):
        if os.getpid() != here and float(result.modes.couplings[0]) > 0.9:
            try:
                os.mkdir(marker)
            except FileExistsError:
                time.sleep(0.01)
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        return os.getpid()

    observables = {"pid": die_once, "third": lambda result: third}
    dataset = run(client=client, observables=observables, chunk_size=2, path=tmp_path / "store")
    assert os.path.exists(marker) and here not in dataset.pid
    np.testing.assert_array_equal(dataset.third, 1 / 3)
    xr.testing.assert_allclose(dataset.drop_vars(observables), run(), rtol=1e-6)
    assert mp.load(tmp_path / "store").sizes["point"] == 24
    assert "distributed" in json.loads(dataset.versions)

    dataset = run(
        client=client, observables={"pid": lambda r: os.getpid()}, path=tmp_path / "store"
    )
    assert here not in dataset.pid and dataset.converged.all()


def test_the_command_line_reaches_a_scheduler(client, command, tmp_path):
    (tmp_path / "modes.txt").write_text("1 1\n0.3 0.3\n0.1 0.1\n")
    (tmp_path / "run.toml").write_text(
        '[model]\nbath = "modes.txt"\nmeaning = "coupling"\nunit = "eV"\n'
        "[grid]\ndelta = [0.1, 0.5, 1.0]\n[solver]\npolarons = 2\n"
    )
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert command(f"sweep run.toml --scheduler {client.scheduler.address}")[0] == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    np.testing.assert_allclose(mp.load("run.nc").sigma_x, run().sigma_x[4], rtol=1e-6)


def test_a_chunk_that_kills_every_worker_is_named_and_the_others_finish(client, tmp_path, solved):
    def deadly(result):
        if float(result.modes.couplings[0]) == 0.25:
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.0

    grid = {"g": [0.25, *np.linspace(0.5, 1, 20)], "delta": [1.0]}
    options = {"grid": grid, "client": client, "observables": {"x": deadly}, "chunk_size": 1}
    with pytest.raises(RuntimeError, match="points {'g': 0.25, 'delta': 1.0}, since"):
        run(path=tmp_path, **options)
    assert run(grid=grid, path=tmp_path).converged.all() and len(solved) == 1
    with pytest.warns(UserWarning, match="points {'g': 0.25, 'delta': 1.0}, since"):
        dataset = run(**options).squeeze()
    assert dataset.converged.values.tolist() == [False] + [True] * 20
    assert "Dask gave up" in dataset.message[0].item()


def test_a_lost_scheduler_is_one_line(tmp_path, shared_cache):
    (tmp_path / "run.toml").write_text("[model]\ndelta = 0.1\n[grid]\nalpha = [0.1, 0.2]\n")
    with SpecCluster({}, {"cls": Scheduler, "options": LOOPBACK | {"port": 0}}) as cluster:
        words = f"-m mpolaron_jax sweep {tmp_path}/run.toml --output {tmp_path}/run.nc --scheduler"
        process = subprocess.Popen(
            [sys.executable, *words.split(), cluster.scheduler_address],
            env=os.environ | shared_cache,
            stderr=subprocess.PIPE,
            text=True,
        )
        wait_for(lambda: cluster.scheduler.tasks or process.poll() is not None)
    try:
        errors = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 1 and errors.count("\n") == 1 and "scheduler is gone" in errors
