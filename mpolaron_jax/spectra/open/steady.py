"""The response and the fluctuations of an open system in its steady state."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from ..._support.arrays import held, namespace, numpy_or_compiled, on_device, on_host
from ...baths.parts import densities_of
from ...dynamics.open.correlation import ROUND_OFF
from ...dynamics.open.history import Replay, steady_stage
from ...dynamics.open.problem import Problem, checked_system, checked_tolerance, history_of
from ...memory.couplings import couplings_of
from ...memory.generator import Generator, State
from ...memory.growth import Outcome, Trial, peak_of
from ...memory.resolvent import resolvent
from ...memory.superoperators import decoded, encoded
from ...models.matrices import square_matrix
from ...models.open_system import OpenSystem
from ..amplitudes import amplitudes
from ..arguments import checked_frequencies
from .results import OpenScattering, OpenSusceptibility, PowerSpectrum

SOLVER_SHARE = 0.1  # of the tolerance, which an iterative solver may use up


def power_spectrum(
    system: OpenSystem,
    operator: Any,
    frequencies: Any,
    *,
    initial: Any = None,
    rtol: Any = 1e-3,
    size: Any = None,
) -> PowerSpectrum:
    """S(ω) = ∫ ⟨A†(t) A(0)⟩ e^(−iωt) dt over all t, in the steady state.

    With A = σ₋ it is the spectrum of the light that an emitter sends out. Each frequency is exact
    by itself, so narrow lines and broad sidebands can share a call. A pure function, which
    `jax.jit`, `vmap` and first derivatives take.

    Args:
        system: an `mp.OpenSystem`, whose rates are constant.
        operator: A, an operator of the system. It need not be Hermitian.
        frequencies: real frequencies, in any order.
        initial: chooses among several steady states, as for `mp.steady_state`.
        rtol: the error that is allowed, as a share of the highest value at these frequencies.
            The result's `error` shows how much of it falls on each.
        size: the states of each bath's memory, as for `mp.evolve`.

    Returns:
        An `mp.PowerSpectrum`. The constant |⟨A⟩|² is left out of it, and is its `coherent`.

    >>> lower, upper = np.array([[0, 0], [1, 0]]), np.array([[0, 1], [0, 0]])
    >>> pumped = mp.OpenSystem(np.diag([3.0, 0.0]), jumps=[(lower, 0.5), (upper, 0.5)])
    >>> mp.power_spectrum(pumped, lower, [3.0, 3.5]).spectrum.round(6).tolist()
    [2.0, 1.0]
    """
    with jax.ensure_compile_time_eval():
        operator = square_matrix("operator", operator, checked_system(system).n_levels)
        frequencies = checked_frequencies(frequencies)
    outcome, fields = _solve(system, operator, frequencies, False, 1.0, initial, rtol, size)
    spectrum, coherent = outcome.values
    found = on_device({"spectrum": spectrum, "coherent": coherent, "error": outcome.errors})
    return PowerSpectrum(frequencies=frequencies, operator=operator, **found, **fields)


def open_susceptibility(
    system: OpenSystem, frequencies: Float[Array, " frequencies"], operator: Any, **options: Any
) -> OpenSusceptibility:
    outcome, fields = _solve(system, operator, frequencies, True, 1.0, **options)
    found = on_device({"chi": outcome.values[0], "error": outcome.errors})
    return OpenSusceptibility(frequencies=frequencies, operator=operator, **found, **fields)


def open_scattering(
    system: OpenSystem,
    frequencies: Float[Array, " frequencies"],
    geometry: str,
    line: int,
    **options: Any,
) -> OpenScattering:
    """By input-output theory. For a rotating-wave line, χ is the response of 2A to 2A†."""
    with jax.ensure_compile_time_eval():
        own = len(system.baths) - len(system.rotating)
        rotating = system.rotating[line - own][0] if line >= own else None
        operator = 2 * (couplings_of(system)[line].operators[0] if rotating is None else rotating)
        densities = densities_of(system.baths[line])
        weights: Any = held(sum(density(frequencies) for density in densities))
    # It is J χ that must be right. A floor keeps the error of χ finite where J is 0.
    weights = weights + ROUND_OFF * weights.max() + 1e-100
    outcome, fields = _solve(system, operator, frequencies, True, weights, **options)
    chi, error = on_device((outcome.values[0], outcome.errors / weights))
    fields |= amplitudes(densities, frequencies, chi, error, fields["status"], geometry)
    return OpenScattering(frequencies=frequencies, chi=chi, geometry=geometry, line=line, **fields)


def _solve(
    system: OpenSystem,
    operator: Any,
    frequencies: Any,
    response: bool,
    weights: Any,
    initial: Any,
    rtol: Any,
    size: Any,
) -> tuple[Outcome, dict[str, Any]]:
    """χ(ω) = i Tr A (−iω − G)⁻¹ [A†, ρ], or S(ω) = 2 Re Tr A† (iω − G)⁻¹ A ρ."""
    history = history_of(system, initial).then(steady_stage(system))
    with jax.ensure_compile_time_eval():
        rtol = checked_tolerance("rtol", 1e-3 if rtol is None else rtol)

    def calculate(replay: Replay, arguments: tuple) -> Trial:
        operator, omega, weights = arguments
        generator, state, _, status, _ = replay.follow(history)
        reader, source, coherent = _ends(operator, state, response)
        z = (-1j if response else 1j) * omega
        found = resolvent(generator, reader, source, z, SOLVER_SHARE * replay.tolerance)
        values = 1j * found if response else 2 * found.real
        floor = ROUND_OFF * peak_of(operator) ** 2 * peak_of(weights) / _norm(held(generator))
        allowed = rtol * peak_of(weights * values) + floor
        return Trial((values, coherent), weights * values, allowed, status)

    arguments = on_host((operator, frequencies, weights))
    return Problem(system, history, size).solve(calculate, arguments, rtol)


@numpy_or_compiled
def _ends(xp: Any, operator: Any, state: State, response: bool) -> tuple:
    """The reader, the source and |⟨A⟩|². Without its mean, A has no part along the steady state."""
    rho = decoded(state)
    mean = xp.trace(operator @ rho[0])
    operator = operator - mean * np.eye(len(operator))
    adjoint = operator.conj().T
    source = adjoint @ rho - rho @ adjoint if response else operator @ rho
    reader = np.eye(len(state), 1) * encoded(operator if response else adjoint)
    return reader[None], encoded(source)[None], (mean * mean.conj()).real


def _norm(generator: Generator) -> Any:
    return generator.norm(namespace(generator))
