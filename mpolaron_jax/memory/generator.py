"""The generator G = 1 ⊗ 𝓛_S + A0 ⊗ 1 + Σ Ax ⊗ (−i[L, ·]) + Ay ⊗ {L, ·}.

It acts on a row of the system's entries for each state of the memory. Row 0 is the reduced density
matrix. G is applied term by term, and is formed only if it is small.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Inexact, Int

from .._support.arrays import Array, namespace, numpy_or_compiled
from .._support.checks import is_traced
from .couplings import Coupling
from .products import Environment
from .superoperators import all_entries, anticommutator, commutator, dissipator

State = Inexact[Array, "products entries"]

_SPARSE_SHARE = (
    0.03  # of its entries, under which a large matrix is faster to apply as a sparse one
)


class Contact(NamedTuple):
    """The maps of the system that go with one bath's Ax and Ay, transposed and side by side."""

    entries: Int[Array, " touched"] | None  # those on which they act, if that is not all
    maps: Inexact[Array, "touched terms*touched"]


class Generator(NamedTuple):
    system: Inexact[Array, "entries entries"]
    contacts: tuple[Contact, ...]
    environment: Environment

    @property
    def shape(self) -> tuple[int, int]:
        """That of a state."""
        return self.environment.drift.shape[0], len(self.system)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def dense(self, xp: Any) -> Inexact[Array, "size size"]:
        (products, entries), one = self.shape, np.eye(self.shape[1])
        left = [np.eye(products)[..., None], self.environment.drift.dense(xp)[..., None]]
        right = [self.system[None], one[None]]
        for contact, matrix in zip(self.contacts, self.environment.coupled, strict=True):
            left.append(matrix.dense(xp).reshape(products, products, -1))
            right.append(_on_all_entries(xp, contact, entries))
        total = xp.tensordot(xp.concatenate(left, axis=2), xp.concatenate(right), 1)
        return total.swapaxes(1, 2).reshape(self.size, self.size)

    def readers(self, xp: Any) -> list[Float[Array, "products terms"]]:
        """The rows of each bath's matrices that lead to the density matrix."""
        return [x.first_row(xp).reshape(self.shape[0], -1) for x in self.environment.coupled]

    def norm(self, xp: Any) -> Float[Array, ""]:
        """About the largest rate in G."""
        drift = self.environment.drift.values
        return xp.abs(self.system).sum(0).max() + xp.abs(drift).max(initial=0.0) + 1e-100

    def product_state(self, row: Inexact[Array, " entries"]) -> State:
        """With the baths in their Gibbs states."""
        return np.eye(self.shape[0], 1) * row

    def operations(self) -> float:
        """The multiplications in one application."""
        count = (self.size + len(self.environment.drift.values)) * self.shape[1]
        for contact, matrix in zip(self.contacts, self.environment.coupled, strict=True):
            count += self.shape[0] * contact.maps.size + len(matrix.values) * len(contact.maps)
        return count


class Action:
    """G, with each matrix in the form in which it is quickest to apply."""

    def __init__(self, xp: Any, generator: Generator):
        self.xp, self.contacts = xp, generator.contacts
        self.system = _fastest(xp, generator.system.T)
        self.drift = generator.environment.drift.fastest(xp)
        self.coupled = [matrix.fastest(xp) for matrix in generator.environment.coupled]
        self.maps = [_fastest(xp, contact.maps) for contact in self.contacts]
        self.readers, self.operations = generator.readers(xp), generator.operations()

    def __call__(self, state: State) -> State:
        total = state @ self.system + self.drift @ state
        for (entries, _), maps, matrix in zip(self.contacts, self.maps, self.coupled, strict=True):
            touched = state if entries is None else state[:, entries]
            change = matrix @ (touched @ maps).reshape(-1, touched.shape[1])
            total = _add(self.xp, total, entries, change)
        return total

    def transposed(self, state: State) -> State:
        total = state @ self.system.T + self.drift.T @ state
        for (entries, _), maps, matrix in zip(self.contacts, self.maps, self.coupled, strict=True):
            touched = state if entries is None else state[:, entries]
            change = (matrix.T @ touched).reshape(len(state), -1) @ maps.T
            total = _add(self.xp, total, entries, change)
        return total

    def observe(self, state: Any) -> Inexact[Array, "*batch 1+baths entries"]:
        """The density matrix, and each bath's share in its rate of change."""
        rows = [state[..., 0, :]]
        for (entries, maps), reader in zip(self.contacts, self.readers, strict=True):
            read = reader.T @ (state if entries is None else state[..., entries])
            n = len(maps)
            stacked = maps.reshape(n, -1, n).swapaxes(0, 1).reshape(-1, n)
            change = read.reshape(*read.shape[:-2], -1) @ stacked
            rows.append(_add(self.xp, self.xp.zeros_like(rows[0]), entries, change))
        return self.xp.stack(rows, axis=-2)


def _add(xp: Any, total: Any, entries: Any, change: Any) -> Any:
    if entries is None:
        return total + change
    if xp is not np:
        return total.at[..., entries].add(change, unique_indices=True)
    total[..., entries] += change
    return total


def _fastest(xp: Any, matrix: Any) -> Any:
    sparse = xp is np and len(matrix) > 100 and np.mean(matrix != 0) < _SPARSE_SHARE
    return scipy.sparse.csc_array(matrix) if sparse else matrix


def _on_all_entries(xp: Any, contact: Contact, entries: int) -> Any:
    n = len(contact.maps)
    maps = contact.maps.reshape(n, -1, n).transpose(1, 2, 0)
    if contact.entries is None:
        return maps
    chosen = xp.eye(entries)[contact.entries]
    return chosen.T @ maps @ chosen


@numpy_or_compiled
def liouvillian(
    xp: Any, hamiltonian: Any, jumps: Any, rates: Any
) -> Float[Array, "entries entries"]:
    """𝓛_S, with its Lindblad terms."""
    entries = all_entries(len(hamiltonian))
    terms = (rate * dissipator(jump, entries) for jump, rate in zip(jumps, rates, strict=True))
    return sum(terms, commutator(hamiltonian, entries))


def contacts_of(couplings: tuple[Coupling, ...]) -> tuple[Contact, ...]:
    """For the density matrix. A site's projector touches only one row and one column of it."""
    contacts = []
    for operators in (coupling.operators for coupling in couplings):
        (rows, columns), chosen = all_entries(operators.shape[1]), None
        if not is_traced(operators):
            support = (operators != 0).any(axis=(0, 1)) | ~operators.any()
            touched = support[rows] | support[columns]
            if touched.mean() < 0.5:
                chosen, rows, columns = np.flatnonzero(touched), rows[touched], columns[touched]
        contacts.append(Contact(chosen, _maps(operators, (rows, columns))))
    return tuple(contacts)


@numpy_or_compiled
def _maps(xp: Any, operators: Any, entries: Any) -> Any:
    kinds = commutator, anticommutator
    return xp.hstack([kind(operator, entries).T for kind in kinds for operator in operators])


def ket_contacts_of(couplings: tuple[Coupling, ...]) -> tuple[Contact, ...]:
    """For the coherences with a further level, which couples to no bath."""
    return tuple(
        Contact(None, namespace(x).hstack([*(-1j * x.swapaxes(1, 2)), *x.swapaxes(1, 2)]))
        for x, _, _ in couplings
    )
