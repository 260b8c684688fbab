"""The small sweep that the tests share. As a script: STORE OUTPUT [OPTIONS AS JSON]."""

import json
import os
import subprocess
import sys
import time

import jax
import numpy as np

import mpolaron_jax as mp
from mpolaron_jax.batch import chunks

GRID = {"g": np.linspace(0.2, 1.6, 8), "delta": [0.1, 0.5, 1.0]}
POLARONS = 2


def make_model(g, delta):
    return mp.SpinBoson(delta, mp.Modes([1.0, 0.3, 0.1], g * np.array([1.0, 0.3, 0.1])))


def run(make=make_model, grid=GRID, n_polarons=POLARONS, **options):
    return mp.sweep(make, grid, n_polarons, **{"progress": False} | options)


def start(store, output, variables, **options):
    command = [sys.executable, __file__, str(store), str(output), json.dumps(options)]
    return subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.PIPE, text=True)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def fingerprints(store, pattern="chunk-*"):
    """What changes if a file is written again, even with the same bytes."""
    return {f.name: (f.stat().st_ino, f.stat().st_mtime_ns) for f in store.glob(pattern)}


if __name__ == "__main__":
    import signal

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    jax.config.update("jax_enable_x64", True)
    options = json.loads(sys.argv[3])
    pause = options.pop("pause", 0)

    solve_all = chunks.solve_all
    chunks.solve_all = lambda *arguments: time.sleep(pause) or solve_all(*arguments)
    dataset = run(path=sys.argv[1], **options)
    mp.save(sys.argv[2], dataset.assign_attrs(n_devices=jax.local_device_count()))
