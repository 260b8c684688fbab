"""The fields that every kind of ground state has."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from .._support.status import Status


def finish(
    rho: Inexact[Array, "levels levels"],
    shifted: Float[Array, ""],
    shift: Float[Array, ""],
    others: dict[str, Any],
    valid: Bool[Array, ""],
    converged: Bool[Array, ""],
) -> dict[str, Any]:
    """Energies, averages, the `others` and the status. All numbers are NaN unless `valid`."""
    spin = len(rho) == 2
    fields = {
        "energy": shifted - shift,
        "shifted_energy": shifted,
        "sigma_x": 2 * rho[0, 1].real if spin else None,
        "sigma_z": (rho[0, 0] - rho[1, 1]).real if spin else None,
        "density_matrix": rho,
    }
    void = jnp.where(valid, 0.0, jnp.nan)
    fields = jax.tree.map(lambda x: x + void if eqx.is_inexact_array(x) else x, fields | others)
    sound = converged & jnp.isfinite(shifted) & jnp.all(jnp.isfinite(rho))
    reached = jnp.where(sound, Status.CONVERGED.value, Status.NOT_STATIONARY.value)
    return {**fields, "status": jnp.where(valid, reached, Status.INVALID_INPUT.value).astype(int)}
