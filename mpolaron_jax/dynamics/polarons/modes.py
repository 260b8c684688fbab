"""The choice of a run's modes."""

import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from ..._support.checks import is_traced
from ..._support.compiling import jit, tuned_jit
from ...baths.base import Bath, Modes, join
from ...baths.parts import densities_of, is_continuous, parts_of, split
from ...baths.quadrature import real_time
from ...baths.quadrature.real_time import Demand, Driving, Packet, Rule
from ...models.base import Model
from ...models.discrete import discretise
from ..drives import Drive

MAX_MODES = 1024  # for the densities of one bath
MAX_DISCRETE_MODES = 20_000
TRACED_MODES = 96
# Few sizes, so that runs share compiled programs.
_SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, MAX_MODES)

_LEAST_ELEMENT = 1e-3  # of a coupling between two eigenstates, over its spread, that counts
_ROUND_OFF = 1e-12  # of a commutator
_DEPHASING_ERROR = 0.03  # share of the tolerance for pure dephasing, whose modes cost little
_CONTINUED_ERROR = 3.0  # tolerances that a continued run may lose on the modes that it inherits
_ABOVE_LAST_NODE = 1.05  # how far a Gauss rule reaches
# A driven system has no frequencies over its bandwidth, plus its largest Rabi frequency with this
# margin, plus about seven harmonics of the carrier. A panel of the table spans about three radians.
_RABI_MARGIN, _HARMONICS = 1.5, 20.0


class BathModes(eqx.Module):
    """The modes of all baths in turn. In each, those of the densities come first.

    Attributes:
        beyond: each bath's reorganisation energy over its highest mode.
        horizon: how long the modes stand for the baths.
        enough: whether they do so within the tolerance.
    """

    modes: Modes
    beyond: Float[Array, "*batch baths"]
    horizon: Float[Array, "*batch"]
    enough: Bool[Array, "*batch"]
    sizes: tuple[int, ...] = eqx.field(static=True)


class Needs(NamedTuple):
    """What the system asks of its baths."""

    demands: tuple[Demand, ...]
    dephasing: Bool[Array, ""]  # all operators commute, so that the mean field is exact
    tolerance: Float[Array, ""]


@functools.partial(tuned_jit, differentiated=True)
def needs_of(
    model: Model, drive: Drive | None, horizon: Array, temperature: Array, tolerance: Array
) -> Needs:
    model, drive, horizon, temperature = stop_gradient((model, drive, horizon, temperature))
    system, operators = model.hamiltonian, model.operators
    energies, states = jnp.linalg.eigh(system)
    elements = jnp.abs(states.conj().T @ operators @ states)
    spreads = jnp.ptp(jnp.linalg.eigvalsh(operators), axis=1)
    linked = elements > _LEAST_ELEMENT * spreads[:, None, None]
    fastest = jnp.max(linked * (energies[:, None] - energies), axis=(1, 2))
    others = jnp.concatenate(
        [system[None], operators, *([] if drive is None else [drive.operators])]
    )

    def commutes(matrix: Array) -> Array:
        limit = _ROUND_OFF * jnp.linalg.norm(matrix) * jnp.linalg.norm(operators)
        return jnp.linalg.norm(matrix @ operators - operators @ matrix) <= limit

    dephasing = jax.lax.map(commutes, others).all()
    driving = None if drive is None else _driving(drive, jnp.ptp(energies), ~dephasing)
    # A coupling through the identity moves no level, but it does move the bath.
    pairs = zip(fastest, jnp.where(spreads > 0, spreads, 1.0), strict=True)
    demands = tuple(Demand(horizon, temperature, *pair, driving) for pair in pairs)
    return Needs(demands, dephasing, tolerance)


def _driving(drive: Drive, bandwidth: Array, matters: Array) -> Driving:
    rabi = np.sqrt(2) * drive.norms * matters  # a bound on the spread of the drive's eigenvalues
    widths = jnp.diff(drive.table.edges)
    shortest = jnp.min(jnp.where(widths > 0, widths, jnp.inf))
    reach = bandwidth + _RABI_MARGIN * rabi.max() + _HARMONICS / shortest
    return Driving(widths @ rabi.mean(axis=1), widths @ (rabi**2).mean(axis=1), reach)


