"""What a search may spend at each effort."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..settings import Settings
from .starts import TRIES

# Rounds of removing polarons and regrowing them, for each unit of effort beyond the first.
_ROUNDS_PER_EFFORT = 16

# Up to this many polarons in a level, a stage ends in the same minimum whichever try wins.
_UNRACED = 4

# Up to this many for each unit of effort, a stage adds one term.
_SINGLY = 8

# From this many levels on, a stage adds a term for each level. Such terms hardly feel each other.
MANY_LEVELS = 5

# A draft that only looks for a rival need not converge.
_STEPS_IN_PROBE = 60

Count = Int[Array, ""] | int


class Budget(NamedTuple):
    """These are traced, so changing them compiles nothing."""

    polarons: Count  # of each level's slots
    rounds: Count  # of shrinking and regrowing
    steps: Count  # in any one refinement
    effort: Count

    def draft(self) -> "Budget":
        return self._replace(rounds=0, steps=jnp.minimum(self.steps, _STEPS_IN_PROBE), effort=0)

    def tries(self, size: Float[Array, ""], levels: int) -> Int[Array, ""]:
        """How many starts to compare on growing to `size` polarons in a level; 0 for no race."""
        racing = (_UNRACED < size) & (size <= _SINGLY * self.effort)
        racing &= (levels < MANY_LEVELS) | (self.effort > 1)
        return racing * jnp.minimum(2 * self.effort, TRIES)

    def new_terms(
        self, terms: Int[Array, ""], size: Float[Array, ""], levels: int
    ) -> Int[Array, ""]:
        """How many to add to `terms` at once: a sixth more, or in a draft as many again."""
        draft = jnp.where(size <= 16, terms, terms // 2)
        careful = jnp.where(size <= _SINGLY * self.effort, 1, terms // (6 * self.effort))
        if levels >= MANY_LEVELS:
            careful = jnp.maximum(careful, levels // jnp.maximum(self.effort, 1))
        return jnp.where(self.effort == 0, draft, careful)


def budget_for(settings: Settings, regrow: bool = True) -> Budget:
    size, effort = settings.n_polarons, settings.effort
    assert size is not None
    rounds = (2 if size <= 8 else 4) * regrow + _ROUNDS_PER_EFFORT * (effort - 1)
    if effort == 0 or settings.search == "nodes":
        rounds = 0
    return Budget(size, rounds, settings.max_steps, effort)
