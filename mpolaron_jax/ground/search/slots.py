"""From a model to the slots that the optimisers fill, and from a state to the slots and back."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Ansatz, Expansion, Parity
from ...ansatz.polarons import BiasedMultiPolaron, MultiPolaron
from ...models.discrete import DiscreteModel
from ...models.matrices import SIGMA_X
from ...numerics.pencil import Mask
from ...variational.energy import ShiftedHamiltonian, complete_square, matrix_elements
from ...variational.space import Displacements, Space

# Round-off, in a commutator of unit operators, in a component of a unit vector, and in the overlap
# of equal polarons.
_COMMUTING, _ABSENT, _SAME = 1e-9, 1e-9, 1e-12


class Frame(NamedTuple):
    """The system's states that carry polarons. With a parity, their mirror images are implied."""

    levels: Inexact[Array, "kept levels"]
    mirror: Float[Array, "levels levels"] | None = None
    signs: Float[Array, " baths"] | None = None  # under the parity; None if every bath is odd


def hamiltonian_of(model: DiscreteModel) -> ShiftedHamiltonian:
    """The Hamiltonian, for use with the vectors of `choose_frames` alone."""
    return dataclasses.replace(complete_square(model), aligned=model.symmetry.one_spin)


def choose_frames(model: DiscreteModel, hamiltonian: ShiftedHamiltonian) -> list[Frame]:
    """The basis of the coupling operators, once for each sector that may hold the ground state."""
    symmetry = model.symmetry
    if symmetry.one_spin:
        return [Frame(jnp.eye(2)[:1], s * SIGMA_X) for s in symmetry.sectors] or [Frame(jnp.eye(2))]
    operators = hamiltonian.operators
    strengths = model.reorganisation_energies
    if symmetry.parity is None:
        return [Frame(jnp.linalg.eigh(_commuting_blend(operators, strengths))[1].T)]

    # The odd operators pair even states a with odd ones b, into mirror images (a ± b)/√2.
    mirror = np.array(symmetry.parity)
    odd = jnp.sum(mirror @ operators @ mirror * operators.conj(), axis=(1, 2)).real < 0
    values, vectors = np.linalg.eigh(mirror)
    more, fewer = sorted(
        (vectors[:, values > 0], vectors[:, values < 0]), key=lambda v: -v.shape[1]
    )
    levels = jnp.asarray(more.T, operators.dtype)
    if fewer.size:
        blend = _commuting_blend(operators * odd[:, None, None], strengths)
        left, _, right = jnp.linalg.svd(more.T @ blend @ fewer)
        levels = left.T @ levels
        levels = levels.at[: len(right)].add(right.conj() @ fewer.T)
        levels /= jnp.linalg.norm(levels, axis=1, keepdims=True)
    return [Frame(levels, jnp.asarray(u), jnp.where(odd, -1.0, 1.0)) for u in (mirror, -mirror)]


def _commuting_blend(
    operators: Inexact[Array, "baths levels levels"], strengths: Float[Array, " baths"]
) -> Inexact[Array, "levels levels"]:
    """A generic sum of the strongest operator and of those others that commute with it."""
    sizes = jnp.linalg.norm(operators, axis=(1, 2))
    units = operators / jnp.where(sizes > 0, sizes, 1.0)[:, None, None]
    # Unrelated factors, so that no two joint eigenvalues meet by accident.
    units *= np.sqrt(np.pi + np.arange(len(units)))[:, None, None]

    def include(blend: Array, unit: Array) -> tuple[Array, None]:
        commutes = jnp.linalg.norm(blend @ unit - unit @ blend) < _COMMUTING
        return blend + commutes * unit, None

    return jax.lax.scan(include, 0 * units[0], units[jnp.argsort(-strengths * sizes**2)])[0]


def make_space(hamiltonian: ShiftedHamiltonian, frame: Frame, n_polarons: int) -> Space:
    """Only the Hamiltonian carries a derivative into the space."""
    fixed, levels = jax.lax.stop_gradient((hamiltonian, frame.levels))
    bare = Expansion(jnp.ones(len(levels)), fixed.bare_polarons(levels), levels)
    classical = jnp.diagonal(matrix_elements(fixed, bare, bare)[0]).real
    zero = jnp.min(classical)
    change = -zero * np.eye(levels.shape[1])
    system = fixed.system + change
    size = jnp.max(jnp.abs(system))
    parity = None
    if frame.mirror is not None:
        parity = Parity(frame.mirror, -1.0 if frame.signs is None else fixed.per_mode(frame.signs))
    lowest = jnp.minimum(jnp.linalg.eigvalsh(system)[0], 0.0)
    # The small terms keep the floor under the energy, beyond round-off, where nothing tunnels.
    floor = 2 * lowest - 1e-14 * size - 1e-30 * fixed.shift - 1e-80 * jnp.max(fixed.frequencies)
    moved = dataclasses.replace(hamiltonian, system=hamiltonian.system + change)
    return Space(moved, jnp.repeat(levels, n_polarons, axis=0), parity, zero, floor, n_polarons)


def fill_slots(space: Space, state: Expansion, most: Array | int) -> tuple[Displacements, Mask]:
    """For each level, the `most` heaviest distinct terms of an unfolded state that lie in it."""
    n = space.n_polarons
    same = jnp.abs(overlaps(state.displacements, state.displacements)) > 1 - _SAME

    def fill(level: Array, bare: Array) -> tuple[Array, Array]:
        part = jnp.abs(state.vectors @ level.conj())
        sizes = jnp.where(part > _ABSENT, part * jnp.abs(state.weights), 0.0)
        order = jnp.argsort(-sizes)
        repeated = jnp.tril(same[order][:, order], -1).any(axis=1)
        sizes = jnp.pad(jnp.where(repeated, 0.0, sizes[order]), (0, n))
        chosen = jnp.argsort(-sizes)[:n]
        active = (sizes[chosen] > 0) & (np.arange(n) < most)
        displacements = state.displacements[jnp.pad(order, (0, n))[chosen]]
        displacements = displacements if jnp.iscomplexobj(bare) else displacements.real
        return jnp.where(active[:, None], displacements, bare), active.at[0].set(True)

    displacements, active = jax.vmap(fill)(space.vectors[::n], space.bare_polarons[::n])
    return displacements.reshape(len(space.vectors), -1), active.ravel()


def as_ansatz(model: DiscreteModel, state: Expansion) -> Ansatz:
    """A filled space in the paper's form, if the model is the paper's."""
    if not model.symmetry.one_spin:
        return state
    if state.parity is not None:
        return MultiPolaron(
            state.weights, state.displacements, state.parity.system[0, 1], anchor=state.anchor
        )
    weights = state.weights.reshape(2, -1) * np.array([[1.0], [-1.0]])
    return BiasedMultiPolaron(
        weights, state.displacements.reshape(*weights.shape, -1), anchor=state.anchor
    )
