"""Checks of the arguments that every method of `evolve` and `correlation` takes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from .._support.arrays import held, namespace, on_device, on_host
from .._support.checks import is_traced, numbers, real, require
from .._support.compiling import jit
from ..models.matrices import hermitian_matrix
from .result import Evolution

# How far a density matrix may be from Hermitian and positive, as a share of its size. This admits
# one that was kept in single precision, or printed with six digits.
_ROUNDING = 1e-5


def checked_times(times: Any, earlier: Evolution | None) -> tuple[Float[Array, " times"], Array]:
    """The times of a run, and that of its start."""
    times = real("times", times, ndim=1)
    if len(times) < 1 + (earlier is None):
        raise ValueError(
            f"times has {len(times)} of the two or more entries that it needs: the first is the "
            "time of the initial state."
        )
    if earlier is not None and np.ndim(earlier.status):
        raise ValueError("initial is a batch of runs: pass one of them, or use jax.vmap.")
    start = on_device(on_host(times)[0] if earlier is None else on_host(earlier.times)[-1])
    require_rising(times)
    first, known = held(times)[0], held(start)
    if not is_traced((first, known)) and first < known - 1e-12 * abs(known):
        raise ValueError(f"times[0] is {first}, but the earlier run has reached {known}.")
    return times, start


def require_rising(times: Float[Array, " times"]) -> None:
    known = held(times)
    if not is_traced(known):
        for i in np.flatnonzero(np.diff(known) <= 0)[:1]:
            raise ValueError(
                f"times must increase, but times[{i}] is {known[i]} and times[{i + 1}] is "
                f"{known[i + 1]}: sort them, and drop repeats."
            )


def checked_delays(times: Any) -> Float[Array, " times"]:
    """The times of a correlation function."""
    times = real("times", times, ndim=1)
    if len(times) == 0:
        raise ValueError("times is empty: give one or more.")
    require("times", times, lambda t: t >= 0, "0 or greater; ⟨A(−t) B⟩ is ⟨B†(t) A†⟩*")
    require_rising(times)
    return times


def checked_state(initial: Any, n_levels: int) -> Complex[Array, "..."]:
    """The system's vector or density matrix, not yet normalised.

    A known matrix is rid of its rounding errors. A traced one is NaN if it is no density matrix.
    """
    if hasattr(initial, "full"):  # QuTiP
        initial = initial.full()
    wanted = f"a vector of {n_levels} amplitudes or a {n_levels} × {n_levels} density matrix"
    try:
        array = numbers("initial", initial, ndim=None)
    except TypeError as error:
        raise TypeError(
            f"initial must be {wanted}, a ground state's result or an earlier run, "
            f"but got {type(initial).__name__}."
        ) from error
    if array.shape not in ((n_levels,), (n_levels, 1), (n_levels, n_levels)):
        raise ValueError(f"initial has shape {array.shape}, but must be {wanted}.")
    array, known = on_host(array), held(array)
    if not is_traced(known) and not np.any(known):
        raise ValueError("initial has norm zero: give at least one level an amplitude.")
    if array.size == n_levels:
        return on_device(array.reshape(n_levels) + 0j)
    if is_traced(known):
        return _valid_or_nan(array + 0j)
    rho = np.asarray(known)
    if np.abs(rho - rho.conj().T).max() > _ROUNDING * np.abs(rho).max():
        hermitian_matrix("initial", rho)  # which names the entry
    values, vectors = np.linalg.eigh((rho + rho.conj().T) / 2)
    if values[0] < -_ROUNDING * np.abs(values).max():
        raise ValueError(
            f"initial has the eigenvalue {values[0]:.3g}, but no probability is negative: check "
            "its entries, and give them with six digits or more."
        )
    return on_device(array + ((vectors * np.maximum(values, 0.0)) @ vectors.conj().T + 0j - rho))


def density_matrix_of(state: Complex[Array, "..."]) -> Complex[Array, "levels levels"]:
    """That of a `checked_state`, with trace 1."""
    xp, state = namespace(state), on_host(state)
    rho = xp.outer(state, state.conj()) if state.ndim == 1 else state
    return on_device(rho / xp.trace(rho).real)


@jit
def _valid_or_nan(rho: Complex[Array, "levels levels"]) -> Complex[Array, "levels levels"]:
    known = stop_gradient(rho)
    values = jnp.linalg.eigvalsh(known)
    valid = jnp.abs(known - known.conj().T).max() <= _ROUNDING * jnp.abs(known).max()
    valid &= values[0] >= -_ROUNDING * values[-1]
    return jnp.where(valid, (rho + rho.conj().T) / 2, jnp.nan)
