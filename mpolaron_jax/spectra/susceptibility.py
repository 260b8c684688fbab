"""The front doors of linear response."""

from typing import Any

import jax

from .._support.checks import choice, count, require, require_x64
from ..baths.quadrature.real_time import densities_of
from ..models.base import Model, checked_model
from .arguments import checked_frequencies, checked_operator
from .polarons.response import polaron_scattering, polaron_susceptibility
from .results import Scattering, Susceptibility


def susceptibility(
    model: Model,
    frequencies: Any,
    operator: Any = None,
    n_polarons: int | None = None,
    *,
    key: Any = None,
    effort: int = 1,
    n_modes: int | None = None,
) -> Susceptibility:
    """χ(ω) = Σ_j |⟨j|O|0⟩|² 2E_j / (E_j² − (ω + i0)²), by linear response about the ground state.

    A pure function, which `jax.jit`, `vmap` and first derivatives take. The derivatives of a result
    that did not converge are NaN.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        frequencies: real frequencies, in any order.
        operator: O, a Hermitian operator of the system. By default σz, if it has two levels.
        n_polarons: coherent states for each level. By default 16, or fewer if there are so many
            levels and modes that the result would take long.
        key, effort: as for `mp.ground_state`.
        n_modes: the modes on which the ground state of each continuous bath is found. By default
            24 for one bath, and 16 for each of several. They do not limit the resolution.

    Returns:
        An `mp.Susceptibility`, which checks itself.

    >>> free = mp.SpinBoson(delta=1.0, bath=mp.Modes([2.0], [0.0]))
    >>> mp.susceptibility(free, [0.0, 0.5], n_polarons=2).chi.real.round(4).tolist()
    [2.0, 2.6667]
    """
    require_x64()
    n_levels = checked_model(model).n_levels
    with jax.ensure_compile_time_eval():
        operator = checked_operator(operator, n_levels)
        frequencies = checked_frequencies(frequencies)
    options = {"n_polarons": n_polarons, "key": key, "effort": effort, "n_modes": n_modes}
    return polaron_susceptibility(model, frequencies, operator, **options)


def scattering(
    model: Model,
    frequencies: Any,
    n_polarons: int | None = None,
    *,
    geometry: str = "line",
    line: int = 0,
    key: Any = None,
    effort: int = 1,
    n_modes: int | None = None,
) -> Scattering:
    """One photon meets a system in its ground state, with S = 1 + i J(ω) χ(ω)/2.

    Here χ is that of twice the coupling operator, so of σz for a spin, and J is the line's whole
    density. It takes `jax.jit`, `vmap` and first derivatives, as `mp.susceptibility` does.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        frequencies: the photon's, each 0 or greater.
        n_polarons, key, effort, n_modes: as for `mp.susceptibility`.
        geometry: "line" for a system that couples alike to both directions of a line, with the
            transmission (S + 1)/2 and the reflection (S − 1)/2. "end" for one at the end of a
            line, with the reflection S.
        line: which of the model's baths is the line. What the others take counts as inelastic.

    Returns:
        An `mp.Scattering`, which checks itself.
    """
    require_x64()
    geometry = choice("geometry", geometry, ("line", "end"))
    line = count("line", line, len(checked_model(model).baths) - 1, least=0)
    if not densities_of(model.baths[line]):
        raise ValueError(
            "Discrete modes carry no photon away: give the line a spectral density, such as "
            "mp.PowerLaw(alpha) or mp.FromFunction(function)."
        )
    with jax.ensure_compile_time_eval():
        frequencies = checked_frequencies(frequencies)
        require("frequencies", frequencies, lambda x: x >= 0, "0 or greater")
    options = {"n_polarons": n_polarons, "key": key, "effort": effort, "n_modes": n_modes}
    return polaron_scattering(model, frequencies, geometry, line, **options)
