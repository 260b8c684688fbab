"""How long a search will take on one core. The numbers are fits to the times in the benchmarks."""

import numpy as np

from ..._support.checks import is_traced
from .budget import Budget
from .preparation import Task

# A step takes a fixed time, and for each pair of terms some nanoseconds: one for each mode, and
# these numbers for the elementwise work and for each term of the factorisations.
_FIXED, _PER_PAIR, _PER_TERM = 2e-5, 55, 0.4

# The steps of a default search, and more for each term. Other efforts take a power of it times as
# many, or a share in a draft.
_STEPS, _STEPS_PER_TERM, _EFFORT_POWER, _DRAFT_SHARE = 600, 20, 1.4, 0.25

# A search holds up to about this many refinements, so that `max_steps` bounds it too.
_REFINEMENTS = 20

# A large aggregate takes about so many steps at any size. Under the Huang-Rhys factor given next,
# its growth ends early and the steps fall in proportion, down to the last number.
_AGGREGATE_STEPS, _WEAK, _FEWEST_STEPS = 1200, 0.02, 200


def expected_seconds(task: Task, budget: Budget) -> float:
    sectors, _, terms, modes = task.starts.displacements.shape
    images = 1 if task.space.parity is None else 2
    step = _FIXED + 1e-9 * terms**2 * (images * modes + _PER_PAIR + _PER_TERM * terms)
    steps: float = _STEPS + _STEPS_PER_TERM * terms
    if budget.negligible:
        steps = max(_AGGREGATE_STEPS * min(_huang_rhys(task) / _WEAK, 1.0), _FEWEST_STEPS)
    steps = min(steps, _REFINEMENTS * int(budget.steps))
    return sectors * step * steps * max(int(budget.effort) ** _EFFORT_POWER, _DRAFT_SHARE)


def _huang_rhys(task: Task) -> float:
    """The most bosons in a level's bare polaron, or infinity if that is not known yet."""
    hamiltonian = task.space.hamiltonian
    if is_traced(hamiltonian):
        return np.inf
    operators, bare = np.asarray(hamiltonian.operators)[0], np.asarray(hamiltonian.bare)[0]
    by_bath = np.add.reduceat(bare**2, np.cumsum((0, *hamiltonian.bath_sizes[:-1])))
    return float(np.max(by_bath @ np.sum(np.abs(operators) ** 2, axis=2)))
