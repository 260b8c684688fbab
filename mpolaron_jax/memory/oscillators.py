"""One damped oscillator as a memory, in either of two bases.

The hierarchy of its moments (HEOM) needs few states at any temperature if the coupling is weak
beside the damping. Otherwise it converges slowly or not at all, and the entries of the oscillator's
density matrix in Fock space take its place.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._support.arrays import held, numpy_or_compiled
from .._support.checks import is_traced
from ..baths.lineshape import occupation
from .couplings import MIXING
from .peaks import Peaks
from .projection import Memory
from .superoperators import anticommutator, commutator, dissipator

MAX_STATES = 1600  # of one oscillator, whose matrices are dense
_QUANTA = 64  # the candidates for its states have fewer than this
_USUAL = 0.2, 0.3, 0.3  # the bosons, shift and noise that are assumed for a traced oscillator
_LEAST, _MOST = 0.02, 0.9  # one more quantum lowers a state's weight by a factor within these

# The phase that an oscillator's polaron shift gives the system over its lifetime, from which Fock
# space converges faster than the moments do. A warm damped one has too many levels for that.
_FOCK_UNDAMPED, _FOCK_DAMPED = 2.0, 7.0


class States(NamedTuple):
    """The states of an oscillator, by falling weight.

    Each has two numbers: its order in the position and in the momentum, or its ket and its bra.
    """

    quanta: Int[np.ndarray, "2 states"]
    weights: Float[np.ndarray, " states"]
    fock: bool

    def first(self, count: int) -> "States":
        return States(self.quanta[:, :count], self.weights[:count], self.fock)


def states_of(peak: Peaks, temperature: Any, levels: Any, duration: Any, undamped: bool) -> States:
    """Choose a basis for one peak, and rank its states."""
    if is_traced((peak, temperature, levels)):
        return _ranked(*_USUAL, undamped)
    pole, strength = peak.poles[0], abs(peak.weights[0]) * np.ptp(levels) ** 2
    bosons = occupation(np, pole.real, temperature)
    duration = np.inf if is_traced(duration) else duration
    lifetime = min(duration, 1 / max(-pole.imag, 1e-30 * pole.real))
    shift = strength * min(1 / pole.real, lifetime) ** 2  # the Huang-Rhys factor, in a long run
    noise, phase = shift * (2 * bosons + 1), shift * max(pole.real * lifetime, 4.0)
    if undamped or lifetime == duration:
        return _ranked(bosons, shift, noise, phase * (2 * bosons + 1) > _FOCK_UNDAMPED)
    return _ranked(bosons, shift, noise, phase > _FOCK_DAMPED and bosons < 1)


def moments_of(peak: Peaks, temperature: Any, levels: Any) -> States:
    """The states of the hierarchy, whatever the coupling."""
    if is_traced((peak, temperature, levels)):
        return _ranked(*_USUAL, False)
    frequency = peak.poles[0].real
    shift = abs(peak.weights[0]) * (np.ptp(levels) / frequency) ** 2
    return _ranked(0.0, shift, shift * (2 * occupation(np, frequency, temperature) + 1), False)


def _ranked(bosons: float, shift: float, noise: float, fock: bool) -> States:
    quanta, steps = np.indices((_QUANTA, _QUANTA)).reshape(2, -1), np.arange(1, _QUANTA)
    if fock:
        ratios = np.clip(bosons / (bosons + 1) + 4 * shift / steps, _LEAST, _MOST)
        levels = np.sqrt(np.append(1.0, np.cumprod(ratios)))
        band = np.clip(2 * np.sqrt(shift * (2 * bosons + 1)), 0.3, 1.0)
        weights = levels[quanta].prod(0) * band ** abs(quanta[0] - quanta[1])
    else:
        orders = np.append(1.0, np.cumprod(np.clip(2 * noise / steps, _LEAST, _MOST)))
        weights = np.append(orders, np.zeros(_QUANTA))[quanta.sum(0)]
    best = np.argsort(-weights, kind="stable")[:MAX_STATES]
    return States(quanta[:, best], weights[best], bool(fock))


def oscillator_memory(peak: Peaks, temperature: Any, states: States, channels: int) -> Memory:
    return _memory(
        peak, temperature, states.quanta, int(states.quanta.max()) + 1, states.fock, channels
    )


def pattern(states: States) -> np.ndarray:
    """Where the matrices of such an oscillator can differ from 0."""
    generic = Peaks(np.array([1 - 0.3j]), np.array([1 + 0.7j]))
    a0, ax, ay = oscillator_memory(generic, np.ones(()), states, 2)
    return (a0 != 0) | (ax != 0).any(0) | (ay != 0).any(0)


@numpy_or_compiled
def _memory(
    xp: Any, peak: Peaks, temperature: Any, quanta: Any, n: int, fock: bool, channels: int
) -> Memory:
    """Any amplitudes of C₋ and C₊ follow from reading the two quadratures, and displacing them."""
    frequency, width = peak.poles[0].real, -2 * peak.poles[0].imag
    emitted, absorbed = peak.amplitudes(xp, temperature)[:, 0]
    lower = xp.asarray(np.diag(np.sqrt(np.arange(1.0, n)), 1))
    if fock:
        bosons = held(occupation(xp, frequency, temperature))
        a0, read, displace = _in_fock_space(xp, lower, quanta, frequency, width, bosons)
        variance, unit = bosons + 0.5, held(2 * abs(peak.weights[0]))
    else:
        a0, read, displace = _in_hierarchy(xp, lower, quanta, frequency, width)
        variance, unit = 0.0, held(abs(emitted) + abs(absorbed))
    unit = xp.sqrt(unit + held(1e-15 * frequency) ** 2)

    signs = np.array([1.0, -1.0])[:channels]
    turning, counter = MIXING[0, :channels] * emitted, MIXING[0, :channels].conj() * absorbed
    kicks = xp.stack([turning + counter, -1j * (turning - counter)], axis=1) / unit
    noise = kicks.real - unit * variance * signs[:, None] * np.eye(2)[:channels]
    ax = unit * signs[:, None, None] * read[:channels] + xp.tensordot(noise, displace, 1)
    return Memory(a0, ax, xp.tensordot(kicks.imag, displace, 1))


def _in_hierarchy(xp: Any, lower: Any, quanta: Any, frequency: Any, width: Any) -> tuple:
    def product(first: Any, second: Any) -> Any:
        return first[quanta[0]][:, quanta[0]] * second[quanta[1]][:, quanta[1]]

    one = xp.eye(len(lower))
    read, turn = xp.stack([product(lower, one), product(one, lower)]), product(lower.T, lower)
    a0 = frequency * (turn - turn.T) - width / 2 * xp.diag(quanta.sum(0))
    return a0, read, read.swapaxes(1, 2)


def _in_fock_space(
    xp: Any, lower: Any, quanta: Any, frequency: Any, width: Any, bosons: Any
) -> tuple:
    """State 0 is the Gibbs state, and carries the trace. The others are without trace."""
    entries: Any = tuple(quanta)
    diagonal, first = 1.0 * (quanta[0] == quanta[1]), np.eye(1, quanta.shape[1])[0]
    gibbs = diagonal * (bosons / (bosons + 1)) ** quanta[0]
    gibbs = gibbs / gibbs.sum()

    def in_basis(matrix: Any) -> Any:
        matrix = matrix + xp.outer(matrix @ gibbs, first) - xp.outer(matrix[:, 0], diagonal)
        return (
            matrix
            + xp.outer(first - gibbs, diagonal @ matrix)
            + xp.outer(first, gibbs[0] * diagonal @ matrix - matrix[0])
        )

    q, p = (lower + lower.T) / 2**0.5, 1j * (lower.T - lower) / 2**0.5
    cooling, heating = dissipator(lower, entries), dissipator(lower.T, entries)
    a0 = frequency * commutator(lower.T @ lower, entries)
    a0 = a0 + width * ((bosons + 1) * cooling + bosons * heating)
    read = xp.stack([in_basis(anticommutator(x, entries) / 2) for x in (q, p)])
    displace = xp.stack([in_basis(commutator(x, entries)) for x in (p, -q)])
    # The truncation must not let the trace leak, nor the Gibbs state drift.
    excited = 1 - first
    return in_basis(a0) * np.outer(excited, excited), read, displace * excited[:, None]
