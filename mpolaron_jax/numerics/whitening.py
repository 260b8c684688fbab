"""Variables in which a Hessian is close to the identity."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

Displacements = Float[Array, "terms modes"]
History = Float[Array, "history variables"]


class Whitening(NamedTuple):
    """δf = basis @ (scales × y), with one basis for each parity that the modes have."""

    bases: Float[Array, "kinds terms terms"]
    inverses: Float[Array, "kinds terms terms"]
    scales: Float[Array, "kinds terms modes"]  # zero on the modes of another kind

    def step(self, whitened: Float[Array, " variables"]) -> Displacements:
        """From y, which is flat, to δf."""
        return jnp.sum(self.bases @ (self.scales * whitened.reshape(self.scales.shape[1:])), axis=0)

    def gradient(self, raw: Displacements) -> Float[Array, " variables"]:
        """From ∂E/∂f to ∂E/∂y."""
        return jnp.sum(self.scales * (self.bases.mT @ raw), axis=0).ravel()

    def carry_over(
        self, old: "Whitening", steps: History, gradients: History
    ) -> tuple[History, History]:
        """Steps and gradients in the variables of `old`, rewritten in these."""

        def rewrite(rows: History, first: Array, matrices: Array, last: Array) -> History:
            shaped = rows.reshape(len(rows), 1, *first.shape[1:])
            return jnp.sum(last * (matrices @ (first * shaped)), axis=1).reshape(rows.shape)

        forward, backward = self.inverses @ old.bases, self.bases.mT @ old.inverses.mT
        return (
            rewrite(steps, old.scales, forward, reciprocal(self.scales)),
            rewrite(gradients, reciprocal(old.scales), backward, self.scales),
        )


def reciprocal(x: Float[Array, "..."], least: float = 0.0) -> Float[Array, "..."]:
    return jnp.where(jnp.abs(x) > least, 1 / x, 0.0)
