"""Everything but the energy that is computed from a state.

Each function of `(state, model, …)` also takes `(result, …)`, batched or not.
"""

from .crossovers import nodes
from .moments import correlations, ground_displacement, mean_displacement, occupations
from .residual import variance
from .single_mode import mode_density_matrix, wigner
from .system import (
    density_matrix,
    excess_entropy,
    expect,
    linear_entropy,
    mode_entropy,
    von_neumann_entropy,
)
from .tunnelling import renormalised_tunnelling, silbey_harris_tunnelling

__all__ = [
    "correlations",
    "density_matrix",
    "excess_entropy",
    "expect",
    "ground_displacement",
    "linear_entropy",
    "mean_displacement",
    "mode_density_matrix",
    "mode_entropy",
    "nodes",
    "occupations",
    "renormalised_tunnelling",
    "silbey_harris_tunnelling",
    "variance",
    "von_neumann_entropy",
    "wigner",
]


def __dir__() -> list[str]:
    return __all__
