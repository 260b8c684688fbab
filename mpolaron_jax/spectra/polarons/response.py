"""Susceptibility and scattering by polarons: choose the sizes, find the ground state, respond."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._support.checks import count, is_traced
from ..._support.errors import ArgumentValueError
from ...baths.base import Modes
from ...baths.parts import densities_of, with_sampled_densities
from ...ground.ground_state import checked_settings, solve
from ...models.base import Model
from ...numerics.jacobians import by_forward_mode
from ..amplitudes import amplitudes
from .linear_response import has_continuum, reduce, respond
from .results import PolaronScattering, PolaronSpectrumSettings, PolaronSusceptibility

POLARONS = 16

# The modes of a density. One bath affords about three for each decade that the polarons resolve.
_MODES_OF_ONE_BATH, _MODES_OF_SEVERAL = 24, 16
_FEWEST_MODES, _MOST_MODES = 8, 128

# The default falls to the first for large models, and no model takes more than the second.
_FEWEST_POLARONS, _MOST_POLARONS = 4, 512

# Directions of the tangent space, whose matrices are dense: the most, and the most by default.
_MAX_SIZE = 6600
_USUAL_SIZE = 2400


def polaron_susceptibility(
    model: Model,
    frequencies: Float[Array, " frequencies"],
    operator: Inexact[Array, "levels levels"],
    **options: Any,
) -> PolaronSusceptibility:
    """`options` are the `n_polarons`, `key`, `effort` and `n_modes` of `mp.susceptibility`."""
    fields = _response(model, frequencies, operator, **options)
    return PolaronSusceptibility(operator=operator, **fields)


def polaron_scattering(
    model: Model,
    frequencies: Float[Array, " frequencies"],
    geometry: str,
    line: int,
    **options: Any,
) -> PolaronScattering:
    """`options` are as for `polaron_susceptibility`."""
    fields = _response(model, frequencies, 2 * model.operators[line], **options)
    response = fields["chi"], fields["error"], fields["status"]
    fields |= amplitudes(densities_of(model.baths[line]), frequencies, *response, geometry)
    return PolaronScattering(geometry=geometry, line=line, **fields)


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
        raise ArgumentValueError("", "Discrete modes are taken as they are:", "leave out $n_modes.")
    usual = _MODES_OF_ONE_BATH if len(model.baths) == 1 else _MODES_OF_SEVERAL
    n_modes = (
        usual if n_modes is None else count("n_modes", n_modes, _MOST_MODES, least=_FEWEST_MODES)
    )
    sampled = with_sampled_densities(model)
    reduced = reduce(_held(sampled), n_modes=n_modes)
    total = sum(bath.n_modes for bath in reduced.model.baths if isinstance(bath, Modes))
    settings = checked_settings(model, _polarons(model, n_polarons, total), key, effort=effort)
    ground = solve(reduced.model, settings)
    parameters, minimum = (sampled, operator, frequencies), (ground.state, ground.converged)
    if is_traced(parameters):
        fields = by_forward_mode(_from_parameters(n_modes), parameters, minimum)
    else:
        fields = respond(reduced, *minimum, operator, frequencies)
    assert settings.n_polarons is not None
    chosen = PolaronSpectrumSettings(jnp.asarray(settings.seed), settings.n_polarons, total)
    return fields | {"frequencies": frequencies, "model": model, "settings": chosen}


def _held(model: Model) -> Model:
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, model)


@functools.cache
def _from_parameters(n_modes: int) -> Callable[[tuple, tuple], dict[str, Any]]:
    """The response as a function of all that it can be differentiated by, and of the minimum."""

    def response(parameters: tuple, minimum: tuple) -> dict[str, Any]:
        model, *probe = parameters
        return respond(reduce(model, n_modes=n_modes), *minimum, *probe)

    return response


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
        wanted = min(POLARONS, max(_USUAL_SIZE // each, min(_FEWEST_POLARONS, most), 1))
    if count("n_polarons", wanted, _MOST_POLARONS) > most:
        mend = "lower $n_modes" if has_continuum(model) else "give fewer modes, or their density"
        raise ArgumentValueError(
            "n_polarons",
            f"is {wanted}, so {model.n_levels} levels on {n_modes:,} modes move in "
            f"{wanted * each:,} directions, and the limit is {_MAX_SIZE:,}:",
            f"use at most {most} polarons, or " * (most > 0)
            + f"{mend}. mp.correlation has no such limit.",
        )
    return wanted
