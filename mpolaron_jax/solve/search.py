"""One global search, from a model to its lowest expansion. Nothing here is differentiated."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from ..ansatz.expansion import Ansatz, Expansion, Parity, expand_on
from ..baths.compression import Compression, compress
from ..functional import ShiftedHamiltonian, complete_square
from ..models import Model, SystemBath
from .candidates import Starts, first_polarons
from .growth import Budget, grow
from .layout import Frame, choose_frame, fill_slots, make_space
from .node_search import node_starts
from .space import Displacements, Mask, Point
from .tracing import sanitise, tuned_jit


class Found(NamedTuple):
    frame: Frame
    weights: Float[Array, " terms"]
    displacements: Displacements
    active: Mask
    stationary: Bool[Array, ""]


@functools.partial(tuned_jit, static=("n_polarons", "compressing"))
def search(
    model: Model,
    init: Ansatz | None,
    seed: UInt32[Array, "2"],
    budget: Budget,
    node_batches: Int[Array, ""] | None = None,
    *,
    n_polarons: int,
    compressing: bool,
) -> Found:
    """Grow from `init`, or from the best node forms if there are batches of them, or from nothing."""
    model = sanitise(model)[0]
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    rates = model._tunnelling_rates()
    model = model._discretise()
    whole = complete_square(model)
    baths = _compress_baths(whole, rates, compressing)
    hamiltonian = dataclasses.replace(
        whole,
        frequencies=jnp.concatenate([bath.frequencies for bath in baths]),
        bare=jnp.concatenate([bath.bare for bath in baths]),
        bath_sizes=tuple(len(bath.bare) for bath in baths),
    )
    frame = choose_frame(model, hamiltonian)
    start = None if init is None else _project(expand_on(init, model), whole, baths)

    def search_sector(sign: Array | float) -> tuple[Point, Array]:
        space = make_space(hamiltonian, _in_sector(frame, sign), n_polarons)
        starts = first_polarons(space)
        # The last try stays a one-polaron state, to fall back on if the others are all refused.
        if start is not None:
            starts = _put_first(Starts(*(x[None] for x in fill_slots(space, start))), starts)
        elif node_batches is not None:
            starts = _put_first(
                Starts(*(x[:-1] for x in node_starts(space, key, node_batches))), starts
            )
        return grow(space, starts, key, budget)

    sign: Array | float = 1.0
    if isinstance(model, SystemBath) and model.parity is not None:
        signs = jnp.array([1.0, -1.0])
        points, flags = jax.lax.map(search_sector, signs)
        lower = jnp.argmin(points.energy)
        point, stationary, sign = jax.tree.map(lambda x: x[lower], (points, flags, signs))
    else:
        point, stationary = search_sector(sign)

    frame = _in_sector(choose_frame(model, whole), sign)
    vectors = jnp.repeat(frame.levels, n_polarons, axis=0)
    weights, displacements, active = _tidy(point, n_polarons)
    if hamiltonian.bath_sizes != whole.bath_sizes:
        # Lifting the distance from the bare polaron keeps a state that sits on it exactly there.
        parts = _split(displacements - hamiltonian.bare_polarons(vectors), hamiltonian)
        lifted = [bath.lift(part) for bath, part in zip(baths, parts, strict=True)]
        displacements = whole.bare_polarons(vectors) + jnp.hstack(lifted)
    return Found(frame, weights, displacements, active, stationary)


def _split(array: Float[Array, "*rest modes"], hamiltonian: ShiftedHamiltonian) -> list[Array]:
    return jnp.split(array, np.cumsum(hamiltonian.bath_sizes)[:-1], axis=-1)


def _compress_baths(
    whole: ShiftedHamiltonian, rates: Float[Array, " baths"], compressing: bool
) -> list[Compression]:
    baths = zip(_split(whole.frequencies, whole), _split(whole.bare, whole), rates, strict=True)
    return [
        compress(*bath) if compressing else Compression(*bath[:2], None, None) for bath in baths
    ]


def _project(state: Expansion, whole: ShiftedHamiltonian, baths: list[Compression]) -> Expansion:
    parts = zip(baths, _split(state.displacements, whole), strict=True)
    return Expansion(state.weights, jnp.hstack([b.project(f) for b, f in parts]), state.vectors)


def _in_sector(frame: Frame, sign: Array | float) -> Frame:
    if frame.parity is None:
        return frame
    return Frame(frame.levels, Parity(sign * frame.parity.system, frame.parity.signs))


def _put_first(first: Starts, rest: Starts) -> Starts:
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b])[: len(b)], first, rest)


def _tidy(point: Point, n_polarons: int) -> tuple[Float[Array, " terms"], Displacements, Mask]:
    """Each level's polarons by falling weight, with the very first weight positive."""
    weights = jnp.where(point.active, point.weights, 0.0)
    sizes = jnp.where(point.active, jnp.abs(weights), -1.0).reshape(-1, n_polarons)
    order = (jnp.argsort(-sizes, axis=1) + n_polarons * np.arange(len(sizes))[:, None]).ravel()
    weights, displacements, active = weights[order], point.position[order], point.active[order]
    unused = jnp.repeat(displacements[::n_polarons], n_polarons, axis=0)
    displacements = jnp.where(active[:, None], displacements, unused)
    return jnp.where(weights[0] < 0, -weights, weights), displacements, active
