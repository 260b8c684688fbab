import os
import signal
import time

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, Nanny, Scheduler, SpecCluster
from sweep_job import cache_variables, run
from test_cli import command  # noqa: F401

import mpolaron_jax as mp

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("dask"))
    options = {
        "nthreads": 1,
        "silence_logs": 40,
        "env": cache_variables(tmp_path_factory),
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


def test_the_command_line_reaches_a_scheduler(client, command, tmp_path):  # noqa: F811
    (tmp_path / "modes.txt").write_text("1 1\n0.3 0.3\n0.1 0.1\n")
    (tmp_path / "run.toml").write_text(
        '[model]\nbath = "modes.txt"\nmeaning = "coupling"\nunit = "eV"\n'
        "[grid]\ndelta = [0.1, 0.5, 1.0]\n[solver]\npolarons = 2\n"
    )
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert command(f"sweep run.toml --scheduler {client.scheduler.address}")[0] == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    np.testing.assert_allclose(mp.load("run.nc").sigma_x, run().sigma_x[4], rtol=1e-6)
