"""Where the next polaron could go, and what it would gain there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PRNGKeyArray

from ...ansatz.expansion import Expansion, unfold
from ...variational.space import Point, Space

# Candidates are drawn in batches, one for each so many slots.
_BATCH, _SLOTS_PER_BATCH = 128, 24

# One candidate in so many gets a random amplitude and kick. Runs of so many have one or two nodes.
_KICKED_ONE_IN, _RUN = 4, 32

# The lowest node, as a share of the energy. Lower ones gain too little to be worth a draw.
_LOWEST_NODE = 3e-3

# A candidate is dropped if less than this share of its squared length lies outside the state's
# terms, since its gain would be round-off.
_INDEPENDENT = 1e-7

# The factor on the gain of a candidate that has the number of nodes which is not wanted.
_UNWANTED = 1e-6

# For each candidate, eight uniform random numbers, and one for each bath. They choose its level
# (0), its parent (1) and partner (2), two nodes (3, 4), an amplitude (5), and a kick (6 onwards).
Draws = Float[Array, "candidates draws"]


class Candidates(NamedTuple):
    """Terms that could be added to a state. Lengths and angles are in the metric H − floor S."""

    levels: Int[Array, " candidates"]
    terms: Expansion
    gains: Float[Array, " candidates"]  # by their weights alone
    inside: Inexact[Array, "candidates terms"]  # components in the span of the state's terms
    outside: Float[Array, " candidates"]  # the squared length of the rest


def random_draws(space: Space, key: PRNGKeyArray, stage: Int[Array, ""]) -> Draws:
    """The uniform random numbers that `draw_candidates` takes."""
    batches = -(-space.n_polarons // _SLOTS_PER_BATCH)
    shape = batches * _BATCH, 8 + len(space.hamiltonian.bath_sizes)
    return jax.random.uniform(jax.random.fold_in(key, stage), shape, minval=1e-12)


def draw_candidates(
    space: Space, point: Point, room: Bool[Array, " levels"], draws: Draws
) -> Candidates:
    """One candidate for each row of `draws`, in the levels that have `room`."""
    kicked = np.arange(len(draws)) % _KICKED_ONE_IN == _KICKED_ONE_IN - 1
    levels, new = jax.vmap(lambda *a: _draw(space, point, room, *a))(
        draws, _two_nodes(draws), kicked
    )
    terms = space.terms(new, space.vectors[:: space.n_polarons][levels])
    return Candidates(levels, terms, *_gains(space, point, terms))


def random_preference(draws: Draws, with_two_nodes: Bool[Array, ""]) -> Float[Array, " candidates"]:
    """Factors for the gains that prefer one number of nodes, so that regrowing tries new things."""
    return draws[:, 7] ** 4 * jnp.where(_two_nodes(draws) == with_two_nodes, 1.0, _UNWANTED)


def _two_nodes(draws: Draws) -> np.ndarray:
    return np.arange(len(draws)) // _RUN % 2 == 1


def _pick(
    chances: Float[Array, "rows options"], row: Array | int, draw: Float[Array, ""]
) -> Int[Array, ""]:
    """An option, by the chances in one row. All candidates then share the running totals."""
    totals = jnp.cumsum(chances, axis=1)[row]
    return jnp.sum(totals < draw * totals[-1])


def _draw(
    space: Space,
    point: Point,
    room: Array,
    draws: Float[Array, " draws"],
    two_nodes: Array,
    kicked: Array,
) -> tuple[Int[Array, ""], Inexact[Array, " modes"]]:
    """A level with room, and a polaron of it that crosses over to another below a random node.

    A `kicked` candidate also takes a random amplitude and, bath by bath, a random kick. Those reach
    what nodes cannot: few modes, and operators that do not commute.
    """
    hamiltonian, levels = space.hamiltonian, space.levels
    omega = hamiltonian.frequencies
    level = _pick(room[None] * 1.0, 0, draws[0])
    each_level = np.arange(len(room))[:, None]
    chances = jnp.where(point.active, jnp.abs(point.weights) + 1e-100, 0.0)
    parent = point.position[_pick(chances * (levels == each_level), level, draws[1])]
    if space.parity is not None and levels[-1] == 0:
        partner = parent * space.parity.signs
    else:
        others = unfold(space.terms(point.position)).displacements
        elsewhere = np.arange(len(others)) // space.n_polarons != each_level
        chances = jnp.resize(chances**2, (len(others),)) * elsewhere
        partner = others[_pick(chances, level, draws[2])]

    # Nodes are uniform in ln ω, from the lowest one to just above the bath.
    low = jnp.log(
        jnp.clip(_LOWEST_NODE * jnp.abs(point.energy), jnp.min(omega) / 3, jnp.max(omega) / 30)
    )
    nodes = jnp.exp(low + (jnp.log(2 * jnp.max(omega)) - low) * draws[3:5])
    # (1 − the node form's factors)/2, as one fraction.
    first, second = nodes[0], nodes[1] * two_nodes
    crossing = omega * (first + second) / ((omega + first) * (omega + second))

    # Kicks are up to three bare displacements, and mostly far less. Amplitudes lie from −1 to 2.
    sizes = jnp.max(jnp.abs(hamiltonian.operators), axis=(1, 2))
    kick = hamiltonian.per_mode(sizes * 8 * (draws[8:] - 0.5) ** 3) * hamiltonian.bare
    kick *= 3 * draws[6] * omega / (omega + nodes[1])
    if jnp.iscomplexobj(parent):
        kick *= jnp.exp(2j * jnp.pi * draws[7])
    amplitude = jnp.where(kicked, 3 * draws[5] - 1, 1.0)
    return level, parent + amplitude * crossing * (partner - parent) + jnp.where(kicked, kick, 0.0)


def _gains(space: Space, point: Point, new: Expansion) -> tuple[Array, Array, Array]:
    """The `gains`, `inside` and `outside` of new terms, without an eigenproblem for each.

    In the basis of `diagonalise`, a new term borders the diagonal matrix μ with one row. The top
    root of that matrix's secular equation is estimated by two rounds of a two-level formula.
    """
    mu, basis = space.pencil(point.parts, point.active).diagonalise()
    mixed = space.parts(new, space.terms(point.position))
    energies, overlap = (part.sum(axis=1) * point.active for part in mixed)

    def own(displacements: Array, vector: Array) -> Float[Array, "2"]:
        term = space.terms(displacements[None], vector[None])
        return jnp.stack([part.sum().real for part in space.parts(term, term)])

    own_energy, own_overlap = jax.vmap(own)(new.displacements, new.vectors).T
    inside, shared = (energies - space.floor * overlap) @ basis, overlap @ basis
    length = own_energy - space.floor * own_overlap
    outside = length - jnp.sum(jnp.abs(inside) ** 2, axis=1)
    corner = (
        own_overlap + jnp.sum(inside.conj() * (mu * inside - 2 * shared), axis=1).real
    ) / outside
    border = jnp.abs(shared - mu * inside)[:, :-1] ** 2 / outside[:, None]
    residual = jnp.sum((energies - point.energy * overlap) * point.weights, axis=1)
    coupling = mu[-1] ** 3 * jnp.abs(residual) ** 2 / outside

    def rise(gap: Array) -> Array:
        root = jnp.sqrt(gap**2 + 4 * coupling)
        return jnp.where(gap > 0, 2 * coupling / (gap + root), (root - gap) / 2)

    top = mu[-1] + rise(mu[-1] - corner)
    change = rise(mu[-1] - corner - jnp.sum(border / (top[:, None] - mu[:-1]), axis=1))
    gains = change / (mu[-1] * (mu[-1] + change))
    return jnp.where((outside > _INDEPENDENT * length) & (gains > 0), gains, 0.0), inside, outside
