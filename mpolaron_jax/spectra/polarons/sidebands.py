"""What an excitation loses by emitting one boson and leaving the system in an excited level.

To first order in the coupling, that adds Σ_jk g_k² w†w / (E_j + ω_k − z) to the matrix Y of
`real_axis`, with the amplitudes w of Kramers and Heisenberg. It has a kink at each E_j, and J's own
features above it. So it is taken out before Y is continued, and put back with the true continuum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from ...baths.base import Modes
from ...baths.quadrature.continuum import Continuum
from .levels import Levels
from .small_matrices import inverse

# The theory is faded out where it misses the energy or the weight of a line by this share.
_WEAK = 0.3


class Sidebands(NamedTuple):
    """Inputs are the averages of the probes, and then the forces on the other operators.

    Attributes:
        operators: the probes, each L_b, and the user's operator, between the levels.
        amplitudes, forces: the excited levels' amplitudes and the forces on all operators, for
            each input, as polynomials in z.
        thresholds: the levels' true energies, less i times their half widths by the golden rule.
        trust: from 1 at weak coupling to 0.
    """

    gaps: Float[Array, " excited"]
    operators: Inexact[Array, "operators levels levels"]
    amplitudes: Inexact[Array, "3 excited operators"]
    forces: Inexact[Array, "3 operators operators"]
    thresholds: Complex[Array, " excited"]
    trust: Float[Array, " excited"]

    def on_modes(self, baths: tuple[Modes, ...], z: Complex[Array, " points"]) -> Array:
        def one(index: int, modes: Modes) -> Array:
            omega = modes.frequencies
            kernel = (
                modes.couplings**2 / omega / (self.thresholds[:, None, None] + omega - z[:, None])
            )
            return jnp.einsum("jzk,jkab->zab", kernel, self._weights(index, omega[None]))

        return z[:, None, None] ** 2 * sum(one(*pair) for pair in enumerate(baths))

    def on_continua(self, baths: list[Continuum], z: Complex[Array, ""]) -> Array:
        def one(index: int, bath: Continuum) -> Array:
            kernel, nearest, more = jax.vmap(bath.cauchy_rule)(z - self.thresholds)
            total = jnp.tensordot(kernel, self._weights(index, bath.frequencies[None]), 2)
            return total + jnp.tensordot(more, self._weights(index, nearest), 2)

        return z**2 * sum(one(*pair) for pair in enumerate(baths))

    def _weights(self, bath: int, omega: Float[Array, "#excited bosons"]) -> Array:
        """ω w†w/(E_j + ω)², for each level and boson.

        With the factor z², this leaves out a term linear in z, which is continued exactly.
        """
        n = len(self.gaps)
        coupling, excited = self.operators[n + bath, 1:], self.operators[:, 1:, 1:]
        omega = jnp.broadcast_to(omega, (n, omega.shape[1]))
        energy = self.gaps[:, None] + omega
        powers = jnp.stack([1 / energy, jnp.ones_like(energy), energy], axis=-1)
        cloud = coupling[:, 0] / (self.gaps + omega[..., None])
        direct = jnp.einsum("ojm,jkm->jko", excited, cloud)
        w = jnp.einsum("jkp,pja->jka", powers, coupling[:, 1:] @ self.amplitudes)
        w += jnp.einsum("jkp,jko,poa->jka", powers, direct, self.forces)
        scale = self.trust[:, None] * omega
        return scale[..., None, None] * w.conj()[..., None] * w[..., None, :]


def sidebands(
    levels: Levels,
    operators: Inexact[Array, "operators levels levels"],
    baths: list[Continuum],
    at_gaps: Complex[Array, "2 excited operators operators"],
) -> Sidebands:
    """`at_gaps` is χ at each level's energy E and at iE, as far as it is known without this."""
    gaps, n = levels.gaps, len(levels.gaps)
    operators = levels.states.conj().T @ operators @ levels.states
    operators -= operators[:, :1, :1] * jnp.eye(n + 1)
    own, others = operators[:n, 1:, 0].T, operators[n:, 1:, 0].T
    to_levels = inverse(own)

    # (E − z) X = T f and (E + z) Y = T* f, with T†X + TᵀY given on the probes. As those commute,
    # T†T is real, and z multiplies only what is given.
    stiffness, pushes = to_levels * gaps, to_levels @ others
    matrix = jnp.block([[own.conj().T, own.T], [stiffness, -stiffness.conj()]])
    given = jnp.eye(n, len(operators))
    driven = jnp.pad(pushes, [(0, 0), (n, 0)])
    sides = jnp.stack(
        [
            jnp.vstack([given, driven - driven.conj()]),
            jnp.vstack([0 * given, to_levels @ to_levels.conj().T @ given]),
            jnp.vstack([0 * given, 0 * given]),
        ]
    )
    amplitudes = inverse(matrix)[:n] @ sides
    on_probes = stiffness @ amplitudes - to_levels @ jnp.roll(amplitudes, 1, axis=0)
    forces = jnp.zeros((3, len(operators), len(operators)), on_probes.dtype)
    forces = forces.at[0].set(jnp.eye(len(operators))).at[:, :n].set(on_probes)
    forces = forces.at[0, :n].add(-driven)

    # At weak coupling, the operator that leads to level j alone has χ = 2E_j/(E_j² − z²).
    shifts, heights = 1 / jnp.einsum(
        "aj,sjab,bj->sj", to_levels.conj(), at_gaps[..., :n, :n], to_levels
    )
    strain = (shifts * shifts.conj()).real / gaps**2 + jnp.log(heights.real / gaps) ** 2
    trust = jnp.exp(-((strain / _WEAK**2) ** 2))
    energies = gaps + trust * shifts.real
    drops = energies[:, None] - jnp.append(0.0, energies)
    rates = jnp.stack([bath.density(drops) for bath in baths])
    elements = operators[n:-1, 1:]
    thresholds = energies - 1j * jnp.sum(rates * (elements * elements.conj()).real, axis=(0, 2))
    return Sidebands(gaps, operators, amplitudes, forces, thresholds, trust)
