"""Calling a user's J(ω) on arrays, whatever it was written for."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._support.checks import is_traced

TRACING_ERRORS = (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError)
_SWITCHED_ON = 1e-2  # stands in for a parameter that is 0. Any small positive number would do


def on_arrays(function: Callable[[Any], Any], probe: np.ndarray) -> Callable[[Any], Any]:
    """`function` for 1-d arrays. It is tried at the frequencies `probe` to learn what it takes."""
    for candidate in (function, jax.vmap(function)):
        # A function of scalars may fail on an array in any way. A true fault shows again below.
        with contextlib.suppress(Exception):
            if np.shape(candidate(probe.copy())) == probe.shape:
                return lambda omega: _real(candidate(omega.copy()))

    def at(omega: float) -> Any:
        try:
            return function(omega)
        except (ArithmeticError, ValueError):  # where NumPy would give inf or NaN
            return np.nan

    def one_by_one(omega: Any) -> np.ndarray:
        values = np.array([at(x) for x in np.asarray(omega).tolist()])
        if values.size != omega.size:
            raise TypeError("function must return one number for one frequency.")
        return _real(values.ravel())

    return one_by_one


def with_zeros_switched_on(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """|function|, plus |function| with a small value in place of each traced parameter that is 0.

    A peak of strength zero adds nothing to J, but it does add to the derivative by that strength.
    Searching this sum puts panels on it.
    """

    def both(omega: Any) -> Any:
        explicit, parameters = jax.closure_convert(function, jnp.asarray(omega))
        parameters = jax.lax.stop_gradient(parameters)
        values = explicit(omega, *parameters)
        switched = explicit(omega, *(jnp.where(x == 0, _SWITCHED_ON, x) for x in parameters))
        return jnp.abs(values) + jnp.nan_to_num(jnp.abs(switched), posinf=0.0)

    return both


def has_zero_parameter(function: Callable[[Any], Any], probe: np.ndarray) -> bool:
    """Whether a parameter that the function is differentiated by is 0, or may be."""
    parameters = jax.lax.stop_gradient(jax.closure_convert(function, jnp.asarray(probe))[1])
    return is_traced(parameters) or any(np.any(np.asarray(x) == 0) for x in parameters)


def _real(values: Any) -> Any:
    xp: Any = jnp if is_traced(values) else np
    values = xp.asarray(values)
    if values.dtype.kind not in "biufc":
        raise TypeError(
            "function must return a real number at every frequency, also where J is 0, but it "
            f"returned {next((x for x in values if not isinstance(x, float)), values[0])!r}."
        )
    if values.dtype.kind == "c":
        values = xp.where(values.imag == 0, values.real, np.nan)
    return values.astype(float)
