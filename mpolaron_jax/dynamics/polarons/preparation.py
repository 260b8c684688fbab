"""From what a user starts with to the `State` that is evolved."""

import contextlib
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool

from ..._support.checks import is_traced
from ..._support.compiling import inside_jit, tuned_jit
from ..._support.keys import key_of
from ..._support.status import Status
from ...ansatz.expansion import Expansion
from ...baths.parts import with_sampled_densities
from ...baths.quadrature.real_time import bose
from ...ground.result import Result
from ...models.base import Model
from ..drives import Drive
from . import quench, starts, thermal
from .derivative import trusting
from .ensemble import Members
from .equations import Equation
from .modes import BathModes, Needs, choose_modes, still_reach
from .result import PolaronEvolution, State
from .thermal import Doubling

POLARONS = 32
WARM_POLARONS = 64
SAMPLED_POLARONS = 16
SAMPLES = 256
_SPARE_TERMS = 16  # at least, beside those of a ground state
_STATIC = 1e-7  # radians that a mode turns in a whole run, under which it counts as static
_MOST_LOST = 5e-3  # of a ground state's density matrix, on moving it to other modes


class Sizes(NamedTuple):
    """What a user asked for. None leaves the choice to us."""

    n_polarons: int | None
    n_modes: int | None
    n_samples: int | None


def keeping_known(*inputs: Any) -> contextlib.AbstractContextManager:
    """Under `jit`, compute at once what follows from known values, to check it and to set sizes.

    That compiles each operation on a constant by itself, so it is left off where it cannot help:
    outside `jit`, and if the inputs are traced.
    """
    helps = inside_jit() and not is_traced(inputs)
    return jax.ensure_compile_time_eval() if helps else contextlib.nullcontext()


def equation_of(
    model: Model, baths: BathModes, doubling: Doubling, drive: Drive | None
) -> Equation:
    system, operators = ((x + x.mT.conj()) / 2 + 0j for x in (model.hamiltonian, model.operators))
    system -= jnp.tensordot(baths.beyond, operators @ operators, 1)
    frequencies = doubling.frequencies(baths.modes.frequencies)
    couplings = doubling.couplings(baths.modes.couplings)
    offset = jnp.zeros(len(couplings), complex)
    return Equation(
        system, operators, frequencies, couplings, offset, drive, doubling.evolved_sizes
    )


def from_product(
    model: Model,
    states: Array,
    needs: Needs,
    temperature: Array | None,
    relaxed: int | None,
    displacement: Any,
    sizes: Sizes,
    seed: Array,
) -> tuple[State, int, Bool[Array, ""]]:
    """The state, the number of its samples, and whether the start was valid."""
    packets, given = starts.checked_packets(displacement, len(model.baths))
    with keeping_known(needs):
        baths, moved = choose_modes(model, needs, sizes.n_modes, packets, None)
        hot = temperature is not None and thermal.is_hot(stop_gradient(baths), needs)
    moved = starts.checked_displacements(model, moved, given)
    n_samples, doubling = 0, Doubling(None, baths.sizes)
    noise: Any = np.zeros((1, len(moved)), complex)
    if temperature is not None:
        n_samples = SAMPLES if not is_traced(hot) and hot else 0
        noise_key = jax.random.split(key_of(seed))[0]
        n_samples = n_samples if sizes.n_samples is None else sizes.n_samples
        doubling, noise = thermal.thermalise(
            baths, needs, temperature, noise_key, n_samples=n_samples
        )
    n_terms = sizes.n_polarons or max(_default_polarons(temperature, n_samples), model.n_levels)
    state, valid = _product_state(
        model,
        states,
        baths,
        doubling,
        moved,
        noise,
        temperature,
        relaxed,
        needs,
        seed,
        n_terms=n_terms,
    )
    return state, n_samples, valid


@functools.partial(tuned_jit, static=("n_terms",), differentiated=True)
def _product_state(
    model: Model,
    states: Array,
    baths: BathModes,
    doubling: Doubling,
    moved: Array,
    noise: Array,
    temperature: Array | None,
    relaxed: int | None,
    needs: Needs,
    seed: Array,
    n_terms: int,
) -> tuple[State, Bool[Array, ""]]:
    equation = equation_of(model, baths, doubling, None)
    omega, g = baths.modes.frequencies, baths.modes.couplings
    states, weights, valid = starts.normalised(states)
    valid &= jnp.isfinite(moved).all()
    levels = jnp.zeros(len(baths.sizes))
    if relaxed is not None:
        levels = equation.operators[:, relaxed, relaxed].real
    moved = jnp.where(valid, moved, 0.0) + jnp.repeat(levels, np.array(baths.sizes)) * g / omega

    key = jax.random.split(key_of(seed))[1]
    spares = starts.spare_displacements(equation, needs.demands[0].duration, n_terms, key)
    terms = jax.vmap(starts.product_terms, (0, None, None))(states, equation, spares)
    vectors, displacements = (jnp.tile(x, (len(noise), 1, 1)) for x in terms)
    offsets = jnp.repeat(doubling.displacements(moved + noise), len(states), axis=0)
    members = Members(vectors, displacements, offsets, jnp.tile(weights, len(noise)) / len(noise))

    # The modes over the cut take up energy as they relax, which the members do not see.
    strains = states @ equation.operators.mT - levels[:, None, None] * states
    released = baths.beyond @ jnp.sum(strains.real**2 + strains.imag**2, axis=-1) @ weights
    sampled = jnp.mean(noise.real**2 + noise.imag**2, axis=0)
    gibbs = 0.0 if temperature is None else bose(omega, temperature)
    energy = released - omega @ sampled
    return State(members, baths, doubling, jnp.zeros(()), energy, gibbs - sampled), valid


