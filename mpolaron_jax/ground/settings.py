"""The arguments of a solve."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, UInt32

from .._support.printing import Printable


class SearchSettings(Printable):
    """The arguments of the solve that gave a result."""

    seed: UInt32[Array | np.ndarray, "*batch 2"]  # the random key's data
    n_polarons: int | None = eqx.field(static=True)
    search: str = eqx.field(static=True)  # or "refine" or "minimise", for those calls
    effort: int = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)
    compress: bool = eqx.field(static=True)
    restarts: int = eqx.field(static=True, default=1)
