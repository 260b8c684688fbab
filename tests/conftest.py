import gc
import os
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

jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True)
def room_to_compile():
    """XLA crashes once its programs use up the 65,530 memory maps that Linux allows a process."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()
