"""The Bethe Ansatz ground state of the Ohmic model, completed for an exponential cutoff.

    F_α(t) = ∫₀^∞ dx x K₀(x) (1 + t x)^(−2α)        W(t) = t² [ε² + Δ² F_α(t)]        W(t₀) = 1

    ⟨σz⟩ = −(2ε/π) ∫₀^t₀ dt / √(1 − W)
    ⟨σx⟩ = −(2Δ/π) ∫₀^t₀ dt F_α / √(1 − W)
    E    = −(1/π)  ∫₀^t₀ dt [ε² + Δ² ((1 − α) F_α + α F_(α+1/2))] / √(1 − W)

in units of ωc. Unlike the published series, these integrals have no poles in α.
"""

import dataclasses
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Float

from .._support.checks import real, require
from ._common import require_concrete

# Ending the integrals at this ln t drops only energies under 1e-100 ωc. The smallest Δ and ε
# allowed are those at which that changes no digit.
_LOG_LONGEST_TIME = 230.0
_LEAST_DELTA, _LEAST_EPSILON = 1e-40, 1e-80
_LOG_STEP = 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class BetheAnsatz:
    """Each attribute has the broadcast shape of the arguments.

    Attributes:
        shifted_energy: the energy measured from the polaron shift −αωc/2.
        kondo_scale: T_K = [Γ(1 − α) |Δ| (2ωc)^(−α)]^(1/(1−α)), for 1 − α ≫ |Δ|/ωc.
    """

    shifted_energy: Float[np.ndarray, "..."]
    sigma_x: Float[np.ndarray, "..."]
    sigma_z: Float[np.ndarray, "..."]
    kondo_scale: Float[np.ndarray, "..."]


def bethe_ansatz(alpha: Any, delta: Any, epsilon: Any = 0.0, *, omega_c: Any = 1.0) -> BetheAnsatz:
    """The ground state on `mp.PowerLaw(alpha, omega_c=omega_c, cutoff="exponential")`.

    It is exact as Δ/ωc → 0. At Δ/ωc = 0.01 allow a relative 1e-3 in the energy and ⟨σx⟩, and 5e-3
    in ⟨σz⟩; it is not a variational bound. The arguments broadcast against each other.

    Args:
        alpha: 0 ≤ α < 1.
        delta: the tunnelling Δ, of either sign.
        epsilon: the bias ε, of either sign.
        omega_c: the cutoff ωc > 0.

    Returns:
        An object with `shifted_energy`, `sigma_x`, `sigma_z` and `kondo_scale`, each in the
        broadcast shape of the arguments.

    >>> mp.exact.bethe_ansatz([0.0, 0.1], delta=0.01).sigma_x.round(4).tolist()
    [-1.0, -0.7131]
    """
    given = {"alpha": alpha, "delta": delta, "epsilon": epsilon, "omega_c": omega_c}
    require_concrete(given)
    arrays = {name: np.asarray(real(name, value, ndim=None)) for name, value in given.items()}
    wanted = "at least 0 and less than 1, where the Bethe Ansatz holds"
    require("alpha", alpha, lambda x: (x >= 0) & (x < 1), wanted)
    require("omega_c", omega_c, lambda x: x > 0, "greater than 0")
    try:
        alpha, delta, epsilon, omega_c = np.broadcast_arrays(*arrays.values())
    except ValueError as error:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"The shapes must broadcast together, but are {shapes}.") from error
    delta, epsilon = delta / omega_c, epsilon / omega_c
    _require_resolved("delta", delta, _LEAST_DELTA)
    _require_resolved("epsilon", epsilon, _LEAST_EPSILON)

    solve = np.vectorize(_ground_state, otypes=[float] * 3)
    energy, sigma_x, sigma_z = (array[()] for array in solve(alpha, delta, epsilon))
    with np.errstate(over="ignore"):
        kondo = (scipy.special.gamma(1 - alpha) * abs(delta) / 2**alpha) ** (1 / (1 - alpha))
    return BetheAnsatz(omega_c * energy, sigma_x, sigma_z, omega_c * kondo)


def _require_resolved(name: str, ratio: Float[np.ndarray, "..."], least: float) -> None:
    def holds(x: np.ndarray) -> np.ndarray:
        return (x == 0) | ((least <= abs(x)) & (abs(x) <= 1e20))

    require(f"({name}/omega_c)", ratio, holds, f"0, or from {least:g} to 1e20 in size")


def _ground_state(alpha: float, delta: float, epsilon: float) -> tuple[float, float, float]:
    if delta == 0:
        return -abs(epsilon) / 2, 0.0, -np.sign(epsilon)

    def log_w(log_t: float) -> float:
        return 2 * log_t + np.log(epsilon**2 + delta**2 * _f(alpha, np.exp([log_t]))[0])

    log_end = _LOG_LONGEST_TIME
    if log_w(log_end) > 0:
        log_start = -np.log(np.hypot(delta, epsilon)) - 1
        log_end = scipy.optimize.brentq(log_w, log_start, log_end, xtol=1e-15)

    # t = t₀ exp(−u²) removes the singularity at t₀, and the midpoint rule in u then converges fast.
    # It ends at t = e⁻³⁸, which is round-off.
    span = 38 + max(log_end, 0.0)
    n_nodes = int(6 * span)
    step = np.sqrt(span) / n_nodes
    u = step * (np.arange(n_nodes) + 0.5)
    t = np.exp(log_end - u**2)
    f, f_next = _f(alpha, t), _f(alpha + 0.5, t)
    measure = 2 * u * t * step / np.sqrt(1 - t**2 * (epsilon**2 + delta**2 * f)) / np.pi
    energy = -measure @ (epsilon**2 + delta**2 * ((1 - alpha) * f + alpha * f_next))
    return energy, -2 * delta * measure @ f, 0.0 - 2 * epsilon * measure.sum()


def _f(alpha: float, t: Float[np.ndarray, " times"]) -> Float[np.ndarray, " times"]:
    """F_α(t), by the trapezoid rule in ln x, over the range where x² K₀(x) is above round-off."""
    x = np.exp(4 - _LOG_STEP * np.arange((26 + np.log1p(t.max())) / _LOG_STEP))
    return (1 + np.outer(t, x)) ** (-2 * alpha) @ (_LOG_STEP * x**2 * scipy.special.k0(x))
