"""An open system as the arrays that its equation of motion needs."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact

from .._support.arrays import Array, held, namespace, on_host
from .._support.checks import is_traced
from ..baths.parts import Parts, split
from ..models.base import Model
from ..models.matrices import agree
from ..models.open_system import OpenSystem

# How C₋ enters the correlation function between two channels. C₊ enters with the conjugate.
MIXING = np.array([[1, -1j], [1j, 1]])


class Coupling(NamedTuple):
    """One bath, with the Hermitian operator of each of its channels.

    A rotating-wave coupling has two: A b† + A† b = L₁ (b + b†) + L₂ i(b − b†).
    """

    operators: Inexact[Array, "channels levels levels"]
    parts: Parts
    temperature: Float[Array, ""]


def couplings_of(system: OpenSystem) -> tuple[Coupling, ...]:
    """Whatever is not traced is a NumPy array."""
    with jax.ensure_compile_time_eval():
        own = on_host(system.model.operators) if isinstance(system.model, Model) else ()
        parts = [on_host(split(bath)) for bath in system.baths]
    operators = [operator[None] for operator in own]
    for a in (on_host(pair[0]) for pair in system.rotating):
        operators.append(namespace(a).stack([a + a.conj().T, 1j * (a - a.conj().T)]) / 2)
    given = on_host(system.temperature)
    temperatures = list(given) if given.ndim else [given] * len(parts)
    return tuple(map(Coupling, operators, parts, temperatures))


def hamiltonian_of(system: OpenSystem) -> Inexact[Array, "levels levels"]:
    with jax.ensure_compile_time_eval():
        return on_host(system.hamiltonian)


def jumps_of(system: OpenSystem) -> tuple[Complex[Array, "jumps levels levels"], Any]:
    """The operators, and their constant rates. A rate that depends on time counts as 0."""
    operators = [on_host(operator) + 0j for operator, _ in system.jumps]
    rates = [0.0 if callable(rate) else on_host(rate) for _, rate in system.jumps]
    shape = len(operators), system.n_levels, system.n_levels
    stacked = namespace(operators).asarray(operators, complex).reshape(shape)
    return stacked, namespace(rates).asarray(rates, float)


def is_valid(system: OpenSystem) -> Bool[Array, ""]:
    """The constructors' checks, for values that were traced there."""
    if not is_traced(system):
        return np.True_
    known = held(system)
    xp = namespace(known)
    hamiltonian = held(hamiltonian_of(system))
    checks = [xp.isfinite(leaf) for leaf in jax.tree.leaves(known)]
    checks += [agree(hamiltonian, hamiltonian.conj().T), known.temperature >= 0]
    checks += [jumps_of(known)[1] >= 0]
    checks += [agree(x, x.swapaxes(1, 2).conj()) for x, _, _ in held(couplings_of(system))]
    with jax.ensure_compile_time_eval():
        checks += [on_host(bath.is_valid()) for bath in known.baths]
    return xp.stack([xp.all(check) for check in checks]).all()
