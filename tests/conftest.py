import os
import subprocess
import sys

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
