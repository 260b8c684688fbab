"""The front door to correlation functions."""

import warnings
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Complex

from .._support.arrays import held
from .._support.checks import is_traced
from ..ground.result import Result
from ..models.base import Model
from ..models.open_system import OpenSystem
from .open import correlation as with_memory
from .open.problem import refuse_open_options, refuse_polaron_options
from .open.results import Correlation
from .polarons import correlation as polarons
from .polarons.evolve import TOLERANCE


def correlation(
    model: Model | OpenSystem,
    a: Any,
    b: Any,
    times: Any,
    n_polarons: Any = None,
    *,
    c: Any = None,
    initial: Any = None,
    drive: Any = None,
    rtol: Any = None,
    size: Any = None,
    full_output: bool = False,
    ground: Result | None = None,
    key: Any = None,
    n_modes: int | None = None,
    tolerance: Any = TOLERANCE,
    max_steps: int | None = None,
) -> Complex[Array, " times"] | Correlation:
    """⟨C(0) A(t) B(0)⟩ in an open system's steady state, or ⟨A(t) B(0)⟩ in a model's ground state.

    An open system's baths remember across each operator, so the result has none of the error of the
    quantum regression theorem. For g²(τ), take C = σ₊, A = σ₊σ₋ and B = σ₋.

    If the calculation did not converge, the values are NaN, with a warning that says why unless
    they are traced. For a plain model, so are the derivatives by whatever changes the ground state.

    Args:
        model: an `mp.OpenSystem`; or an `mp.SpinBoson` or `mp.SystemBath`.
        a, b: operators of the system. They need not be Hermitian.
        times: rising times, from 0 or later.
        c: a third operator. This and the next five arguments are for an open system. It may also
            be given as the fifth argument, in the place of `n_polarons`.
        initial: the state at the time 0, as for `mp.evolve`. By default the steady state. After a
            run, the time 0 is its end.
        drive: as for `mp.evolve`. After a run, its functions are read on the run's own clock.
        rtol: the error that is allowed, as a share of the largest value. By default 1e-3.
        size: as for `mp.evolve`.
        full_output: whether to return an `mp.Correlation`, which has the values with their error
            and status, even if they did not converge.
        n_polarons, key, n_modes, tolerance, max_steps: for a plain model, as for `mp.evolve`.
        ground: a plain model's ground state. By default that of `mp.ground_state(model)`.

    Returns:
        A complex array, with an entry for each time; or an `mp.Correlation`.
    """
    options = {"ground": ground, "key": key, "n_modes": n_modes}
    options |= {"tolerance": tolerance, "max_steps": max_steps}
    if not isinstance(model, OpenSystem):
        refuse_open_options(c=c, initial=initial, drive=drive, rtol=rtol, size=size)
        refuse_open_options(full_output=full_output or None)
        return polarons.correlation(model, a, b, times, n_polarons, **options)
    if c is None and not isinstance(n_polarons, int):
        c, n_polarons = n_polarons, None
    refuse_polaron_options(options | {"n_polarons": n_polarons}, tolerance=TOLERANCE)
    result = with_memory.correlation(model, a, b, times, c, initial, drive, rtol, size)
    if full_output:
        return result
    if not is_traced(result.status):
        if result.converged:
            return result.values
        warnings.warn(f"mp.correlation did not converge: {held(result).advice}", stacklevel=2)
    return result.values + jnp.where(result.converged, 0.0, jnp.nan * (1 + 1j))
