import gc
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

# The matrices are tiny, and the workers already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Compiling is most of the suite's time, so the programs that the tests compile around the solver
# get its options too. Another process asks which exist, since XLA aborts on an unknown flag.
_FLAGS = """
from mpolaron_jax._support.compiling import compiler_options
print(*(f"--{k}={v}".lower() for k, v in compiler_options().items() if v != ""))
"""
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = subprocess.check_output([sys.executable, "-c", _FLAGS], text=True)

import jax  # noqa: E402
from jax.experimental.compilation_cache.compilation_cache import reset_cache  # noqa: E402

jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True)
def room_to_compile():
    """XLA crashes once its programs use up the 65,530 memory maps that Linux allows a process."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    """The variable that gives all commands and child processes one cache of compiled programs."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or tmp_path_factory.mktemp("compiled")
    return {"JAX_COMPILATION_CACHE_DIR": str(folder)}


@pytest.fixture
def command(tmp_path, shared_cache, monkeypatch, capsys):
    """Run `mpolaron` in this process, in an empty folder, and leave JAX's settings as they were."""
    from mpolaron_jax.cli import main

    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: jax.config.values[name] for name in names}
    jax.config.update(names[0], *shared_cache.values())
    reset_cache()
    monkeypatch.chdir(tmp_path)
    yield lambda line: (main(shlex.split(line)), *capsys.readouterr())
    for name, value in before.items():
        jax.config.update(name, value)
    reset_cache()


@pytest.fixture
def solved(monkeypatch):
    """The problems that the sweeps of this process go on to solve."""
    from mpolaron_jax.batch import chunks

    problems, solve_all = [], chunks.solve_all

    def counted(kind, some, *rest):
        problems.extend(some)
        return solve_all(kind, some, *rest)

    monkeypatch.setattr(chunks, "solve_all", counted)
    return problems
