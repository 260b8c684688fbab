"""Variables in which a Hessian is close to the identity."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


class Whitening(NamedTuple):
    """δx = Σ basis @ (scales × y). Each basis serves the columns of x where its scales are not 0.

    `flat` is a change of x along which the Hessian vanishes, if the scales leave any such out.
    """

    bases: Inexact[Array, "kinds rows basis"]
    scales: Float[Array, "kinds basis columns"]
    flat: Inexact[Array, "rows columns"] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of y, which is real: for a complex x it has the real parts, and then the imaginary."""
        return (2,) * jnp.iscomplexobj(self.bases) + self.scales.shape[1:]

    def step(self, whitened: Float[Array, "..."]) -> Inexact[Array, "rows columns"]:
        """From y, flat or not, to δx."""
        y = whitened.reshape(self.shape)
        return jnp.sum(
            self.bases @ (self.scales * (y[0] + 1j * y[1] if y.ndim == 3 else y)), axis=0
        )

    def gradient(self, raw: Inexact[Array, "rows columns"]) -> Float[Array, " variables"]:
        """From `jax.grad` of the energy by x to ∂E/∂y, flat."""
        slope = jnp.sum(self.scales * (self.bases.mT @ raw), axis=0)
        return (jnp.stack([slope.real, -slope.imag]) if jnp.iscomplexobj(slope) else slope).ravel()


def generic(*shape: int) -> Float[Array, "..."]:
    """Fixed numbers from −1 to 1 that share no symmetry with any problem."""
    # Weyl's sequence n² α mod 1, where α is the inverse of the plastic number.
    count = jnp.arange(1.0, jnp.zeros(shape).size + 1).reshape(shape)
    return 2 * (count * (count * 0.7548776662466927 % 1) % 1) - 1
