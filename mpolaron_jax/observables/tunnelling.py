"""The tunnelling energy as the bath renormalises it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.compiling import filter_jit
from .._support.report import Report
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import read, takes_results
from ..baths.power_law import PowerLaw
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from .pairs import checked_level, normalise, pair_weights

# Values of ln(Δ_R/Δ) between which solutions are sought: rising, and closest near 0.
_LOG_RATIOS = -700 * np.linspace(1, 0, 512) ** 2

# The lowest minima on that grid that are bisected, and the halvings that take one to round-off.
_BRACKETS, _BISECTIONS = 4, 50


@takes_results
def renormalised_tunnelling(
    state: Ansatz, model: Model, *, levels: Any = (0, 1)
) -> Inexact[Array, ""]:
    """Δ_R^exact = Δ ⟨f̄↑|f̄↓⟩, where f̄ is the bath's mean displacement given the spin.

    Without a bias, f̄↑ = −f̄↓ = f^ground, and this is the paper's Δ exp(−2 Σ (f^ground)²). It is 0
    if the state has no weight on one of the levels.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        levels: the two levels i and j that take the place of ↑ and ↓, with Δ = 2 ⟨i|H_S|j⟩.

    Returns:
        An energy, with the sign or phase of Δ.
    """
    pair = tuple(levels) if isinstance(levels, tuple | list) else ()
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(f"levels is {levels!r}, but must be two different levels, such as (0, 1).")
    i, j = (checked_level(f"levels[{n}]", level, model) for n, level in enumerate(pair))
    return _renormalised_tunnelling(state, model, i, j)


@filter_jit
def _renormalised_tunnelling(state: Ansatz, model: Model, i: int, j: int) -> Array:
    terms = normalise(read(state, model)[0])
    projectors = [jnp.diag(jnp.eye(model.n_levels)[level]) for level in (i, j)]
    shares = jnp.stack([jnp.sum(pair_weights(terms, each), axis=0) for each in projectors])
    populations = jnp.sum(shares, axis=1, keepdims=True)
    means = shares / jnp.where(populations == 0, 1.0, populations) @ terms.displacements
    apart = means[0] - means[1]
    overlap = jnp.exp(-jnp.vdot(apart, apart).real / 2)
    return jnp.where(jnp.any(populations == 0), 0.0, 2 * model.hamiltonian[i, j] * overlap)


@filter_jit
def silbey_harris_tunnelling(model: SpinBoson | Report) -> Float[Array, ""]:
    """The Silbey-Harris Δ_R = Δ exp(−½ Σ g_k²/(ω_k + |Δ_R|)²). It needs no state, and ignores ε.

    Where the equation has several solutions, this is the one of lowest energy.

    Args:
        model: an `mp.SpinBoson`, or a result for its model.

    Returns:
        Δ_R, with the sign of Δ.

    >>> model = mp.SpinBoson(delta=1e-3, bath=mp.PowerLaw(alpha=0.5))
    >>> round(float(mp.observables.silbey_harris_tunnelling(model)) / 1e-6, 3)  # e Δ²/ωc
    2.718
    """
    if isinstance(model, Report):
        batched = np.ndim(model.status) > 0
        inner = model if batched else model.model  # type: ignore[attr-defined]
        return (eqx.filter_vmap(silbey_harris_tunnelling) if batched else silbey_harris_tunnelling)(
            inner
        )
    if not isinstance(model, SpinBoson):
        raise TypeError(
            f"The Silbey-Harris Δ_R needs an mp.SpinBoson, but got {type(model).__name__}. "
            "For a state of any model, use renormalised_tunnelling(state, model)."
        )
    bath = (jnp.abs(model.delta), *_spectrum(model))
    log_ratio = _best_solution(*jax.lax.stop_gradient(bath))
    # Newton steps from the solution change nothing, but give it exact derivatives to third order.
    for _ in range(2):
        value, slope = jax.value_and_grad(_mismatch)(log_ratio, *bath)
        log_ratio -= value / slope
    return model.delta * jnp.exp(log_ratio)


def _spectrum(model: SpinBoson) -> tuple[Float[Array, " modes"], Float[Array, " modes"]]:
    """ω and g². Near α = 1, Δ_R falls far under a power law's own modes, so it gets more."""
    bath = model.bath
    if not isinstance(bath, PowerLaw):
        return model.modes.frequencies, model.modes.couplings**2
    # The trapezoid rule in u = ln ω, or in ln[ω/(ωc − ω)] under a hard cutoff, over 68 decades.
    u, step = np.linspace(-120, 36, 521, retstep=True)
    hard = bath.cutoff == "hard"
    x = 1 / (1 + np.exp(-u)) if hard else np.exp(u)
    widths = step * x / (1 + np.exp(u) * hard)
    return bath.omega_c * x, bath(bath.omega_c * x) * bath.omega_c * widths / jnp.pi


def _mismatch(log_ratio: Array, delta: Array, omega: Array, g2: Array) -> Array:
    """ln(Δ_R/Δ) + 2 Σ f², which has the sign of the energy's slope in Δ_R."""
    gap = omega + delta * jnp.exp(log_ratio)
    return log_ratio + jnp.sum(g2 / gap / gap) / 2


def _energy(log_ratio: Array, delta: Array, omega: Array, g2: Array) -> Array:
    """The shifted energy of f = (g/2)/(ω + Δ_R)."""
    delta_r = delta * jnp.exp(log_ratio)
    elastic = jnp.sum(g2 / omega * (delta_r / (omega + delta_r)) ** 2) / 4
    return elastic - delta / 2 * jnp.exp(log_ratio - _mismatch(log_ratio, delta, omega, g2))


def _best_solution(*bath: Array) -> Array:
    """Bracket the energy's minima, bisect the lowest few, and keep the best."""
    grid = jnp.asarray(_LOG_RATIOS)
    mismatches, energies = jax.lax.map(lambda t: (_mismatch(t, *bath), _energy(t, *bath)), grid)
    rising = mismatches >= 0
    # Point 0 stands for a solution under the grid, where Δ_R is 0 to all purposes.
    minima = rising & ~jnp.append(False, rising[:-1])
    best = jnp.argsort(jnp.where(minima, energies, jnp.inf))[:_BRACKETS]

    def refine(index: Array) -> tuple[Array, Array]:
        def halve(_: int, ends: Array) -> Array:
            middle = jnp.mean(ends)
            return jnp.where((_mismatch(middle, *bath) >= 0) == np.array([0, 1]), middle, ends)

        ends = grid[jnp.stack([jnp.maximum(index - 1, 0), index])]
        root = jax.lax.fori_loop(0, _BISECTIONS, halve, ends)[1]
        return root, jnp.where(minima[index], _energy(root, *bath), jnp.inf)

    roots, depths = jax.vmap(refine)(best)
    return roots[jnp.argmin(depths)]
