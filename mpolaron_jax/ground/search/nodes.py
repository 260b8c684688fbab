"""The paper's first step: all polarons at once, in the node form, from random restarts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ..._support.compiling import tuned_jit
from ..._support.keys import key_of
from ..._support.trees import stack, take
from ...ansatz.nodes import BiasedNodeForm, NodeForm
from ...baths.base import Modes
from ...numerics.restarts import chunks_of, none_yet, run_chunk
from ...variational.space import Displacements, Space
from .budget import Budget
from .preparation import Task
from .starts import TRIES, Starts

RESTARTS = 32  # for each unit of effort
STEPS = 200
_RATE = 0.2  # of Adam at first, which suits parameters that are logarithms
_TWO_NODES = 0.3  # the chance that an antipolaron starts with two

Parameters = dict[str, Array]
Counts = Int[Array, " terms"]  # of each polaron's nodes


@functools.partial(tuned_jit, static=("effort",), pointwise=True)
def start_from_nodes(task: Task, seed: UInt32[Array, "2"], budget: Budget, *, effort: int) -> Task:
    """The task, to start from the lowest node forms that the restarts of `mp.minimise` find."""
    import optax

    space = take(task.space, 0)
    active = jnp.arange(len(space.vectors)) % space.n_polarons < jnp.asarray(budget.polarons)

    def objective(parameters: Parameters, n_nodes: Counts) -> Float[Array, ""]:
        point = space.relax(_displacements(space, parameters, n_nodes), active)
        return jnp.log(point.energy - space.floor)

    draw, key = functools.partial(_draw, space), key_of(seed)
    adam = optax.adam(optax.cosine_decay_schedule(_RATE, STEPS), eps=1e-14)
    restarts = RESTARTS * max(effort, 1)
    lowest, _ = jax.lax.scan(
        functools.partial(run_chunk, objective, draw, key, adam, restarts=restarts, steps=STEPS),
        none_yet(draw, key, TRIES),
        chunks_of(restarts, RESTARTS),
    )
    displacements = jax.vmap(functools.partial(_displacements, space))(*lowest.places)
    starts = Starts(displacements, jnp.tile(active, (TRIES, 1)))
    return Task(task.space, stack([starts]), jnp.full(1, TRIES - 1, int))


def _draw(space: Space, key: PRNGKeyArray) -> tuple[Parameters, Counts]:
    omega, terms = space.hamiltonian.frequencies, len(space.vectors)
    draws = jax.random.uniform(key, (terms + 1, 3))
    top, rate = jnp.log(jnp.max(omega)), jnp.log(-space.floor)
    # The renormalised tunnelling χ is drawn in ln χ, from e⁻⁷ Δ²/ω_max up to Δ. Nodes lie above it.
    bottom = jnp.clip(2 * rate - top - 7, jnp.log(jnp.min(omega)) - 1, top - 3)
    log_chi = bottom + (rate - bottom) * draws[-1, 0]
    low = jnp.minimum(log_chi, top - 3)
    bias = jnp.sign(space.hamiltonian.system[1, 1] - space.hamiltonian.system[0, 0])
    start = {
        "log_nodes": low + (top - low) * draws[:-1, :2],
        "log_chi": log_chi,
        "polarisation": bias * draws[-1, 1],
    }
    main = np.arange(terms) % space.n_polarons == 0
    return start, jnp.where(main, 0, 1 + (draws[:-1, 2] < _TWO_NODES))


def _displacements(
    space: Space, parameters: Parameters, n_nodes: Int[Array, " terms"]
) -> Displacements:
    omega, n = space.hamiltonian.frequencies, space.n_polarons
    modes = Modes(omega, space.hamiltonian.bare * omega)
    nodes = jnp.where(np.arange(2) < n_nodes[:, None], jnp.exp(parameters["log_nodes"]), 0.0)
    chi = jnp.exp(parameters["log_chi"])
    if space.parity is not None:
        return NodeForm(np.ones(n), nodes, chi).expand(modes).displacements
    tilde = chi * parameters["polarisation"]
    # A lone node gets a partner at |ε̃|, which restores the static displacement.
    nodes = nodes.at[:, 1].add(jnp.where(n_nodes == 1, jnp.abs(tilde), 0.0))
    form = BiasedNodeForm(np.ones((2, n)), nodes.reshape(2, n, 2), chi, tilde)
    return form.expand(modes).displacements
