"""The paper's first step: all polarons at once, in the node form, from random restarts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ..._support.compiling import tuned_jit
from ..._support.trees import stack
from ...ansatz.nodes import BiasedNodeForm, NodeForm
from ...baths.base import Modes
from ...numerics.pencil import Mask
from ...variational.space import Displacements, Space
from .budget import Budget
from .preparation import Task
from .starts import TRIES, Starts

RESTARTS = 32
STEPS = 200

Parameters = dict[str, Array]


@functools.partial(tuned_jit, pointwise=True)
def start_from_nodes(
    task: Task, seed: UInt32[Array, "2"], budget: Budget, batches: Int[Array, ""]
) -> Task:
    """The task, to start from the lowest node forms that Adam finds in `batches` of restarts."""
    space = jax.tree.map(lambda x: x[0], task.space)
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    active = np.arange(len(space.vectors)) % space.n_polarons < jnp.asarray(budget.polarons)

    def add_batch(i: Array, kept: tuple[Array, Array]) -> tuple[Array, Array]:
        keys = jax.random.split(jax.random.fold_in(key, i), RESTARTS)
        found = jax.vmap(lambda key: _descend(space, active, key))(keys)
        energies, displacements = (jnp.concatenate(pair) for pair in zip(kept, found, strict=True))
        best = jnp.argsort(energies)[:TRIES]
        return energies[best], displacements[best]

    kept = jnp.full(TRIES, jnp.inf), jnp.tile(space.bare_polarons, (TRIES, 1, 1))
    starts = Starts(jax.lax.fori_loop(0, batches, add_batch, kept)[1], jnp.tile(active, (TRIES, 1)))
    return Task(task.space, stack([starts]), jnp.full(1, TRIES - 1, int))


def _descend(
    space: Space, active: Mask, key: PRNGKeyArray
) -> tuple[Float[Array, ""], Displacements]:
    import optax

    omega, terms = space.hamiltonian.frequencies, len(space.vectors)
    draws = jax.random.uniform(key, (terms + 1, 3))
    top, rate = jnp.log(jnp.max(omega)), jnp.log(-space.floor)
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
    n_nodes = jnp.where(main, 0, 1 + (draws[:-1, 2] < 0.3))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.2, STEPS))

    def energy(parameters: Parameters) -> tuple[Array, Displacements]:
        displacements = _displacements(space, parameters, n_nodes)
        return space.relax(displacements, active).energy, displacements

    def step(_: Array, carry: tuple) -> tuple:
        parameters, state, lowest, best = carry
        (value, displacements), gradient = jax.value_and_grad(energy, has_aux=True)(parameters)
        relative = jax.tree.map(
            lambda g: jnp.nan_to_num(g / jnp.abs(value), posinf=0, neginf=0), gradient
        )
        updates, state = optimiser.update(relative, state)
        best = jnp.where(value < lowest, displacements, best)
        return optax.apply_updates(parameters, updates), state, jnp.minimum(value, lowest), best

    carry = start, optimiser.init(start), jnp.asarray(jnp.inf), space.bare_polarons
    return jax.lax.fori_loop(0, STEPS, step, carry)[2:]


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
