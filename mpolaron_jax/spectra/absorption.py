"""The front door of linear absorption."""

from typing import Any

import jax

from .._support.checks import non_negative, require_x64
from ..dynamics.open.problem import refuse_open_options, refuse_polaron_options
from ..models.base import Model, checked_model
from ..models.open_system import OpenSystem
from .arguments import checked_dipoles, checked_frequencies
from .open.excitons import open_absorption
from .polarons.absorption import polaron_absorption
from .results import Absorption


def absorption(
    model: Model | OpenSystem,
    dipoles: Any,
    frequencies: Any,
    temperature: Any = 0.0,
    n_polarons: int | None = None,
    *,
    broadening: Any = 0.0,
    duration: Any = None,
    key: Any = None,
    n_modes: int | None = None,
    n_times: int | None = None,
    rtol: Any = None,
    size: Any = None,
) -> Absorption:
    """I(ω) = Re ∫₀^∞ e^(iωt − ηt) ⟨μ(t)·μ(0)⟩ dt/π, whose integral over ω is Σ |μ|².

    The model's levels are the excited states. Light takes the system to Σ μ_i |i⟩ from a ground
    level of energy 0, in which the baths are at rest and in their Gibbs state.

    A pure function, which `jax.jit`, `vmap` and first derivatives take. The derivatives are those
    of `mp.evolve`, and NaN unless the result has converged.

    Args:
        model: an `mp.SystemBath`, such as `mp.systems.exciton` gives; or an `mp.OpenSystem` of one,
            which is faster and more accurate. Its jumps widen the lines of the levels they empty.
        dipoles: the transition dipole μ_i of each level: a number, or a vector. For vectors, the
            spectrum is the sum over the directions of the light, and each costs a run.
        frequencies: in the unit of the model's energies, in any order.
        temperature: k_B T of the baths, as an energy. This, `n_polarons`, `duration`, `key`,
            `n_modes` and `n_times` are for a plain model.
        n_polarons: the coherent states, which all levels share. By default 32. One level has 4,
            or 16 if it is traced.
        broadening: η, the half width at half height that a finite lifetime gives every line.
        duration: of the run. By default, until the dipoles have stopped ringing, as far as the
            modes and the times reach.
        key: as for `mp.evolve`.
        n_modes: for the densities of each bath. By default as many as the duration needs, or 96 if
            the model is traced.
        n_times: the samples of the correlation function. By default as many as the spectrum's
            width needs, or 512 if the model is traced.
        rtol: for an open system, the error that is allowed as a share of the peak. By default 1e-3.
        size: for an open system, the states of each bath's memory, as for `mp.evolve`.

    Returns:
        An `mp.Absorption`, which checks itself.
    """
    require_x64()
    n_levels = (model if isinstance(model, OpenSystem) else checked_model(model)).n_levels
    with jax.ensure_compile_time_eval():
        dipoles, frequencies = checked_dipoles(dipoles, n_levels), checked_frequencies(frequencies)
        broadening = non_negative("broadening", broadening)
    sizes = {"n_polarons": n_polarons, "duration": duration, "n_modes": n_modes, "n_times": n_times}
    if isinstance(model, OpenSystem):
        refuse_polaron_options(sizes | {"key": key, "temperature": temperature}, temperature=0.0)
        return open_absorption(model, dipoles, frequencies, broadening, rtol, size)
    refuse_open_options(rtol=rtol, size=size)
    with jax.ensure_compile_time_eval():
        temperature = non_negative("temperature", temperature)
    return polaron_absorption(
        model, dipoles, frequencies, temperature, broadening, key=key, **sizes
    )
