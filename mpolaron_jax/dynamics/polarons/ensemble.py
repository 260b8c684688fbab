"""Pure states that evolve side by side, and what is measured on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion, system_density_matrix
from ...variational.energy import ShiftedHamiltonian, rayleigh_quotient
from .equations import Accuracy, Equation, Terms
from .stepping import Path, integrate


class Members(NamedTuple):
    """The states D(offset) Σ_n |v_n⟩|f_n⟩ of a mixture, and their probabilities."""

    vectors: Complex[Array, "*members terms levels"]
    displacements: Complex[Array, "*members terms modes"]
    offsets: Complex[Array, "*members modes"]
    weights: Float[Array, "*members"]


class Launch(NamedTuple):
    """All that a run needs. `times` count from its start."""

    equation: Equation
    members: Members
    times: Float[Array, " times"]
    accuracy: Accuracy


class Averages(NamedTuple):
    """What is summed over the members, on the modes that are evolved."""

    energy: Float[Array, "*times"]
    occupations: Float[Array, "*times modes"]
    displacements: Complex[Array, "*times modes"]
    residual: Float[Array, "*times"]


class Outcome(NamedTuple):
    """The averages, and for each member the rest. Its density matrix includes its weight."""

    averages: Averages
    density_matrices: Complex[Array, "*members times levels levels"]
    final: Members
    reached: Int[Array, "*members"]
    n_steps: Int[Array, "*members"]
    obstacles: Any = None  # to a derivative, as far as taking one has shown them


def run(launch: Launch, max_steps: int) -> Outcome:
    """Evolve and measure every member."""

    def one(member: Members) -> tuple[Averages, Any]:
        equation, start = begin(launch.equation, member)
        path = integrate(equation, launch.accuracy, start, launch.times, max_steps)
        outcome = conclude(equation, member, launch.times, path)
        return outcome[0], outcome[1:-1]

    averages, rest = over_members(one, launch.members)
    return Outcome(averages, *rest)


def over_members(function: Callable[[Any], tuple[Any, Any]], members: Any) -> tuple[Any, Any]:
    """The sum of the function's first values, and the stack of its second ones."""
    size = len(jax.tree.leaves(members)[0])
    first = jax.tree.map(lambda x: x[0], members)
    if size == 1:
        total, rest = function(first)
        return total, jax.tree.map(lambda x: x[None], rest)

    def add(total: Any, member: Any) -> tuple[Any, Any]:
        part, rest = function(member)
        return jax.tree.map(jnp.add, total, part), rest

    function = jax.jit(function)  # so that it is traced once
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, first)[0])
    return jax.lax.scan(add, zeros, members)


def begin(equation: Equation, member: Members) -> tuple[Equation, Terms]:
    equation = eqx.tree_at(lambda e: e.offset, equation, member.offsets)
    return equation, Terms(member.vectors, member.displacements, jnp.zeros(()), jnp.zeros(()))


def conclude(equation: Equation, member: Members, times: Array, path: Path) -> Outcome:
    """One member's share of the outcome."""
    measured = jax.lax.map(lambda row: _measure(equation, *row), (times, path.terms))
    averages, rho = jax.tree.map(lambda x: member.weights * x, measured)
    phases = jnp.exp(-1j * equation.frequencies * times[-1])
    vectors, displacements = path.terms.vectors[-1], path.terms.displacements[-1]
    final = Members(vectors, displacements * phases, member.offsets * phases, member.weights)
    return Outcome(averages, rho, final, path.reached, path.n_steps)


def _measure(equation: Equation, time: Array, terms: Terms) -> tuple[Averages, Array]:
    omega, g, operators = equation.frequencies, equation.couplings, equation.operators
    phases = jnp.exp(-1j * omega * time)
    v, f, offset = terms.vectors, terms.displacements * phases, equation.offset * phases
    state = Expansion(jnp.ones(len(v)), f, v)
    rho = system_density_matrix(state)

    pairs = overlaps(f, f) * (v.conj() @ v.T)
    annihilated = pairs @ f / pairs.sum().real
    means = annihilated.sum(axis=0)
    shifted = (offset.conj() * (2 * means + offset)).real
    occupations = jnp.sum((f.conj() * annihilated).real, axis=0) + shifted

    fields = 2 * equation.in_bath @ (g * offset.real)
    system = equation.system_at(time) - jnp.tensordot(fields, operators, 1)
    system -= jnp.tensordot(equation.in_bath @ (g**2 / omega), operators @ operators, 1)
    hamiltonian = ShiftedHamiltonian(
        system, operators, omega, g / omega, jnp.zeros(()), equation.bath_sizes
    )
    energy = rayleigh_quotient(hamiltonian, state) + omega @ shifted
    return Averages(energy, occupations, means + offset, terms.residual), rho
