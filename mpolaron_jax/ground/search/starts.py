"""The states that a search starts from."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from ...ansatz.expansion import unfold
from ...variational.space import Displacements, Space

TRIES = 4  # the most starts that a stage compares

# The grid of first polarons: χ = 0 and then even steps in ln χ, for one polarisation in each try.
_N_CHIS, _POLARISATIONS = 24, np.array([0.0, 0.4, 0.8, 1.0])


class Starts(NamedTuple):
    """States to refine briefly and compare, the most promising first."""

    displacements: Inexact[Array, "tries terms modes"]
    active: Bool[Array, "tries terms"]

    @classmethod
    def only(cls, displacements: Displacements, active: Bool[Array, " terms"]) -> "Starts":
        """One state for every try."""
        return cls(*(jnp.broadcast_to(x, (TRIES, *x.shape)) for x in (displacements, active)))


def first_polarons(space: Space) -> Starts:
    """Silbey-Harris states f = c + (bare − c) ω/(ω + χ), each with the best χ of a grid.

    The static displacement c runs from the levels' mean to the lowest level's own, because the
    delocalised and the localised state are competing minima.
    """
    n = space.n_polarons
    single = dataclasses.replace(space, vectors=space.vectors[::n], n_polarons=1)
    bare, omega = single.bare_polarons, space.hamiltonian.frequencies
    present = single.bare_polarons_exist()
    centre = jnp.mean(unfold(single.terms(bare)).displacements, axis=0)
    own = single.means(space.hamiltonian.system)
    lowest = bare[::-1][jnp.argmin(own[::-1])]  # in a tie, spin down, as for ε → 0+
    reach = jnp.log(jnp.stack([jnp.min(omega) / 10, -space.floor]))
    chis = jnp.exp(reach[0] + (reach[1] - reach[0]) * np.linspace(0, 1, _N_CHIS))
    chis *= np.arange(_N_CHIS) > 0

    def state(polarisation: Array, chi: Array) -> tuple[Displacements, Array]:
        static = centre + polarisation * (lowest - centre)
        displacements = bare + (static - bare) * (chi / (omega + chi))
        return displacements, single.relax(displacements, present).energy

    # One polarisation is enough where parity rules them out; the tries then share the grid of χ.
    if space.parity is None:
        grid = jnp.repeat(_POLARISATIONS, len(chis)), jnp.tile(chis, TRIES)
    else:
        grid = jnp.zeros(len(chis)), chis
    displacements, energies = jax.vmap(state)(*grid)
    chosen = displacements[_best_of_each_try(-energies)]
    first = jnp.repeat(present, n) & (np.arange(len(space.vectors)) % n == 0)
    return Starts(jnp.repeat(chosen, n, axis=1), jnp.tile(first, (TRIES, 1)))


def _best_of_each_try(scores: Float[Array, " candidates"]) -> Int[Array, " tries"]:
    """The best of each of `TRIES` equal groups of scores, in falling order."""
    groups = scores.reshape(TRIES, -1)
    best = jnp.argmax(groups, axis=1) + np.arange(TRIES) * groups.shape[1]
    return best[jnp.argsort(-scores[best])]
