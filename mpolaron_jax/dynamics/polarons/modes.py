"""The choice of a run's modes."""

import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from ..._support.checks import is_traced
from ..._support.compiling import tuned_jit
from ...baths.base import Bath, Modes, join
from ...baths.quadrature import real_time
from ...baths.quadrature.real_time import Demand, Packet, Rule, densities_of, parts_of
from ...models.base import Model
from ...models.discrete import discretise
from ..drives import Drive

MAX_MODES = 1024  # for the densities of one bath
MAX_DISCRETE_MODES = 20_000
TRACED_MODES = 96
# Few sizes, so that runs share compiled programs.
_SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, MAX_MODES)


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
    levers = jnp.ptp(jnp.linalg.eigvalsh(operators), axis=1)
    linked = elements > 1e-3 * levers[:, None, None]
    fastest = jnp.max(linked * (energies[:, None] - energies), axis=(1, 2))
    others = jnp.concatenate([system[None], operators])
    if drive is not None:
        fastest += 2 * drive.norms.max()
        others = jnp.concatenate([others, drive.operators])

    def commutes(matrix: Array) -> Array:
        limit = 1e-12 * jnp.linalg.norm(matrix) * jnp.linalg.norm(operators)
        return jnp.linalg.norm(matrix @ operators - operators @ matrix) <= limit

    # A coupling through the identity moves no level, but it does move the bath.
    levers = jnp.where(levers > 0, levers, 1.0)
    demands = (Demand(horizon, temperature, *pair) for pair in zip(fastest, levers, strict=True))
    return Needs(tuple(demands), jax.lax.map(commutes, others).all(), tolerance)


def discrete_parts(model: Model, index: int) -> list[Modes]:
    """The modes of a bath that are taken as they are."""
    parts = [p for p in parts_of(model.baths[index]) if not densities_of(p)]
    return [
        part if isinstance(part, Modes) else part.discretise(discretise(model).tunnelling[index])
        for part in parts
    ]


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


@jax.jit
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
    # Pure dephasing has no other error than that of the modes, and costs little.
    errors = needs.tolerance * jnp.stack([1.0, jnp.where(needs.dephasing, 0.03, 1.0)])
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
        "inverse unit of the energies."
    )


@jax.jit
def _affordable(cuts: Array, duration: Array, size: Array) -> Array:
    """The higher of two cuts, as far as this many modes can hold it."""
    phase = 4 * (size - 4 - 1.5 * (4 * size) ** (1 / 3))
    return jnp.clip(phase / (duration + 1e-300), cuts[0], cuts[1])
