"""From the poles of a few modes to χ of the continuum, on the real axis.

A bath acts back on the system through D(z) = Σ 2 g² ω/(ω² − z²), and for χ as a matrix between
operators, Dyson's equation χ = Π + Π D χ is exact. The modes' D is taken out and the continuum's
is put in, so whatever leaves the system in its ground state needs no broadening.

Π still has false poles, from states with several bosons. It is evaluated on rays z = ω e^(iθ),
where they have merged, and continued to θ = 0 by a quartic in z. What is continued is Y, which is Π
inverted on the probes of `levels`, since the system's own lines are zeros of Y, and not poles.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from ...baths.base import Modes
from ...baths.quadrature.continuum import Continuum
from .blocks import in_blocks
from .excitations import Excitations
from .levels import Levels
from .sidebands import Sidebands, sidebands
from .small_matrices import eigh, inverse

# The angles of the rays that give χ: on lower ones the false poles would show. The second set is
# higher and sees less detail, so that the difference measures how much is left unresolved.
_RAYS = np.exp(1j * np.stack([np.linspace(0.7, 1.55, 5), np.linspace(0.9, 1.57, 5)]))
_TO_AXIS = np.stack([np.linalg.inv(np.vander(rays - 1))[-1] for rays in _RAYS])

# The i0 of χ(ω + i0), as a share of ω. It only selects the branch of a logarithm.
_ABOVE = 1e-12


def on_real_axis(
    found: Excitations,
    levels: Levels,
    operators: Inexact[Array, "operators levels levels"],
    modes: tuple[Modes, ...],
    baths: list[Continuum],
    frequencies: Float[Array, " frequencies"],
) -> Complex[Array, "frequencies 2"]:
    """χ of the last operator at frequencies ≥ 0, from each set of rays.

    The operators are the probes, each L_b, and that one.
    """
    n = len(levels.gaps)

    def with_baths(response: Array, retardations: Array, sign: int) -> Array:
        """Modes that are faster than the system stay in Π, as part of its Hamiltonian."""
        action = jnp.pad(retardations + 2 * levels.slow, (n, 1))
        return inverse(jnp.eye(len(action)) - sign * response * action) @ response

    def at(omega: Array, emitted: Sidebands | None) -> Array:
        z, above = omega * _RAYS.ravel(), omega * (1 + 1j * _ABOVE)
        discrete = jnp.stack([_retardation(part, z) for part in modes], axis=1)
        y = jax.vmap(lambda x, d: _exchanged(with_baths(x, d, -1), n, 1))(
            found.response(z), discrete
        )
        if emitted is not None:
            y -= emitted.on_modes(modes, z)
        y = jnp.einsum("sr,srab->sab", _TO_AXIS, y.reshape(*_RAYS.shape, *y.shape[1:]))
        if emitted is not None:
            y += emitted.on_continua(baths, above)
        exact = jnp.stack([bath.retardation(above) for bath in baths])
        return jax.vmap(lambda y: with_baths(_exchanged(_lossy(y, n), n, -1), exact, 1))(y)

    at_gaps = jax.vmap(lambda omega: at(omega, None)[0])(levels.gaps)
    emitted = sidebands(
        levels, operators, baths, jnp.stack([at_gaps, found.response(1j * levels.gaps)])
    )
    return in_blocks(lambda omega: at(omega, emitted)[:, -1, -1], frequencies)


def _retardation(modes: Modes, z: Complex[Array, " points"]) -> Complex[Array, " points"]:
    omega = modes.frequencies
    return 2 * z**2 * ((1 / (omega**2 - z[:, None] ** 2)) @ (modes.couplings**2 / omega))


def _exchanged(matrix: Array, n: int, sign: int) -> Array:
    """The first n inputs and outputs of a linear map change places; and back with `sign` = −1."""
    pivot = inverse(matrix[:n, :n])
    right, below = pivot @ matrix[:n, n:], matrix[n:, :n] @ pivot
    rest = matrix[n:, n:] - below @ matrix[:n, n:]
    return jnp.block([[-pivot, sign * right], [sign * below, rest]])


def _lossy(y: Array, n: int) -> Array:
    """Y with Im Y ≥ 0 on the probes. The polynomial can overshoot, and give a line gain."""
    if n == 1:
        return y.at[0, 0].add(-1j * jnp.minimum(y[0, 0].imag, 0.0))
    values, vectors = eigh((y - y.conj().T)[:n, :n] / 2j)
    return y.at[:n, :n].add(-1j * (vectors * jnp.minimum(values, 0.0)) @ vectors.conj().T)