@functools.partial(tuned_jit, differentiated=True)
def still_reach(model: Model, baths: BathModes, needs: Needs) -> Bool[Array, ""]:
    """Whether modes that were chosen for an earlier run reach as high as this one needs."""
    errors = _CONTINUED_ERROR * needs.tolerance[None]
    frequencies = jnp.split(baths.modes.frequencies, np.cumsum(baths.sizes)[:-1])
    enough = jnp.array(True)
    for index, (bath, demand, own) in enumerate(
        zip(model.baths, needs.demands, frequencies, strict=True)
    ):
        if densities := densities_of(bath):
            n_discrete = sum(part.n_modes for part in discrete_parts(model, index))
            top = own[: len(own) - n_discrete].max()
            enough &= real_time.cuts(densities, demand, errors, None)[0] <= _ABOVE_LAST_NODE * top
    return enough


def discrete_parts(model: Model, index: int) -> list[Modes]:
    """The modes of a bath that are taken as they are."""
    bath = model.baths[index]
    built_in = all(is_continuous(part) or isinstance(part, Modes) for part in parts_of(bath))
    return list(split(bath, 0.0 if built_in else discretise(model).tunnelling[index]).discrete)


def choose_modes(
    model: Model,
    needs: Needs,
    n_modes: int | None,
    packets: list[Packet | None],
    slowest: Array | None,
) -> tuple[BathModes, Complex[Array, " modes"]]:
    """The modes, and the displacements that the wave packets give them."""
    rules = []
    for index, (bath, packet) in enumerate(zip(model.baths, packets, strict=True)):
        parts = [_as_given(modes, packet) for modes in discrete_parts(model, index)]
        if densities_of(bath):
            parts.insert(0, _continuum(bath, needs, needs.demands[index], n_modes, packet, slowest))
        rules.append(parts)
    endless = not any(densities_of(bath) for bath in model.baths)
    return _gather(rules, jnp.inf if endless else needs.demands[0].duration, needs.tolerance)


@jit
def _gather(rules: list[list[Rule]], horizon: Array, tolerance: Array) -> tuple[BathModes, Array]:
    flat = [rule for parts in rules for rule in parts]
    chosen = BathModes(
        modes=join(tuple(rule.modes for rule in flat)),
        beyond=jnp.stack([parts[0].beyond for parts in rules]),
        horizon=jnp.asarray(horizon, float),
        enough=jnp.stack([rule.error for rule in flat]).max() <= tolerance,
        sizes=tuple(sum(rule.modes.n_modes for rule in parts) for parts in rules),
    )
    return chosen, jnp.concatenate([rule.displacements for rule in flat])


def _as_given(modes: Modes, packet: Packet | None) -> Rule:
    if modes.n_modes > MAX_DISCRETE_MODES:
        raise ValueError(
            f"A bath has {modes.n_modes:,} discrete modes, but a run takes at most "
            f"{MAX_DISCRETE_MODES:,}: give its spectral density, for instance as mp.Tabulated."
        )
    moved = jnp.zeros(modes.n_modes, complex) if packet is None else packet(modes.frequencies)
    return Rule(modes, jnp.zeros(()), jnp.zeros(()), moved)


def _continuum(
    bath: Bath,
    needs: Needs,
    demand: Demand,
    n_modes: int | None,
    packet: Packet | None,
    slowest: Array | None,
) -> Rule:
    densities = densities_of(bath)
    # Pure dephasing has no other error than that of the modes.
    errors = needs.tolerance * jnp.stack([1.0, jnp.where(needs.dephasing, _DEPHASING_ERROR, 1.0)])
    cuts = real_time.cuts(densities, demand, errors, packet)

    def rule(size: int) -> Rule:
        cut = _affordable(cuts, demand.duration, size)
        return real_time.rule(densities, demand, cut, size, packet, slowest)

    if n_modes is not None or is_traced(cuts):
        return rule(n_modes or TRACED_MODES)
    least, wanted = (float(real_time.nodes_needed(x, demand.duration)) for x in cuts)
    sizes = [size for size in _SIZES if size >= min(wanted, max(least, MAX_MODES))]
    for size in sizes if math.isfinite(least) else _SIZES[:1]:
        found = rule(size)
        error = stop_gradient(found.error)
        if is_traced(error) or not error > errors[1] or (size == MAX_MODES and error <= errors[0]):
            return found
    raise ValueError(
        f"A run of duration {float(demand.duration):.4g} needs {max(least, MAX_MODES + 1):,.0f} "
        f"modes or more for a bath that reaches to ω = {float(cuts[0]):.4g}, and the limit is "
        f"{MAX_MODES:,}: shorten the run or raise tolerance, and check that times are in the "
        "inverse unit of the energies. mp.OpenSystem has no such limit."
    )


@jit
def _affordable(cuts: Array, duration: Array, size: Array) -> Array:
    """The higher of two cuts, as far as this many modes can hold it."""
    return jnp.clip(real_time.phase_held(size) / (duration + 1e-300), cuts[0], cuts[1])
