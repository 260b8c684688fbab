"""Where to put the first polaron of each level, and where the next one."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..ansatz.expansion import Expansion, unfold
from ..ansatz.nodes import node_factors
from .space import Displacements, Point, Space, diagonalise

TRIES = 4
CANDIDATES = 32  # drawn for each try


class Starts(NamedTuple):
    """States to refine briefly and compare, the most promising first."""

    displacements: Float[Array, "tries terms modes"]
    active: Bool[Array, "tries terms"]


def draws_shape(space: Space) -> tuple[int, int]:
    """The shape of the uniform random numbers that `next_polarons` takes."""
    return TRIES * CANDIDATES, 8 + len(space.hamiltonian.bath_sizes)


def first_polarons(space: Space) -> Starts:
    """Silbey-Harris states f = c + (bare − c) ω/(ω + χ), each with the best χ of a grid.

    The static displacement c runs from the levels' mean to the lowest level's own, because the
    delocalised and the localised state are competing minima.
    """
    n = space.n_polarons
    single = dataclasses.replace(space, vectors=space.vectors[::n], n_polarons=1)
    bare, omega = single.bare_polarons, space.hamiltonian.frequencies
    # A level that is its own mirror image may have no bare polaron in this sector.
    present = (
        jnp.diagonal(single.parts(single.terms(bare), single.terms(bare))[1].sum(axis=0)) > 1e-6
    )
    centre = jnp.mean(unfold(single.terms(bare)).displacements, axis=0)
    own = jnp.sum(single.vectors @ space.hamiltonian.system * single.vectors, axis=1)
    lowest = bare[::-1][jnp.argmin(own[::-1])]  # in a tie, spin down, as for ε → 0+
    reach = jnp.log(jnp.stack([jnp.min(omega) / 10, -space.floor]))
    chis = jnp.exp(reach[0] + (reach[1] - reach[0]) * np.linspace(0, 1, 24)) * (np.arange(24) > 0)

    def state(polarisation: Array, chi: Array) -> tuple[Displacements, Array]:
        static = centre + polarisation * (lowest - centre)
        displacements = bare + (static - bare) * (chi / (omega + chi))
        return displacements, single.relax(displacements, present).energy

    # One polarisation is enough where parity rules them out; the tries then share the grid of χ.
    if space.parity is None:
        grid = jnp.repeat(np.array([0.0, 0.4, 0.8, 1.0]), len(chis)), jnp.tile(chis, TRIES)
    else:
        grid = jnp.zeros(len(chis)), chis
    displacements, energies = jax.vmap(state)(*grid)
    chosen = displacements[_best_of_each_try(-energies)]
    first = jnp.repeat(present, n) & (np.arange(len(space.vectors)) % n == 0)
    return Starts(jnp.repeat(chosen, n, axis=1), jnp.tile(first, (TRIES, 1)))


def next_polarons(
    space: Space,
    point: Point,
    room: Bool[Array, " levels"],
    draws: Float[Array, "candidates draws"],
    greedy: Bool[Array, ""],
) -> tuple[Starts, Float[Array, ""]]:
    """`TRIES` ways to add a term to a level with `room`, and the most that any term gains.

    Unless `greedy`, the gains are blurred and the number of nodes is drawn by lot, so that
    regrowing does not repeat the same choice.
    """
    two_nodes = np.arange(len(draws)) // CANDIDATES % 2 == 1
    wild = np.arange(len(draws)) % 4 == 3
    slots, new = jax.vmap(lambda *a: _draw(space, point, room, *a))(draws, two_nodes, wild)
    gains = _gains(space, point, space.terms(new, space.vectors[slots]))
    blur = draws[:, 7] ** 4 * jnp.where(two_nodes == (draws[0, 5] < 0.4), 1.0, 1e-6)
    best = _best_of_each_try(gains * jnp.where(greedy, 1.0, blur))
    filled = slots[best][:, None] == np.arange(len(point.active))
    displacements = jnp.where(filled[:, :, None], new[best][:, None], point.position)
    return Starts(displacements, point.active | filled), jnp.max(gains)


def _best_of_each_try(scores: Float[Array, " candidates"]) -> Int[Array, " tries"]:
    groups = scores.reshape(TRIES, -1)
    best = jnp.argmax(groups, axis=1) + np.arange(TRIES) * groups.shape[1]
    return best[jnp.argsort(-scores[best])]


def _pick(chances: Float[Array, " options"], draw: Float[Array, ""]) -> Int[Array, ""]:
    totals = np.tri(len(chances)) @ chances
    return jnp.sum(totals < draw * totals[-1])


def _draw(
    space: Space,
    point: Point,
    room: Array,
    draws: Float[Array, " draws"],
    two_nodes: Array,
    wild: Array,
) -> tuple[Int[Array, ""], Float[Array, " modes"]]:
    """A free slot, and a polaron of its level that crosses over to another below a random node.

    A wild candidate also takes a random amplitude and, bath by bath, a random kick. Those reach
    what nodes cannot: few modes, and operators that do not commute.
    """
    hamiltonian, levels = space.hamiltonian, space.levels
    omega = hamiltonian.frequencies
    level = _pick(room * 1.0, draws[0])
    slot = jnp.argmax(~point.active & (levels == level))
    chances = jnp.where(point.active, jnp.abs(point.weights) + 1e-100, 0.0)
    parent = point.position[_pick(chances * (levels == level), draws[1])]
    if space.parity is not None and levels[-1] == 0:
        partner = parent * space.parity.signs
    else:
        others = unfold(space.terms(point.position)).displacements
        elsewhere = np.arange(len(others)) // space.n_polarons != level
        partner = others[_pick(jnp.resize(chances**2, (len(others),)) * elsewhere, draws[2])]

    low = jnp.log(jnp.clip(3e-3 * jnp.abs(point.energy), jnp.min(omega) / 3, jnp.max(omega) / 30))
    nodes = jnp.exp(low + (jnp.log(2 * jnp.max(omega)) - low) * draws[3:5])
    crossing = (1 - node_factors(omega, nodes * jnp.stack([1.0, two_nodes]))) / 2

    sizes = jnp.max(jnp.abs(hamiltonian.operators), axis=(1, 2))
    kick = hamiltonian.per_mode(sizes * 8 * (draws[8:] - 0.5) ** 3) * hamiltonian.bare
    kick *= 3 * draws[6] * omega / (omega + nodes[1])
    amplitude = jnp.where(wild, 3 * draws[5] - 1, 1.0)
    return slot, parent + amplitude * crossing * (partner - parent) + jnp.where(wild, kick, 0.0)


def _gains(space: Space, point: Point, new: Expansion) -> Float[Array, " candidates"]:
    """What each new term would gain by its weight alone, without an eigenproblem for each.

    In the basis of `diagonalise`, a new term borders the diagonal matrix μ with one row. The top
    root of that matrix's secular equation is estimated by two rounds of a two-level formula.
    """
    mu, basis = diagonalise(*space.pencil(point.parts, point.active), point.active, space.floor)
    energies, overlap = space.parts(new, space.terms(point.position)).sum(axis=1) * point.active

    def own(displacements: Array, vector: Array) -> Float[Array, "2"]:
        term = space.terms(displacements[None], vector[None])
        return space.parts(term, term).sum(axis=(1, 2, 3))

    own_energy, own_overlap = jax.vmap(own)(new.displacements, new.vectors).T
    inside, shared = (energies - space.floor * overlap) @ basis, overlap @ basis
    length = own_energy - space.floor * own_overlap
    outside = length - jnp.sum(inside**2, axis=1)
    corner = (own_overlap + jnp.sum(inside * (mu * inside - 2 * shared), axis=1)) / outside
    border = (shared - mu * inside)[:, :-1] ** 2 / outside[:, None]
    residual = jnp.sum((energies - point.energy * overlap) * point.weights, axis=1)
    coupling = mu[-1] ** 3 * residual**2 / outside

    def rise(gap: Array) -> Array:
        root = jnp.sqrt(gap**2 + 4 * coupling)
        return jnp.where(gap > 0, 2 * coupling / (gap + root), (root - gap) / 2)

    top = mu[-1] + rise(mu[-1] - corner)
    change = rise(mu[-1] - corner - jnp.sum(border / (top[:, None] - mu[:-1]), axis=1))
    gains = change / (mu[-1] * (mu[-1] + change))
    return jnp.where((outside > 1e-7 * length) & (gains > 0), gains, 0.0)
