"""From a model to the arrays that a search works on, and back. Nothing here is differentiated.

The search is by far the longest program to compile. It sees only these arrays, whose sizes are
rounded up, so that one compilation serves every kind of bath and most numbers of modes.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from ..._support.compiling import tuned_jit
from ..._support.trees import stack
from ...ansatz.expansion import Ansatz, Expansion
from ...ansatz.reading import carried_to, expand_on
from ...baths.quadrature.compression import COMPRESS_ABOVE, Compression, compress, pad
from ...models.base import Model
from ...models.discrete import discretise, sanitise
from ...numerics.pencil import Mask
from ...variational.energy import ShiftedHamiltonian
from ...variational.space import Displacements, Point, Space
from .slots import Frame, choose_frames, fill_slots, hamiltonian_of, make_space
from .starts import Starts

# Sizes are rounded up to these multiples, so that nearby ones share a program. Several baths are
# not padded, since each would be.
_POLARON_MULTIPLE, _MODE_MULTIPLE = 4, 16


class Task(NamedTuple):
    """What to search. Each array has a first axis for the parity sectors."""

    space: Space
    starts: Starts
    given: Int[Array, " sectors"]  # how many of the starts are meant; the search makes the others


class WayBack(NamedTuple):
    frames: Frame  # by sector
    bare_polarons: Inexact[Array, "sectors terms effective"]
    baths: list[Compression]


def slots_for(n_polarons: int) -> int:
    """The slots for each level."""
    return -(-n_polarons // _POLARON_MULTIPLE) * _POLARON_MULTIPLE


@functools.partial(tuned_jit, static=("slots", "compressing"), pointwise=True)
def prepare(
    model: Model,
    init: Ansatz | None,
    n_polarons: Int[Array, ""] | int,
    *,
    slots: int,
    compressing: bool,
) -> tuple[Task, WayBack]:
    model = sanitise(model)[0]
    discrete = discretise(model)
    rates, whole = discrete.tunnelling, hamiltonian_of(discrete)
    baths = []
    for omega, bare, rate in zip(
        *_by_bath(whole, whole.frequencies, whole.bare), rates, strict=True
    ):
        if compressing and len(omega) > COMPRESS_ABOVE:
            baths.append(compress(omega, bare, rate))
        else:
            baths.append(pad(omega, bare, _MODE_MULTIPLE if len(rates) == 1 else 1))
    effective = dataclasses.replace(
        whole,
        frequencies=jnp.concatenate([bath.frequencies for bath in baths]),
        bare=jnp.concatenate([bath.bare for bath in baths]),
        bath_sizes=tuple(len(bath.bare) for bath in baths),
    )
    if init is not None:
        init = expand_on(carried_to(init, model, strict=False), discrete)
        parts = zip(baths, *_by_bath(whole, init.displacements), strict=True)
        init = Expansion(init.weights, jnp.hstack([b.project(f) for b, f in parts]), init.vectors)

    def in_sector(frame: Frame) -> tuple[Task, Frame, Displacements]:
        space = make_space(effective, frame, slots)
        bare = space.bare_polarons
        start = (
            (bare, np.zeros(len(bare), bool))
            if init is None
            else fill_slots(space, init, n_polarons)
        )
        starts, given = Starts.only(*start), int(init is not None)
        if given and discrete.symmetry.one_spin and frame.mirror is None:
            # If the bias has changed sign, the lower well holds the mirror image of the start.
            image = -jnp.roll(start[0], slots, axis=0), jnp.roll(start[1], slots)
            pairs = zip(starts, image, strict=True)
            starts, given = Starts(*(x.at[1].set(y) for x, y in pairs)), 2
        return Task(space, starts, jnp.asarray(given)), frame, bare

    task, frames, bare = stack([in_sector(frame) for frame in choose_frames(discrete, whole)])
    # Inside a larger program the search then gets the same digits as when it runs alone.
    return jax.lax.optimization_barrier(task), WayBack(frames, bare, baths)


def restore(
    whole: ShiftedHamiltonian,
    way: WayBack,
    sector: Array,
    point: Point,
    faint: Mask,
    n_polarons: int,
) -> tuple[Frame, Inexact[Array, " terms"], Displacements, Mask, Mask]:
    """A search's point on the model's own modes, with each level's polarons by falling weight."""
    frame, bare = jax.tree.map(lambda x: x[sector], (way.frames, way.bare_polarons))
    levels = len(frame.levels)
    sizes = jnp.where(point.active, jnp.abs(point.weights), -1.0).reshape(levels, -1)
    order = (
        jnp.argsort(-sizes, axis=1)[:, :n_polarons] + sizes.shape[1] * np.arange(levels)[:, None]
    )
    active = point.active[order]
    # An unused polaron repeats its level's first.
    order = jnp.where(active, order, order[:, :1]).ravel()
    weights = jnp.where(active.ravel(), point.weights[order], 0.0)

    phase = jnp.where(weights[0] == 0, 1.0, jnp.sign(weights[0]))
    lifted, edges = [], np.cumsum([len(bath.bare) for bath in way.baths])[:-1]
    parts = (jnp.split(x[order], edges, axis=1) for x in (point.position, bare))
    (targets,) = _by_bath(whole, whole.bare_polarons(jnp.repeat(frame.levels, n_polarons, axis=0)))
    for bath, found, origin, target in zip(way.baths, *parts, targets, strict=True):
        # Lifting the distance from the bare polaron keeps a state that sits on it exactly there.
        padded = bath.basis is None
        lifted.append(found[:, : target.shape[1]] if padded else target + bath.lift(found - origin))
    return frame, weights * phase.conj(), jnp.hstack(lifted), active.ravel(), faint[order]


def _by_bath(hamiltonian: ShiftedHamiltonian, *arrays: Array) -> list[list[Array]]:
    return [jnp.split(x, np.cumsum(hamiltonian.bath_sizes)[:-1], axis=-1) for x in arrays]
