import errno
import json
import os
import signal
import time

import numpy as np
import pytest
import xarray as xr
from sweep_job import fingerprints, make_model, run, start, wait_for

import mpolaron_jax as mp
from mpolaron_jax.batch.chunks import model_text
from mpolaron_jax.storage.descriptions import difference


@pytest.fixture(scope="module")
def whole():
    return run()


def assert_resumes(store, whole, solved):
    before, finished = fingerprints(store), mp.load(store).sizes["point"]
    assert 0 < finished < whole.energy.size
    solved.clear()
    xr.testing.assert_identical(run(path=store, chunk_size=5), whole)
    assert len(solved) == whole.energy.size - finished
    assert before.items() <= fingerprints(store).items()
    assert not list(store.glob(".*"))


@pytest.mark.slow
def test_killed_and_interrupted_at_random_moments(whole, solved, tmp_path, shared_cache):
    store, random = tmp_path / "store", np.random.default_rng(0)
    for ending in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        before = fingerprints(store)
        variables = shared_cache
        with start(store, tmp_path / "out.nc", variables, chunk_size=1, pause=0.4) as job:
            try:
                wait_for(lambda: job.poll() is not None or fingerprints(store) != before)  # noqa: B023
                with pytest.raises(RuntimeError, match="Another run"):
                    run(path=store)
                time.sleep(random.uniform(0, 0.3))
                job.send_signal(ending)
                errors = job.communicate(timeout=120)[1]
            finally:
                job.kill()
        assert job.returncode == -ending, errors
        assert before.items() <= fingerprints(store).items()
    (store / ".mpolaron-half-written.tmp").write_bytes(b"\x89HDF")
    assert_resumes(store, whole, solved)


def test_a_full_disk_loses_no_stored_chunk(whole, solved, tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(fingerprints(tmp_path)) == 2:
            os.ftruncate(descriptor, 100)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*chunk-"):
        patch.setattr(os, "fsync", fsync)
        run(path=tmp_path, chunk_size=4)
    assert_resumes(tmp_path, whole, solved)


def stored(path, **changes):
    observables = {"x": lambda r: r.expect([[0, 1], [1, 0]])}
    return run(**{"path": path, "observables": observables, "chunk_size": 12} | changes)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store")
    stored(path)
    return path


def test_a_finished_store_solves_nothing(store, solved, whole):
    xr.testing.assert_identical(stored(store).drop_vars("x"), whole)
    assert not solved


def test_round_off_in_the_model_is_no_other_model(store, solved):
    stored(store, make=lambda g, delta: make_model(np.nextafter(g, 2), delta))
    assert not solved


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n_polarons": 3}, "n_polarons = 2, not 3"),
        ({"key": 1}, "seed"),
        ({"effort": 2}, "effort"),
        ({"key": 1, "grid": {"g": [5.0], "delta": [1.0]}}, "seed = 0, not 1"),
        ({"make": lambda g, delta: make_model(g * (1 + 1e-9), delta)}, "couplings"),
        ({"make": lambda h: make_model(h, 7.0), "grid": {"h": [0.2]}}, "parameters g, delta"),
        ({"make": lambda g, delta: mp.SpinBoson(delta, make_model(g, 1).bath, 0.0)}, "epsilon"),
        ({"make": lambda g, delta: mp.SpinBoson(delta, mp.PowerLaw(g))}, "another bath"),
    ],
)
def test_another_sweep_is_refused_and_the_store_untouched(store, solved, changes, cause):
    before = fingerprints(store, "*")
    with pytest.raises(ValueError, match=f"was made with .*{cause}"):
        stored(store, **changes)
    assert fingerprints(store, "*") == before and not solved


def test_one_changed_mode_of_a_large_bath_is_another_model():
    def described(couplings):
        model = mp.SpinBoson(0.1, mp.Modes(np.linspace(0.1, 1, 10_000), couplings))
        return json.loads(model_text(model, in_full=False))

    couplings = np.geomspace(1e-16, 0.02, 10_000)
    changed = couplings * (1 + 1e-6 * (np.arange(10_000) == 77))
    assert difference(described(couplings), described(np.nextafter(couplings, 1)), "model") is None
    for other in (changed, couplings[::-1], -couplings):
        assert difference(described(couplings), described(other), "model")


def test_a_folder_of_other_files_is_no_store(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ValueError, match="not the store"):
            run(path=path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
