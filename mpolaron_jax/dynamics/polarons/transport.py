"""How the held paths follow a change of the baths' parameters.

If the couplings change by δG(t) = η G(t) with a constant matrix η, the map exp(b†ηb) turns that
into a change of H through b alone, which stays within any basis of coherent states. So each path
changes by δf = η f. For the strengths η is diagonal. For the frequencies it is δω K, with K fitted
so that K G(t) = i t G(t) throughout the run.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

_RIDGE = 1e-7  # of the fit, whose Gram matrix is singular for the close modes of a density


def relative_change(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Zeros, with the derivative of ln |values| wherever that exists."""
    held = stop_gradient(values)
    present = jnp.abs(held) > 1e-150
    return jnp.where(present, values - held, 0.0) / jnp.where(present, held, 1.0)


class Transport(eqx.Module):
    """K, in a block for each bath; and the displacement by which it misses, for each mode.

    There are no blocks if the frequencies do not change.
    """

    blocks: tuple[Complex[Array, "..."], ...]
    misfits: Float[Array, " modes"]

    def mix(self, rows: Complex[Array, "*rows modes"]) -> Complex[Array, "*rows modes"]:
        edges = np.cumsum([len(block) for block in self.blocks])[:-1]
        parts = zip(jnp.split(rows, edges, axis=-1), self.blocks, strict=True)
        return jnp.concatenate([part @ block.T for part, block in parts], axis=-1)

    def carried(
        self, rows: Array, omega: Array, g: Array, time: Float[Array, ""] | None = None
    ) -> Complex[Array, "terms modes"]:
        """Displacements, or with a time their velocities, with the derivative η rows.

        Where K misses, as it does for a few discrete modes, a velocity turns with its coupling.
        """
        rows, frequencies = stop_gradient((rows, omega))
        if not self.blocks:
            return rows + relative_change(g) * rows
        turned = self.mix(rows)
        if time is not None:
            coupling = stop_gradient(g) * jnp.exp(1j * frequencies * time)
            present = jnp.abs(coupling) > 1e-100
            fitted = jnp.where(present, self.mix(coupling) / jnp.where(present, coupling, 1.0), 0.0)
            turned += (1j * time - fitted) * rows
        return rows + relative_change(g) * rows + (omega - frequencies) * turned


def fit_transport(omega: Array, g: Array, sizes: tuple[int, ...], duration: Array) -> Transport:
    edges = np.cumsum(sizes)[:-1]
    baths = zip(jnp.split(omega, edges), jnp.split(g, edges), strict=True)
    blocks, misfits = zip(*(_fit(*bath, duration) for bath in baths), strict=True)
    return Transport(blocks, jnp.concatenate(misfits))


def _fit(omega: Array, g: Array, duration: Array) -> tuple[Array, Array]:
    """By least squares at Chebyshev's points, about the middle of the run."""
    n = 2 * len(omega) + 16
    offsets = duration / 2 * np.cos(np.pi * (np.arange(n) + 0.5) / n)[:, None]
    design = g * jnp.exp(1j * omega * (duration / 2 + offsets))
    gram, target = design.conj().T @ design, 1j * offsets * design
    eye = jnp.eye(len(omega))
    ridge = _RIDGE * jnp.diag(gram).real.max() + 1e-300
    fit = jnp.linalg.solve(gram + ridge * eye, design.conj().T @ target)
    missed = jnp.abs(design @ fit - target).mean(axis=0)
    return fit.T + 0.5j * duration * eye, missed / (jnp.abs(omega) * duration + 1)
