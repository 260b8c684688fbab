import os

# Compiling is most of the suite's time, and this brings the solver's own compiler options to the
# programs that the tests compile around it.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
)
# The matrices are tiny, and the workers already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)
