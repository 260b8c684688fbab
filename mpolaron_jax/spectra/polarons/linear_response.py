"""χ(ω) of one operator, and its checks: the steps around the search for a ground state."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Inexact

from ..._support.compiling import tuned_jit
from ..._support.status import Status
from ...ansatz.expansion import Ansatz, system_density_matrix
from ...ansatz.reading import expand_on
from ...baths.base import Bath, Modes, join
from ...baths.quadrature.continuum import Continuum, continuum
from ...baths.quadrature.real_time import densities_of
from ...dynamics.polarons.modes import discrete_parts
from ...ground.search.slots import hamiltonian_of
from ...models.base import Model
from ...models.discrete import discretise, sanitise
from ...models.matrices import agree
from ...numerics.flags import without_derivative
from ...variational.tangent import Tangent, tangent_space
from ..results import delivered
from .excitations import Excitations, excitations, static_response
from .levels import size_of, weak_levels
from .real_axis import in_blocks, on_real_axis
from .results import RESPONSE_LIMITS

# A share of an operator's size under which its fluctuation is round-off.
_STILL = 1e-12


class Reduced(NamedTuple):
    """The model on a few modes, and its baths in full unless they are all discrete."""

    model: Model
    baths: list[Continuum] | None
    slowest: Float[Array, ""]  # the frequency under which the modes are too few
    valid: Bool[Array, ""]


def has_continuum(model: Model) -> bool:
    return any(densities_of(bath) for bath in model.baths)


def with_baths(model: Model, baths: list[Modes]) -> Model:
    new = iter(baths)

    def is_bath(part: Any) -> bool:
        return isinstance(part, Bath)

    return jax.tree.map(lambda x: next(new) if is_bath(x) else x, model, is_leaf=is_bath)


@functools.partial(tuned_jit, static=("n_modes",), differentiated=True)
def reduce(model: Model, *, n_modes: int) -> Reduced:
    """The modes follow the parameters smoothly, so that χ does."""
    model, valid = sanitise(model)
    discrete = [tuple(discrete_parts(model, index)) for index in range(len(model.baths))]
    if not has_continuum(model):
        return Reduced(with_baths(model, list(map(join, discrete))), None, jnp.zeros(()), valid)
    system, pace = model.hamiltonian, size_of(model.hamiltonian)
    baths, chosen, floors = [], [], []
    for bath, parts, operator in zip(model.baths, discrete, model.operators, strict=True):
        baths.append(whole := continuum(densities_of(bath), parts))
        if len(whole.frequencies) <= n_modes:
            chosen.append(join(parts))
            continue
        # Up to α = 1/2 the Kondo scale is over Δ²/ωc. Four more decades outlast the polarons.
        top = whole.typical_frequency
        rate = size_of(system @ operator - operator @ system) / size_of(operator)
        floors.append(top * (1e-4 * rate**2 / (rate**2 + top**2) + 1e-13))
        chosen.append(whole.modes(n_modes, floors[-1], 5 * (top + pace)))
    return Reduced(with_baths(model, chosen), baths, jnp.stack(floors).max(), valid)


@functools.partial(tuned_jit, differentiated=True)
def respond(
    reduced: Reduced,
    state: Ansatz,
    at_minimum: Bool[Array, ""],
    operator: Inexact[Array, "levels levels"],
    frequencies: Float[Array, " frequencies"],
) -> dict[str, Any]:
    """The fields of a `Susceptibility` that are computed."""
    model, baths, slowest, valid = reduced
    valid &= jnp.isfinite(frequencies).all() & agree(operator, operator.conj().T).all()
    operator, omega = (operator + operator.conj().T) / 2, jnp.append(jnp.abs(frequencies), 0.0)
    discrete = discretise(model)
    terms = expand_on(state, discrete)
    rho = system_density_matrix(terms)
    operators = operator[None]
    if baths is not None:
        levels = weak_levels(discrete.system, discrete.operators, baths, rho)
        operators = jnp.vstack([levels.handles, discrete.operators, operators])
    tangent = tangent_space(hamiltonian_of(discrete), terms, operators)
    found = excitations(tangent)

    values: dict[str, Any] = {}
    if baths is None:
        both = in_blocks(lambda x: found.response(x[None])[0, 0].real + 0j, omega)
        values = {"energies": found.energies, "weights": _weights(found)}
    else:
        both = on_real_axis(found, levels, operators, discrete.baths, baths, omega)
    chi, static = both[:-1, 0], both[-1, 0].real
    known = stop_gradient((found, tangent, rho, operator, discrete.system, slowest, omega, both))
    error, checks = _checks(*known)
    values |= {"chi": jnp.where(frequencies < 0, chi.conj(), chi), "static": static}

    passed = jnp.stack([jnp.abs(checks[name]) <= most for name, most in RESPONSE_LIMITS.items()])
    status = jnp.select(
        [~valid, ~at_minimum, ~passed.all()],
        [Status.INVALID_INPUT.value, Status.NOT_STATIONARY.value, Status.NEEDS_MORE_POLARONS.value],
        Status.CONVERGED.value,
    )
    return delivered(values | {"error": error, "checks": checks}, status)


def _checks(
    found: Excitations,
    tangent: Tangent,
    rho: Array,
    operator: Array,
    system: Array,
    slowest: Array,
    omega: Array,
    both: Array,
) -> tuple[Float[Array, " frequencies"], dict[str, Array]]:
    """The error of χ, and the checks. `both` is χ from each set of rays; the last `omega` is 0."""
    change = operator - jnp.sum(operator * rho.T).real * jnp.eye(len(rho))
    variance = jnp.sum(change @ change * rho.T).real
    still = _STILL * jnp.linalg.norm(operator) ** 2 + 1e-200
    least, static = still / size_of(system), both[-1, 0].real
    weights, energies = jnp.abs(found.amplitudes[:, -1]) ** 2, found.energies
    direct, error = static_response(tangent, -1), jnp.abs(both[:, 0] - both[:, -1])
    # χ passes through zero between two lines, but χ(iω) does not.
    smooth = jnp.sum(2 * energies * weights / (energies**2 + omega[:, None] ** 2), axis=1)
    return error[:-1], {
        "sum_rule": (weights.sum() - variance) / (variance + still),
        "unstable": found.unstable[-1] * variance / (variance + still),
        "static": (static - direct) / (jnp.abs(direct) + least),
        "slow": slowest * jnp.abs(static) / (2 * (variance + still)),
        "continuation": jnp.max(error / (jnp.abs(both[:, 0]) + smooth + least)),
    }


def _weights(found: Excitations) -> Float[Array, " lines"]:
    """A change that splits a degenerate line leaves the weights of its parts no derivative."""
    amplitudes, splitting = found.amplitudes[:, 0], found.splitting[:, 0]
    weights = (amplitudes * amplitudes.conj()).real
    mixed = (amplitudes.conj() * splitting).real
    return weights + 0 * without_derivative(mixed, weights > _STILL * weights.sum())
