"""The system's levels as they would be at weak coupling, and operators that excite each of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float, Inexact

from ...baths.quadrature.continuum import Continuum
from .small_matrices import DEGENERATE, eigh, size_of

Matrix = Inexact[Array, "levels levels"]

# The dressed levels only guide the continuation, and need not converge further.
_ITERATIONS = 4

# Near α = 1 a step lowers the tunnelling by a small factor only, and the threshold needs many.
_THRESHOLD_ITERATIONS = 64

# The amplitude with which a probe reaches a site that the lowest level leaves empty. Its square
# must stay over round-off.
_ADMIXTURE = 1e-7


class Levels(NamedTuple):
    """Eigenstates of H_S with the baths' shifts and Franck-Condon factors.

    Attributes:
        gaps: the energies over the lowest level, without that one.
        probes: Hermitian operators that commute, and together lead from the lowest level to all
            the others. For a spin the one probe is σz, but for a factor and a constant.
        slow: each bath's reorganisation energy in the modes that are slower than the system.
        threshold: the lowest gap once the slow modes have relaxed too, without a derivative. For
            a localised spin it is the bias, whereas `gaps` includes `slow` and can be far larger.
    """

    gaps: Float[Array, " excited"]
    states: Matrix
    probes: Inexact[Array, "excited levels levels"]
    slow: Float[Array, " baths"]
    threshold: Float[Array, ""]


def weak_levels(
    system: Matrix,
    operators: Inexact[Array, "baths levels levels"],
    baths: list[Continuum],
    rho: Matrix,
) -> Levels:
    """Fast modes dress the system adiabatically. Slow ones see only its mean in the state ρ."""
    identity = jnp.eye(len(system))
    whole = jnp.stack([bath.shares.sum() for bath in baths])
    system -= jnp.tensordot(whole, operators @ operators, 1)
    changes = operators - jnp.sum(operators * rho.T, axis=(1, 2)).real[:, None, None] * identity

    # Unrelated factors, so that no two joint eigenvalues meet by accident.
    factors = jnp.sqrt(whole * (np.pi + np.arange(len(baths))))
    sites = eigh(jnp.tensordot(factors, operators, 1))[1]
    system, changes = (sites.conj().T @ x @ sites for x in (system, changes))
    places = jnp.diagonal(changes, 0, 1, 2).real
    distances = (places[:, None] - places[..., None]) ** 2

    def relaxed(splitting: Array) -> tuple[Array, Array]:
        """A step of Silbey and Harris's iteration, with displacements g/(ω + Δ_r)."""
        held = [bath.shares / (bath.frequencies + splitting) ** 2 for bath in baths]
        slow = splitting**2 * jnp.stack([x.sum() for x in held])
        bosons = jnp.stack([x @ bath.frequencies for x, bath in zip(held, baths, strict=True)])
        return system * jnp.exp(-jnp.tensordot(bosons, distances, 1) / 2), slow

    def dress(splitting: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        dressed, slow = relaxed(splitting)
        dressed += jnp.tensordot(slow, changes @ changes, 1)
        return size_of(dressed), (dressed, slow)

    def relax(_: int, matrix: Array) -> Array:
        return relaxed(size_of(matrix))[0]

    settled = jax.lax.fori_loop(0, _THRESHOLD_ITERATIONS, relax, system)
    threshold = jnp.diff(jnp.linalg.eigvalsh(stop_gradient(settled)))[0]

    splitting, steps = jax.lax.scan(dress, size_of(system), length=_ITERATIONS)
    dressed, slow = (x[-1] for x in steps)
    energies, states = eigh(dressed)

    # The projectors on all sites but the fullest. An admixture reaches a site that is empty.
    lowest = stop_gradient(states[:, 0])
    others = jnp.argsort(jnp.abs(lowest))[:-1]
    units, amplitudes = identity[others], lowest[others]
    link = jnp.where(amplitudes == 0, 1.0, jnp.sign(amplitudes))[:, None] * units
    link = _ADMIXTURE * link[:, :, None] * lowest.conj()
    probes = units[:, :, None] * units[:, None] + link + link.conj().mT
    probes /= jnp.abs(amplitudes)[:, None, None] + _ADMIXTURE
    gaps = energies[1:] - energies[0] + DEGENERATE * splitting
    return Levels(gaps, sites @ states, sites @ probes @ sites.conj().T, slow, threshold)
