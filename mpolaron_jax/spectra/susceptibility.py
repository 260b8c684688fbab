"""The front doors of linear response."""

from typing import Any

import jax

from .._support.checks import choice, count, require, require_x64
from .._support.errors import ArgumentTypeError
from ..baths.parts import densities_of
from ..dynamics.open.problem import refuse_open_options, refuse_polaron_options
from ..models.base import Model, checked_model
from ..models.open_system import OpenSystem
from .arguments import checked_frequencies, checked_operator
from .open.steady import open_scattering, open_susceptibility
from .polarons.response import polaron_scattering, polaron_susceptibility
from .results import Scattering, Susceptibility


def susceptibility(
    model: Model | OpenSystem,
    frequencies: Any,
    operator: Any = None,
    n_polarons: int | None = None,
    *,
    key: Any = None,
    effort: int = 1,
    n_modes: int | None = None,
    initial: Any = None,
    rtol: Any = None,
    size: Any = None,
    temperature: None = None,
) -> Susceptibility:
    """The linear response χ(ω) = i ∫₀^∞ ⟨[O(t), O(0)]⟩ e^(iωt) dt.

    That of an `mp.OpenSystem` is in its steady state, at its temperature. That of a plain model is
    in its ground state, where χ(ω) = Σ_j |⟨j|O|0⟩|² 2E_j / (E_j² − (ω + i0)²).

    A pure function, which `jax.jit`, `vmap` and first derivatives take. The derivatives of a result
    that did not converge are NaN.

    Args:
        model: an `mp.OpenSystem`; or an `mp.SpinBoson` or `mp.SystemBath`.
        frequencies: real frequencies, in any order.
        operator: O, a Hermitian operator of the system. By default σz, if it has two levels.
        n_polarons: for a plain model, the coherent states for each level. By default 16, or fewer
            if there are so many levels and modes that the result would take long.
        key, effort: as for `mp.ground_state`.
        n_modes: the modes on which the ground state of each continuous bath is found. By default
            24 for one bath, and 16 for each of several. They do not limit the resolution.
        initial: for an open system, chooses among several steady states, as for `mp.steady_state`.
        rtol: for an open system, the error that is allowed as a share of the peak. By default 1e-3.
        size: for an open system, the states of each bath's memory, as for `mp.evolve`.
        temperature: is refused. It belongs to `mp.OpenSystem(model, temperature)`.

    Returns:
        An `mp.Susceptibility`, which checks itself.

    >>> free = mp.SpinBoson(delta=1.0, bath=mp.Modes([2.0], [0.0]))
    >>> mp.susceptibility(free, [0.0, 0.5], n_polarons=2).chi.real.round(4).tolist()
    [2.0, 2.6667]
    """
    require_x64()
    _refuse_temperature(temperature)
    n_levels = _checked(model).n_levels
    with jax.ensure_compile_time_eval():
        operator = checked_operator(operator, n_levels)
        frequencies = checked_frequencies(frequencies)
    options = {"n_polarons": n_polarons, "key": key, "effort": effort, "n_modes": n_modes}
    if isinstance(model, OpenSystem):
        refuse_polaron_options(options, effort=1)
        return open_susceptibility(
            model, frequencies, operator, initial=initial, rtol=rtol, size=size
        )
    refuse_open_options(initial=initial, rtol=rtol, size=size)
    return polaron_susceptibility(model, frequencies, operator, **options)


def scattering(
    model: Model | OpenSystem,
    frequencies: Any,
    n_polarons: int | None = None,
    *,
    geometry: str = "line",
    line: int = 0,
    key: Any = None,
    effort: int = 1,
    n_modes: int | None = None,
    initial: Any = None,
    rtol: Any = None,
    size: Any = None,
    temperature: None = None,
) -> Scattering:
    """One photon meets a system in its ground or steady state, with S = 1 + i J(ω) χ(ω)/2.

    Here χ is that of twice the coupling operator, so of σz for a spin, and J is the line's whole
    density. It takes `jax.jit`, `vmap` and first derivatives, as `mp.susceptibility` does.

    Args:
        model: an `mp.OpenSystem`; or an `mp.SpinBoson` or `mp.SystemBath`.
        frequencies: the photon's, each 0 or greater.
        n_polarons, key, effort, n_modes: as for `mp.susceptibility`.
        geometry: "line" for a system that couples alike to both directions of a line, with the
            transmission (S + 1)/2 and the reflection (S − 1)/2. "end" for one at the end of a
            line, with the reflection S.
        line: which of the baths is the line; an open system's rotating ones count last. What
            the others take counts as inelastic.
        initial: for an open system, chooses among several steady states, as for `mp.steady_state`.
        rtol: for an open system, the error that is allowed as a share of the peak. By default 1e-3.
        size: for an open system, the states of each bath's memory, as for `mp.evolve`.
        temperature: is refused. It belongs to `mp.OpenSystem(model, temperature)`.

    Returns:
        An `mp.Scattering`, which checks itself.
    """
    require_x64()
    _refuse_temperature(temperature)
    geometry = choice("geometry", geometry, ("line", "end"))
    if not _checked(model).baths:
        raise ValueError("The system has no bath that could be the line: give it one.")
    line = count("line", line, len(model.baths) - 1, least=0)
    if not densities_of(model.baths[line]):
        raise ValueError(
            "Discrete modes carry no photon away: give the line a spectral density, such as "
            "mp.PowerLaw(alpha) or mp.FromFunction(function)."
        )
    with jax.ensure_compile_time_eval():
        frequencies = checked_frequencies(frequencies)
        require("frequencies", frequencies, lambda x: x >= 0, "0 or greater")
    options = {"n_polarons": n_polarons, "key": key, "effort": effort, "n_modes": n_modes}
    if isinstance(model, OpenSystem):
        refuse_polaron_options(options, effort=1)
        return open_scattering(
            model, frequencies, geometry, line, initial=initial, rtol=rtol, size=size
        )
    refuse_open_options(initial=initial, rtol=rtol, size=size)
    return polaron_scattering(model, frequencies, geometry, line, **options)


def _refuse_temperature(temperature: Any) -> None:
    if temperature is not None:
        raise ArgumentTypeError(
            "temperature",
            "belongs to the system, and a plain model responds in its ground state.",
            "Pass mp.OpenSystem(model, temperature) as the model.",
        )


def _checked(model: Any) -> Model | OpenSystem:
    return model if isinstance(model, OpenSystem) else checked_model(model)
