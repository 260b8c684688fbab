"""Absorption and emission of excitons.

Light makes a coherence between the model's levels and a ground level of energy 0, which no bath
couples to. That coherence is a vector for each state of the memory, and not a matrix.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._support.arrays import held, namespace, numpy_or_compiled, on_device, on_host
from ..._support.checks import non_negative
from ...dynamics.open.history import History, Replay, Stage, steady_stage
from ...dynamics.open.problem import Problem, checked_system, checked_tolerance, history_of
from ...memory.generator import Generator, ket_contacts_of
from ...memory.growth import Outcome, Trial, peak_of
from ...memory.resolvent import resolvent
from ...memory.superoperators import decoded
from ...models.open_system import OpenSystem
from ..arguments import checked_dipoles, checked_frequencies
from .results import Emission, OpenAbsorption
from .steady import SOLVER_SHARE


def emission(
    system: OpenSystem,
    dipoles: Any,
    frequencies: Any,
    *,
    broadening: Any = 0.0,
    initial: Any = None,
    rtol: Any = 1e-3,
    size: Any = None,
) -> Emission:
    """F(ω) = Re ∫₀^∞ e^(−iωt − ηt) ⟨μ†(t)·μ(0)⟩ dt/π, where μ takes an exciton to the ground level.

    The system's levels are the excited states, as for `mp.absorption`. They have come to
    equilibrium with their baths before they emit. A pure function, which `jax.jit`, `vmap` and
    first derivatives take.

    Args:
        system: an `mp.OpenSystem`. Its jumps act among the excited levels, and widen their lines.
        dipoles: the transition dipole μ_i of each level: a number, or a vector. For vectors, the
            spectrum is the sum over the directions of the light.
        frequencies: in the unit of the model's energies, in any order.
        broadening: η, the half width at half height that a finite lifetime gives every line.
        initial: chooses among several equilibria, as for `mp.steady_state`.
        rtol: the error that is allowed, as a share of the spectrum's peak.
        size: the states of each bath's memory, as for `mp.evolve`.

    Returns:
        An `mp.Emission`. For one site it is the mirror image of the absorption, about the
        zero-phonon line.
    """
    with jax.ensure_compile_time_eval():
        dipoles = checked_dipoles(dipoles, checked_system(system).n_levels)
        frequencies = checked_frequencies(frequencies)
        broadening = non_negative("broadening", broadening)
    history = history_of(system, initial)
    outcome, fields = _solve(system, history, dipoles, frequencies, broadening, rtol, size)
    found = on_device({"spectrum": outcome.values, "error": outcome.errors})
    return Emission(
        frequencies=frequencies, dipoles=dipoles, broadening=broadening, **found, **fields
    )


def open_absorption(
    system: OpenSystem,
    dipoles: Inexact[Array, "levels directions"],
    frequencies: Float[Array, " frequencies"],
    broadening: Float[Array, ""],
    rtol: Any,
    size: Any,
) -> OpenAbsorption:
    outcome, fields = _solve(system, None, dipoles, frequencies, broadening, rtol, size)
    fields |= on_device({"spectrum": outcome.values, "error": outcome.errors})
    given: dict[str, Any] = {
        "dipoles": dipoles,
        "temperature": system.temperature,
        "broadening": broadening,
    }
    return OpenAbsorption(frequencies=frequencies, **given, **fields)


def _solve(
    system: OpenSystem,
    before: History | None,
    dipoles: Any,
    frequencies: Any,
    broadening: Any,
    rtol: Any,
    size: Any,
) -> tuple[Outcome, dict[str, Any]]:
    """Re μ†·(η − iω − G)⁻¹ ρ μ/π. For absorption there is nothing `before`, and ρ is 1."""
    stage = steady_stage(system)
    history = (before or History(None)).then(stage)
    with jax.ensure_compile_time_eval():
        rtol = checked_tolerance("rtol", 1e-3 if rtol is None else rtol)
    problem = Problem(system, history, size, with_ground=True)

    def calculate(replay: Replay, arguments: tuple) -> Trial:
        dipoles, omega, broadening = arguments
        own, couplings = (held if replay.plain else on_host)((stage, problem.couplings))
        generator = Generator(_ket_generator(own), ket_contacts_of(couplings), replay.environment)
        first = np.eye(generator.shape[0], 1)
        readers, sources, status = first * dipoles.T.conj()[:, None], first * dipoles.T[:, None], 0
        if before is not None:
            _, state, _, status, _ = replay.follow(history)
            sources = (decoded(state) @ dipoles).transpose(2, 0, 1)
        z, tolerance = broadening - 1j * omega, SOLVER_SHARE * replay.tolerance
        values = resolvent(generator, readers, sources, z, tolerance).real / np.pi
        return Trial(values, values, rtol * peak_of(values), status)

    known = held(broadening)
    valid = namespace(known).all(known >= 0)
    n_entries = system.n_levels if before is None else None
    return problem.solve(calculate, (dipoles, frequencies, broadening), rtol, valid, n_entries)


@numpy_or_compiled
def _ket_generator(xp: Any, stage: Stage) -> Any:
    """−iH − ½ Σ K†K: a jump ends the coherence with the ground level."""
    losses = xp.einsum("j,jki,jkl->il", stage.rates, stage.jumps.conj(), stage.jumps)
    return -1j * stage.hamiltonian - losses / 2
