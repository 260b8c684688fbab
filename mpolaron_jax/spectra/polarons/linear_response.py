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
from ...baths.parts import densities_of, split
from ...baths.quadrature.continuum import Continuum, continuum
from ...ground.search.slots import hamiltonian_of
from ...models.base import Model
from ...models.discrete import discretise, sanitise
from ...models.matrices import agree
from ...numerics.flags import without_derivative
from ...variational.tangent import centred, forces_on
from ..results import delivered
from .blocks import in_blocks
from .errors import (
    STILL,
    Linearised,
    breaks_symmetry,
    checked,
    continuation_error,
    truncation_error,
)
from .excitations import Excitations, excitations
from .levels import weak_levels
from .real_axis import on_real_axis
from .results import RESPONSE_LIMITS
from .small_matrices import size_of
from .stationary import at_minimum

# Up to α = 1/2 the Kondo scale is over Δ²/ωc. The modes reach this far under that, which is
# further than the polarons do.
_UNDER_KONDO = 1e-4

# And at least this far under the bath's own frequencies, where round-off ends their use.
_SLOWEST = 1e-13

# The modes are placed up to this multiple of the bath's and the system's frequencies.
_FASTEST = 5.0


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
    system, operators = model.hamiltonian, model.operators
    rates = size_of(system @ operators - operators @ system) / size_of(operators)
    discrete = [split(*pair).discrete for pair in zip(model.baths, rates, strict=True)]
    if not has_continuum(model):
        return Reduced(with_baths(model, list(map(join, discrete))), None, jnp.zeros(()), valid)
    baths, chosen, floors = [], [], []
    for bath, parts, rate in zip(model.baths, discrete, rates, strict=True):
        baths.append(whole := continuum(densities_of(bath), parts))
        if len(whole.frequencies) <= n_modes:
            chosen.append(join(parts))
            continue
        top = whole.typical_frequency
        floors.append(top * (_UNDER_KONDO * rate**2 / (rate**2 + top**2) + _SLOWEST))
        chosen.append(whole.modes(n_modes, floors[-1], _FASTEST * (top + size_of(system))))
    return Reduced(with_baths(model, chosen), baths, jnp.stack(floors).max(), valid)


@functools.partial(tuned_jit, differentiated=True)
def respond(
    reduced: Reduced,
    state: Ansatz,
    stationary: Bool[Array, ""],
    operator: Inexact[Array, "levels levels"],
    frequencies: Float[Array, " frequencies"],
) -> dict[str, Any]:
    """The fields of a `Susceptibility` that are computed."""
    model, baths, slowest, valid = reduced
    valid &= jnp.isfinite(frequencies).all() & agree(operator, operator.conj().T).all()
    operator, omega = (operator + operator.conj().T) / 2, jnp.append(jnp.abs(frequencies), 0.0)
    discrete = discretise(model)
    terms = stop_gradient(expand_on(state, discrete))
    hamiltonian, terms = centred(hamiltonian_of(discrete), terms)
    tangent, terms = at_minimum(hamiltonian, terms)
    rho, operators = system_density_matrix(terms), operator[None]
    if baths is not None:
        levels = weak_levels(discrete.system, discrete.operators, baths, rho)
        operators = jnp.vstack([levels.probes, discrete.operators, operators])
    forces = forces_on(terms, operators)
    found = excitations(tangent, forces)

    held = stop_gradient(Linearised(hamiltonian, terms, tangent, found, operator, forces[:, -1]))
    at, values = stop_gradient(omega), {}
    errors = dict.fromkeys(("continuation", "lines"), jnp.zeros_like(at))
    if baths is None:
        chi = in_blocks(lambda x: found.response(x[None])[0, 0, 0].real + 0j, omega)
        errors["lines"] = truncation_error(held, at)
        values = {"energies": found.energies, "weights": _weights(found)}
    else:
        both = on_real_axis(found, levels, operators, discrete.baths, baths, omega)
        chi, known = both[:, 0], stop_gradient((both, omega, levels.gaps, baths))
        errors["continuation"] = continuation_error(*known)
    broken = breaks_symmetry(discrete.system, discrete.operators, rho)
    threshold = jnp.inf if baths is None else levels.threshold
    findings: Any = stop_gradient((chi, errors, slowest, threshold, broken))
    error, checks = checked(held, at, *findings)
    chi, static, error = chi[:-1], chi[-1].real, error[:-1]
    values |= {"chi": jnp.where(frequencies < 0, chi.conj(), chi), "static": static}

    passed = jnp.stack([jnp.abs(checks[name]) <= most for name, most in RESPONSE_LIMITS.items()])
    status = jnp.select(
        [~valid, ~stationary, ~passed.all()],
        [Status.INVALID_INPUT.value, Status.NOT_STATIONARY.value, Status.NEEDS_MORE_POLARONS.value],
        Status.CONVERGED.value,
    )
    faint = jnp.array([bath.faint for bath in baths or ()], bool).any()
    fields = delivered(values | {"error": error, "checks": checks}, status)
    return fields | {"obstacles": faint.astype(int)}


def _weights(found: Excitations) -> Float[Array, " lines"]:
    """A change that splits a degenerate line leaves the weights of its parts no derivative."""
    amplitudes, splitting = found.amplitudes[:, 0], found.splitting[:, 0]
    weights = (amplitudes * amplitudes.conj()).real
    mixed = (amplitudes.conj() * splitting).real
    return weights + 0 * without_derivative(mixed, weights > STILL * weights.sum())