def from_ground_state(
    model: Model, result: Result, needs: Needs, displacement: Any, sizes: Sizes, seed: Array
) -> tuple[State, Bool[Array, ""]]:
    quench.check_fit(result, model)
    packets, given = starts.checked_packets(displacement, len(model.baths))
    # Slower modes are static, and their displacements too large to store beside the others.
    slowest = stop_gradient(result.modes.frequencies).min()
    slowest = jnp.maximum(slowest, _STATIC / (needs.demands[0].duration + 1e-300))
    baths, moved = choose_modes(model, needs, sizes.n_modes, packets, slowest)
    moved = starts.checked_displacements(model, moved, given)
    expansion, lost = quench.carry_over(with_sampled_densities(result), model, baths)
    if not is_traced(lost) and not np.isfinite(lost):
        raise ValueError("initial holds values that are not finite: solve for it again.")
    if not is_traced(lost) and lost > _MOST_LOST:
        raise ValueError(
            f"The ground state does not fit on the model's baths: its density matrix would move by "
            f"{lost:.1g}. The new J(ω) must cover the frequencies of the old one; or give both "
            "baths as mp.Modes on one grid, such as mp.linear."
        )
    held = len(expansion.weights)
    n_terms = max(sizes.n_polarons or max(POLARONS, held + _SPARE_TERMS), held)
    return _correlated_state(
        model, expansion, baths, moved, needs, seed, n_terms=n_terms
    ), lost <= _MOST_LOST


@functools.partial(tuned_jit, static=("n_terms",), differentiated=True)
def _correlated_state(
    model: Model,
    state: Expansion,
    baths: BathModes,
    moved: Array,
    needs: Needs,
    seed: Array,
    n_terms: int,
) -> State:
    doubling = Doubling(None, baths.sizes)
    equation = equation_of(model, baths, doubling, None)
    vectors, f = state.weights[:, None] * state.vectors + 0j, state.displacements + 0j
    weights = jnp.sum(jnp.abs(stop_gradient(vectors)) ** 2, axis=1)
    order = jnp.argsort(-weights)
    vectors, f, weights = vectors[order], f[order], weights[order]
    centre = stop_gradient(weights @ f / weights.sum())
    vectors *= jnp.exp(1j * (f @ centre.conj()).imag)[:, None]

    # Spare terms surround the heaviest ones, and take the places of those without weight.
    spares = starts.spare_displacements(equation, needs.demands[0].duration, n_terms, key_of(seed))
    spares += f[np.arange(n_terms) % min(model.n_levels, len(f))]
    padding = [(0, n_terms - len(f)), (0, 0)]
    f = jnp.where(jnp.pad(weights[:, None], padding) > 0, jnp.pad(f, padding), spares) - centre
    member = Members(jnp.pad(vectors, padding), f, centre + moved, jnp.ones(()))
    members = jax.tree.map(lambda x: x[None], member)
    return State(members, baths, doubling, jnp.zeros(()), jnp.zeros(()), jnp.zeros(len(moved)))


def from_run(model: Model, run: PolaronEvolution, needs: Needs) -> tuple[State, Bool[Array, ""]]:
    """An earlier run's final state, if it can go on under this model for so long."""
    if run.model.n_levels != model.n_levels:
        raise ValueError(
            f"initial has {run.model.n_levels} levels, but the model {model.n_levels}."
        )
    (old, layout), (new, new_layout) = map(jax.tree.flatten, (run.model.baths, model.baths))
    same: Any = (layout, *map(np.shape, old)) == (new_layout, *map(np.shape, new))
    same = same and jnp.stack([jnp.all(a == b) for a, b in zip(old, new, strict=True)]).all()
    finished = run.reached == len(run.times)
    state, needed = run.state, stop_gradient(run.state.age + needs.demands[0].duration)
    in_time = needed <= state.baths.horizon * (1 + 1e-12)
    if not is_traced(same) and not same:
        raise ValueError("A run can continue under another system or drive, but not other baths.")
    if not is_traced(finished) and not finished:
        raise ValueError(f"initial ended with {Status(int(run.status)).name}: repeat that run.")
    if not is_traced(in_time) and not in_time:
        raise ValueError(
            f"The modes of initial were chosen for a duration of {state.baths.horizon:g}, and "
            f"would recur falsely: repeat the first run with horizon={needed:g} or more."
        )
    # The stored modes do not follow the new baths' parameters, so those have no derivative.
    unseen = sum(jnp.sum(x - stop_gradient(x)) for x in trusting(new, False))
    couplings = state.baths.modes.couplings * (1 + unseen)
    sampled = with_sampled_densities(model)
    tolerance = jnp.maximum(needs.tolerance, run.settings.tolerance)
    reach = still_reach(*stop_gradient((sampled, state.baths, needs._replace(tolerance=tolerance))))
    changed = (state.baths.enough & in_time & reach, couplings)
    state = eqx.tree_at(lambda s: (s.baths.enough, s.baths.modes.couplings), state, changed)
    return state, same & finished


def _default_polarons(temperature: Array | None, n_samples: int) -> int:
    if temperature is None:
        return POLARONS
    return SAMPLED_POLARONS if n_samples else WARM_POLARONS
