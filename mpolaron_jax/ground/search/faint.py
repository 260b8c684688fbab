"""Polarons for the states of the system that the ground state hardly reaches.

The energy cannot fix those, yet a derivative by a link that is now zero needs them. So a draft
searches with weak links to those faint states added to H_S, and its polarons fill the free slots
with weight zero.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ...ansatz.expansion import Expansion, system_density_matrix
from ...numerics.pencil import Mask
from ...numerics.whitening import generic
from ...variational.space import Point, Space

Matrix = Inexact[Array, "levels levels"]

FAINT = 1e-8  # population
_EMPTY = 1e-14  # a weight that is round-off
_LINK = 1e-2  # the amplitude that a link gives a faint state
_LEAST_HEIGHT = 1e-3  # of a faint state, as a share of the polaron shift, so that no link vanishes
_APART = 1e-2  # the distance under which polarons would be copies of each other


def density_matrix(space: Space, point: Point) -> Matrix:
    state = Expansion(point.weights, point.position, space.vectors, space.parity)
    return jnp.nan_to_num(system_density_matrix(state))


def level_populations(space: Space, point: Point) -> Float[Array, " terms"]:
    """Of each slot's level."""
    return space.means(density_matrix(space, point))


def has_faint_states(space: Space, point: Point) -> Bool[Array, ""]:
    return jnp.linalg.eigvalsh(density_matrix(space, point))[0] < FAINT


def in_use(point: Point) -> Mask:
    return point.active & (jnp.abs(point.weights) > _EMPTY)


def height_bound(space: Space) -> Float[Array, ""]:
    """More than the energy of any level's bare polaron."""
    return 2 * (jnp.linalg.norm(space.hamiltonian.system) + space.hamiltonian.shift)


def weak_links(space: Space, point: Point) -> Matrix:
    """Weak tunnelling from every populated state of the system to every faint one."""
    populations, states = jnp.linalg.eigh(density_matrix(space, point))
    rest = states * (populations < FAINT) @ states.conj().T
    # The faint states are those of H_S within that space, since each link suits its state's height.
    far = height_bound(space) - space.floor
    inner = rest @ space.hamiltonian.system @ rest + 2 * far * (jnp.eye(len(rest)) - rest)
    heights, states = jnp.linalg.eigh(inner)
    faint = heights < far
    heights = jnp.abs(heights - point.energy) + _LEAST_HEIGHT * space.hamiltonian.shift
    sizes = _LINK * (1 + generic(len(states), len(states)) / 2) / jnp.sum(~faint)
    links = states @ (jnp.outer(faint * heights, ~faint) * sizes) @ states.conj().T
    links += links.conj().T
    mirror = jnp.eye(len(links)) if space.parity is None else space.parity.system
    return (links + mirror @ links @ mirror) / 2


def with_spare_terms(space: Space, best: Point, drafted: Point) -> tuple[Point, Mask]:
    """The best point with the terms of the draft in its free slots, and which terms are faint."""
    spare = has_faint_states(space, best) & ~in_use(best)
    faint_level = level_populations(space, best) < FAINT
    position = jnp.where(spare[:, None], drafted.position, best.position)
    active = jnp.where(spare, drafted.active, best.active)

    # A draft can lose a level. What responds there lies between the state and that level's bare
    # polaron, and has reached the latter above some frequency.
    n, omega, bare = space.n_polarons, space.hamiltonian.frequencies, space.bare_polarons
    places = np.arange(len(active)) % n
    crossovers = jnp.geomspace(jnp.min(omega) / 3, jnp.max(omega) * 3, n)[places, None]
    apart = best.position[jnp.argmax(jnp.abs(best.weights))] - bare
    between = bare + apart * crossovers / (omega + crossovers)
    scarce = jnp.repeat(2 * active.reshape(-1, n).sum(axis=1) < n, n)
    distinct = (jnp.linalg.norm(apart, axis=1) > _APART) | (places == 0)
    added = faint_level & scarce & distinct & ~active & space.bare_polarons_exist()
    filled = best._replace(
        position=jnp.where(added[:, None], between, position),
        active=active | added,
        weights=jnp.where(spare, 0.0, best.weights),
    )
    return filled, spare | faint_level
