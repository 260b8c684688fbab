"""Real-time evolution of any model with a few modes, in a truncated Fock space."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.special
from jaxtyping import Complex, Float

from .._support.checks import count, non_negative, numbers, positive, real
from ..models.base import Model, checked_model
from ..models.discrete import discretise
from ..models.matrices import SIGMA_X, SIGMA_Y, SIGMA_Z, hermitian_matrix, square_matrix
from ._common import annihilator, require_concrete, require_memory
from .diagonalisation import Diagonalisation, checked_sizes, fock_hamiltonian

_RAREST = 1e-8  # the least probability of a state of a mixture that is evolved
_ROUND_OFF = 1e-10  # in a user's density matrix or operator, relative to its largest entry
_TOLERANCES = {"rtol": 1e-10, "atol": 1e-11}  # of a step, far under any error that is checked


@dataclasses.dataclass(frozen=True, eq=False)
class Propagation:
    """A run in a truncated Fock space. The attributes mean what those of an `mp.Evolution` do.

    Attributes:
        truncation: the largest probability, at any time, that a mode is in its highest Fock state.
    """

    times: Float[np.ndarray, " times"] = dataclasses.field(repr=False)
    density_matrix: Complex[np.ndarray, "times levels levels"] = dataclasses.field(repr=False)
    energy: Float[np.ndarray, " times"] = dataclasses.field(repr=False)
    occupations: Float[np.ndarray, "times modes"] = dataclasses.field(repr=False)
    displacements: Complex[np.ndarray, "times modes"] = dataclasses.field(repr=False)
    truncation: float

    def expect(self, operator: Any) -> Float[np.ndarray, " times"]:
        """The average of a Hermitian operator of the system at each time."""
        matrix = np.asarray(hermitian_matrix("operator", operator, self.density_matrix.shape[-1]))
        return np.sum(self.density_matrix * matrix.T, axis=(1, 2)).real

    @property
    def sigma_x(self) -> Float[np.ndarray, " times"]:
        return self.expect(SIGMA_X)

    @property
    def sigma_y(self) -> Float[np.ndarray, " times"]:
        return self.expect(SIGMA_Y)

    @property
    def sigma_z(self) -> Float[np.ndarray, " times"]:
        return self.expect(SIGMA_Z)


def propagate(
    model: Model,
    initial: Any,
    times: Any,
    *,
    n_bosons: int | Sequence[int] = 12,
    temperature: Any = 0.0,
    drive: Sequence[tuple[Any, Callable[[float], Any]]] = (),
    displacement: Any = None,
    max_step: Any = None,
) -> Propagation:
    """Integrate Schrödinger's equation for a model with a few modes.

    Args:
        model: a `SpinBoson` or a `SystemBath`.
        initial: the state at `times[0]`. A vector or density matrix of the system, times the
            modes' Gibbs state; or what `diagonalise` returns, whose Fock states are then kept.
        times: rising times.
        n_bosons: the number of Fock states, for all modes or for each.
        temperature: k_B T of the modes.
        drive: pairs (operator, function of time), as for `mp.evolve`.
        displacement: a coherent displacement for each mode.
        max_step: the integrator's longest step. Give the width of a pulse that is short.

    Returns:
        An object with `times`, `density_matrix`, `energy`, `occupations`, `displacements`,
        `expect(operator)` and the spin averages, as in an `mp.Evolution`. Its `truncation` is the
        largest probability, at any time, of a mode's highest Fock state.

    >>> spin = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [0.0]))
    >>> round(float(mp.exact.propagate(spin, [1, 0], [0.0, np.pi / 3]).sigma_z[-1]), 7)
    0.5
    """
    require_concrete((checked_model(model), initial, times, temperature, displacement))
    times = np.asarray(real("times", times, ndim=1))
    if len(times) < 2 or np.any(np.diff(times) <= 0):
        raise ValueError("times must increase, and start with the time of the initial state.")
    temperature = float(non_negative("temperature", temperature))
    longest = np.inf if max_step is None else float(positive("max_step", max_step))
    discrete, n_levels = discretise(model), model.n_levels
    omega, g = np.asarray(discrete.modes.frequencies), np.asarray(discrete.modes.couplings)
    if isinstance(initial, Diagonalisation):
        if temperature or (len(initial.vector), initial.vector.ndim) != (n_levels, len(omega) + 1):
            raise ValueError("initial must have the model's levels and modes, and no temperature.")
        n_bosons = initial.vector.shape[1:]
    sizes = checked_sizes(n_bosons, discrete, width=16)
    occupied = [_gibbs(w, temperature, size) for w, size in zip(omega, sizes, strict=True)]
    if isinstance(initial, Diagonalisation):
        states = initial.vector[..., None] + 0j
    else:
        states = _product_states(initial, n_levels, occupied)
    if displacement is not None:
        shifts = np.asarray(numbers("displacement", displacement, ndim=1))
        count("The number of displacements", len(shifts), len(omega), least=len(omega))
        for k, shift in enumerate(shifts):
            b = annihilator(sizes[k])
            states = _on_mode(scipy.linalg.expm(shift * b.T - np.conj(shift) * b), k, states)

    operators = np.asarray(model.operators)[discrete.bath_of_mode]
    static = fock_hamiltonian(np.asarray(model.hamiltonian), operators, omega, g, sizes)
    driven = _drive(drive, n_levels)

    def apply(time: float, psi: np.ndarray) -> np.ndarray:
        """H ψ, for the states of the mixture side by side."""
        moved = (static @ psi.reshape(static.shape[0], -1)).reshape(psi.shape)
        return moved + (driven(time) @ psi.reshape(n_levels, -1)).reshape(psi.shape)

    visited = _integrate(apply, states, times, longest)
    rows = [_measure(psi, apply(t, psi)) for t, psi in zip(times, visited, strict=True)]
    rho, energy, occupations, displacements, edge = map(np.array, zip(*rows, strict=True))
    thermal = sum(w * (p @ np.arange(len(p))) for w, p in zip(omega, occupied, strict=True))
    return Propagation(times, rho, energy - thermal, occupations, displacements, float(edge.max()))


def _gibbs(omega: float, temperature: float, size: int) -> Float[np.ndarray, " bosons"]:
    if temperature == 0:
        return np.eye(size)[0]
    return scipy.special.softmax(-omega * np.arange(size) / temperature)


def _product_states(initial: Any, n_levels: int, occupied: list[np.ndarray]) -> np.ndarray:
    """Along the last axis, the states of the mixture times the roots of their probabilities."""
    given = initial.full() if hasattr(initial, "full") else initial
    array = np.asarray(numbers("initial", given, ndim=None))
    rho = np.outer(array, array.conj()) if array.size == n_levels else array
    values, vectors = np.linalg.eigh(hermitian_matrix("initial", rho, n_levels))
    if not values[-1] > 0 or values[0] < -_ROUND_OFF * values[-1]:
        raise ValueError("initial has norm zero or a negative eigenvalue, and so is no state.")
    weights = functools.reduce(np.multiply.outer, occupied, values / values.sum())
    kept = np.flatnonzero(weights > _RAREST)
    require_memory(
        400 * weights.size * len(kept),
        f"A mixture of {len(kept):,} states",
        "lower the temperature or n_bosons",
    )
    states = np.zeros((weights.size, len(kept)), complex)
    states[kept, np.arange(len(kept))] = np.sqrt(weights.flat[kept] / weights.flat[kept].sum())
    return np.tensordot(vectors, states.reshape(*weights.shape, -1), axes=1)


def _drive(drive: Any, n_levels: int) -> Callable[[float], np.ndarray]:
    pairs = [
        (np.asarray(square_matrix(f"drive[{i}][0]", matrix, n_levels)), function)
        for i, (matrix, function) in enumerate(drive or ())
    ]

    def total(time: float) -> np.ndarray:
        terms = [complex(function(time)) * matrix for matrix, function in pairs]
        matrix = sum(terms, np.zeros((n_levels, n_levels)))
        if (
            not np.abs(matrix - matrix.conj().T).max()
            <= _ROUND_OFF * np.abs([matrix, *terms]).max()
        ):
            raise ValueError(f"drive is not Hermitian, or not finite, at t = {time:.6g}.")
        return matrix

    return total


def _integrate(
    apply: Callable[[float, np.ndarray], np.ndarray],
    states: np.ndarray,
    times: np.ndarray,
    max_step: float,
) -> Iterator[np.ndarray]:
    yield states
    for start, end in zip(times[:-1], times[1:], strict=True):
        solver = scipy.integrate.DOP853(
            lambda t, y: -1j * apply(t, y),
            start,
            states.ravel(),
            end,
            max_step=max_step,
            **_TOLERANCES,
        )
        while solver.status == "running":
            solver.step()
        if solver.status == "failed":
            raise RuntimeError(f"The integration stalled at t = {solver.t:.6g}: check the drive.")
        yield (states := solver.y.reshape(states.shape))


def _on_mode(matrix: np.ndarray, k: int, psi: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, psi, axes=(1, k + 1)), 0, k + 1)


def _measure(psi: np.ndarray, h_psi: np.ndarray) -> tuple[Any, ...]:
    rows = psi.reshape(len(psi), -1)
    lowered = [_on_mode(annihilator(size), k, psi) for k, size in enumerate(psi.shape[1:-1])]
    return (
        rows @ rows.conj().T,
        np.vdot(psi, h_psi).real,
        [np.vdot(x, x).real for x in lowered],
        [np.vdot(psi, x) for x in lowered],
        max(np.sum(abs(psi.take(-1, axis)) ** 2) for axis in range(1, psi.ndim - 1)),
    )
