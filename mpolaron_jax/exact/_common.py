"""Guards and boson operators that the exact solvers have in common."""

import os
from typing import Any

import numpy as np
from jaxtyping import Float

from .._support.checks import is_traced

# Assumed where the operating system does not say.
_FALLBACK_MEMORY = 8 * 2**30


def require_concrete(arguments: Any) -> None:
    if is_traced(arguments):
        raise TypeError("mp.exact runs in NumPy: call it outside jax.jit, jax.grad and jax.vmap.")


def annihilator(n_bosons: int) -> Float[np.ndarray, "bosons bosons"]:
    return np.diag(np.sqrt(np.arange(1.0, n_bosons)), 1)


def require_memory(n_bytes: int, what: str, mend: str) -> None:
    """Refuse a calculation that would take more than half of the machine's memory."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = _FALLBACK_MEMORY
    if n_bytes > memory // 2:
        need = f"about {n_bytes / 2**30:.3g}" if n_bytes < 2**60 else "over a billion"
        raise ValueError(
            f"{what} would need {need} GiB of memory, and at most {memory / 2**31:.3g} GiB "
            f"(half of this machine's) may be used: {mend}."
        )
