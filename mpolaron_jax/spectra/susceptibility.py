"""The front doors of linear response."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._support.checks import choice, count, real, require, require_x64
from .._support.status import Status
from ..baths.base import Modes
from ..baths.quadrature.real_time import densities_of
from ..ground.ground_state import checked_settings, solve
from ..models.base import Model, checked_model
from ..models.matrices import SIGMA_Z, hermitian_matrix
from .polarons.linear_response import has_continuum, reduce, respond
from .results import Scattering, Settings, Susceptibility, delivered

POLARONS = 16
MAX_FREQUENCIES = 1_000_000

# Directions of the tangent space, whose matrices are dense: the most, and the most by default.
_MAX_SIZE = 6600
_USUAL_SIZE = 2400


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
    if operator is None and n_levels != 2:
        raise ValueError(
            f"The system has {n_levels} levels, and so no σz: give operator, a Hermitian matrix."
        )
    with jax.ensure_compile_time_eval():
        operator = hermitian_matrix("operator", SIGMA_Z if operator is None else operator, n_levels)
        frequencies = checked_frequencies(frequencies)
    fields = _response(model, frequencies, operator, n_polarons, key, effort, n_modes)
    return Susceptibility(operator=operator, **fields)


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
    operator = 2 * model.operators[line]
    fields = _response(model, frequencies, operator, n_polarons, key, effort, n_modes)
    answer = fields["chi"], fields["error"], fields["status"]
    fields |= _amplitudes(densities_of(model.baths[line]), frequencies, *answer, geometry == "end")
    return Scattering(geometry=geometry, line=line, **fields)


@eqx.filter_jit
def _amplitudes(
    densities: tuple,
    omega: Array,
    chi: Complex[Array, " n"],
    error: Array,
    status: Array,
    end: bool,
) -> dict[str, Any]:
    lever = sum(density(omega) for density in densities) / (2 if end else 4)
    scattered = 1j * lever * chi
    reflection, transmission = (1 + scattered, 0 * chi) if end else (scattered, 1 + scattered)
    elastic = sum((x * x.conj()).real for x in (reflection, transmission))
    values = {"reflection": reflection, "transmission": transmission, "inelastic": 1 - elastic}
    status = jnp.where(jnp.all(omega >= 0), status, Status.INVALID_INPUT.value)
    return delivered(values | {"error": jax.lax.stop_gradient(lever) * error}, status)


def checked_frequencies(frequencies: Any) -> Float[Array, " frequencies"]:
    array = real("frequencies", frequencies, ndim=1)
    count("The number of frequencies", len(array), MAX_FREQUENCIES)
    return array


def _response(
    model: Model,
    frequencies: Array,
    operator: Array,
    n_polarons: int | None,
    key: Any,
    effort: int,
    n_modes: int | None,
) -> dict[str, Any]:
    if model.n_levels < 2:
        raise ValueError("A system of one level has no response. For its light, use mp.absorption.")
    if n_modes is not None and not has_continuum(model):
        raise ValueError("Discrete modes are taken as they are: leave out n_modes.")
    usual = 24 if len(model.baths) == 1 else 16
    n_modes = usual if n_modes is None else count("n_modes", n_modes, 128, least=8)
    reduced = reduce(model, n_modes=n_modes)
    total = sum(bath.n_modes for bath in reduced.model.baths if isinstance(bath, Modes))
    settings = checked_settings(model, _polarons(model, n_polarons, total), key, effort=effort)
    ground = solve(reduced.model, settings)
    fields = respond(reduced, ground.state, ground.converged, operator, frequencies)
    assert settings.n_polarons is not None
    chosen = Settings(jnp.asarray(settings.seed), settings.n_polarons, total)
    return fields | {"frequencies": frequencies, "model": model, "settings": chosen}


def _polarons(model: Model, wanted: int | None, n_modes: int) -> int:
    """As many as are wanted, or by default as are quick, if their matrices fit."""
    parity = getattr(model, "parity", None)
    # A level that is its own mirror image has both images of each term.
    terms = model.n_levels + (0 if parity is None else round(abs(np.trace(parity))))
    each = (
        terms * (n_modes + 1) * (2 if jnp.iscomplexobj(model.hamiltonian + model.operators) else 1)
    )
    most = _MAX_SIZE // each
    if wanted is None:
        wanted = min(POLARONS, max(_USUAL_SIZE // each, min(4, most), 1))
    if count("n_polarons", wanted, 512) > most:
        mend = "lower n_modes" if has_continuum(model) else "give fewer modes, or their density"
        raise ValueError(
            f"With n_polarons = {wanted}, {model.n_levels} levels on {n_modes:,} modes move in "
            f"{wanted * each:,} directions, and the limit is {_MAX_SIZE:,}: "
            + f"use at most {most} polarons, or " * (most > 0)
            + f"{mend}. mp.correlation has no such limit."
        )
    return wanted
