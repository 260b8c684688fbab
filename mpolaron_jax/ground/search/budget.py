"""What a search may spend at each effort."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..settings import SearchSettings
from .starts import TRIES

# Rounds of removing polarons and regrowing them: at the default effort, up to `_FEW` polarons and
# above, and for each further unit of effort.
_ROUNDS_WITH_FEW, _ROUNDS_WITH_MANY, _ROUNDS_PER_EFFORT = 2, 4, 16

# Up to this many polarons in a level, a stage ends in the same minimum from every start.
_ONE_MINIMUM = 4

# Up to this many for each unit of effort, a stage compares starts and adds one term.
_FEW = 8

# Above that, it adds one term for each so many that the state has, times the effort.
_TERMS_PER_NEW_TERM = 6

# A draft doubles its terms up to this many polarons, and then adds half as many.
_DOUBLING = 16

# From this many levels on, a stage adds a term for each level. Such terms hardly feel each other.
MANY_LEVELS = 5

# An aggregate is large from so many levels and terms on, where a step takes milliseconds.
_LARGE_LEVELS, _LARGE_TERMS = 10, 100

# Its growth ends once one more polaron in each level gains less than this share of the energy
# scale. That is about the least by which the default search may miss its minimum anyway.
_NEGLIGIBLE = 2e-5

# A draft that only looks for a competing state need not converge.
_STEPS_IN_PROBE = 60

Count = Int[Array, ""] | int


class Budget(NamedTuple):
    """These are traced, so changing them compiles nothing."""

    polarons: Count  # of each level's slots
    rounds: Count  # of shrinking and regrowing
    steps: Count  # in any one refinement
    effort: Count
    negligible: Float[Array, ""] | float = 0.0  # the share of the energy scale that ends growth

    def draft(self) -> "Budget":
        return self._replace(rounds=0, steps=jnp.minimum(self.steps, _STEPS_IN_PROBE), effort=0)

    def tries(self, size: Float[Array, ""], levels: int) -> Int[Array, ""]:
        """How many starts to compare on growing to `size` polarons in a level, or else 0."""
        comparing = (_ONE_MINIMUM < size) & (size <= _FEW * self.effort)
        comparing &= (levels < MANY_LEVELS) | (self.effort > 1)
        return comparing * jnp.minimum(2 * self.effort, TRIES)

    def new_terms(
        self, terms: Int[Array, ""], size: Float[Array, ""], levels: int
    ) -> Int[Array, ""]:
        """How many to add at once to a state of so many `terms`."""
        draft = jnp.where(size <= _DOUBLING, terms, terms // 2)
        several = terms // (_TERMS_PER_NEW_TERM * self.effort)
        careful = jnp.where(size <= _FEW * self.effort, 1, several)
        if levels >= MANY_LEVELS:
            careful = jnp.maximum(careful, levels // jnp.maximum(self.effort, 1))
        return jnp.where(self.effort == 0, draft, careful)


def budget_for(settings: SearchSettings, levels: int, regrow: bool, stop_early: bool) -> Budget:
    """Without `regrow`, the default effort has no rounds. `stop_early` allows `_NEGLIGIBLE`."""
    size, effort = settings.n_polarons, settings.effort
    assert size is not None
    rounds = (_ROUNDS_WITH_FEW if size <= _FEW else _ROUNDS_WITH_MANY) * regrow
    rounds += _ROUNDS_PER_EFFORT * (effort - 1)
    if effort == 0 or settings.search == "nodes":
        rounds = 0
    large = levels >= _LARGE_LEVELS and levels * size >= _LARGE_TERMS
    negligible = _NEGLIGIBLE if stop_early and large and effort <= 1 else 0.0
    return Budget(size, rounds, settings.max_steps, effort, negligible)
