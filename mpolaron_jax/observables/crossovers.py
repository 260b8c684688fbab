"""The frequencies at which a polaron turns into an antipolaron, or back."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._support.checks import count
from .._support.compiling import filter_jit
from ..ansatz.expansion import Ansatz
from ..ansatz.reading import expand_on, takes_results
from ..models.base import Model
from .pairs import bath_slice

# The energy changes by the square of such a displacement, so no optimiser has fixed its sign.
_NEGLIGIBLE = 1e-8


@takes_results
def nodes(
    state: Ansatz, model: Model, *, bath: int = 0, max_nodes: int = 8
) -> Float[Array, "terms max_nodes"]:
    """The frequencies at which each polaron's f_k/g_k changes sign, highest first.

    Rows are padded with 0, which means no node, as in `NodeForm`. There is a row for each term of
    `state.expand`: for a biased state, all ↑ polarons and then all ↓. A node is placed between two
    modes by interpolating f ω/g in ln ω. A polaron of weight 0 has none.

    Args:
        state: any `mp.Ansatz`; or a result, batched or not, and then leave `model` out.
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        bath: which of the model's baths.
        max_nodes: the length of a row. Nodes beyond that many are left out.

    Returns:
        The frequencies, in an array with a row for each term.
    """
    span = bath_slice(model, bath)
    return _nodes(state, model, span.start, span.stop, count("max_nodes", max_nodes, most=1000))


@filter_jit
def _nodes(state: Ansatz, model: Model, start: int, stop: int, max_nodes: int) -> Array:
    terms, modes = expand_on(state, model), model.modes
    own = len(state.expand(modes).weights)  # without the mirror images
    omega, g = modes.frequencies[start:stop], modes.couplings[start:stop]
    f = terms.displacements[:own, start:stop].real
    telling = (jnp.abs(f) > _NEGLIGIBLE) & (g != 0) & (terms.weights[:own, None] != 0)
    scaled = jnp.where(telling, f * omega / jnp.where(g == 0, 1.0, g), 0.0)

    # Falling frequency, then the modes that tell nothing; padded so that any row can be filled.
    order = jnp.argsort(jnp.where(telling, -omega, 0.0), axis=1)
    padding = ((0, 0), (0, max_nodes))
    y = jnp.pad(jnp.take_along_axis(scaled, order, axis=1), padding)
    log_omega = jnp.pad(jnp.log(omega)[order], padding)

    crosses = y[:, :-1] * y[:, 1:] < 0
    fraction = y[:, :-1] / jnp.where(crosses, y[:, :-1] - y[:, 1:], 1.0)
    places = log_omega[:, :-1] + jnp.where(crosses, fraction, 0.0) * jnp.diff(log_omega, axis=1)
    first = jnp.argsort(~crosses, axis=1)[:, :max_nodes]
    return jnp.take_along_axis(jnp.where(crosses, jnp.exp(places), 0.0), first, axis=1)
