"""The amplitudes with which a photon scatters, from the susceptibility."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from .._support.compiling import filter_jit
from .._support.status import Status
from .results import delivered


@filter_jit
def amplitudes(
    densities: tuple,
    frequencies: Float[Array, " frequencies"],
    chi: Complex[Array, " frequencies"],
    error: Float[Array, " frequencies"],
    status: Int[Array, ""],
    geometry: str,
) -> dict[str, Any]:
    """The fields of a `Scattering` that follow from S = 1 + i J χ/2, with `error` and `status`.

    J is the sum of the line's `densities`, and χ is that of twice its coupling operator.
    """
    end = geometry == "end"
    coupling = sum(density(frequencies) for density in densities) / (2 if end else 4)
    scattered = 1j * coupling * chi
    reflection, transmission = (1 + scattered, 0 * chi) if end else (scattered, 1 + scattered)
    elastic = sum((x * x.conj()).real for x in (reflection, transmission))
    values = {"reflection": reflection, "transmission": transmission, "inelastic": 1 - elastic}
    status = jnp.where(jnp.all(frequencies >= 0), status, Status.INVALID_INPUT.value)
    return delivered(values | {"error": jax.lax.stop_gradient(coupling) * error}, status)
