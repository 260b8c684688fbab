"""Modes that stand for a spectral density during a given time.

They are the Gauss rule of J(ω)/ω up to a cut W. About W t/4 nodes reproduce the bath's correlation
function until the time t, at any temperature. What lies over the cut follows the system at once,
and so only lowers its energies.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from ..._support.compiling import tuned_jit
from ..base import FLOOR, Modes
from .gauss_rule import gauss_rule
from .panels import Measure
from .panels import PanelDensity as Density

Scalar = Float[Array, ""]
Packet = Callable[[Float[Array, " points"]], Complex[Array, " points"]]

SLOW_MODES = 32
_MOST_POINTS = 2**14  # of a measure, beyond which neighbours are merged
_COLD = 200.0  # ω/T from which the occupation counts as e^(−200)
_SURVEY = np.exp(np.linspace(-8, 4, 200))  # where a cut may lie, over a density's top frequency

# A bath that changes an amplitude by less than this is the whole of a small effect, and of its
# derivative. The error that it may have then falls in proportion.
_WEAK = 0.1
_FEW_RADIANS = 8.0  # of the system's free oscillation, beyond which that error falls as well
# A density ends where this share of its weight is left. A cut near that end moves up to it.
_NO_WEIGHT, _NEAR_END, _PAST_LAST_POINT = 1e-14, 1.5, 1.01

# Where a rule is checked: times as shares of the duration, which no single recurrence can all miss;
# transitions as shares of the system's fastest; and for a drive, as shares of the cut.
_CHECKED_TIMES = np.array([1.0, 0.93, 0.7])
_CHECKED_TRANSITIONS = np.array([-1.0, 0.0, 0.5, 1.0])
_CHECKED_DRIVEN = np.linspace(0.1, 0.9, 5)


class Driving(NamedTuple):
    """A drive, by the spread Ω(t) of its eigenvalues."""

    area: Scalar  # ∫ Ω dt
    power: Scalar  # ∫ Ω² dt
    reach: Scalar  # a frequency over which the driven system has none


class Demand(NamedTuple):
    """What a run asks of one bath."""

    duration: Scalar
    temperature: Scalar
    fastest: Scalar  # the highest frequency that the undriven system exchanges with the bath
    spread: Scalar  # of the coupling operator's eigenvalues
    driving: Driving | None = None


class Rule(NamedTuple):
    """The modes; the reorganisation energy over the cut; and their error in an amplitude."""

    modes: Modes
    beyond: Scalar
    error: Scalar
    displacements: Complex[Array, " modes"]  # of the wave packet


def bose(frequencies: Float[Array, "*shape"], temperature: Scalar) -> Float[Array, "*shape"]:
    """The thermal occupation, which stays just above 0 so that its root has a derivative."""
    cold = frequencies >= _COLD * temperature
    ratio = jnp.where(cold, _COLD, frequencies / jnp.where(cold, 1.0, temperature))
    return jnp.exp(-ratio) / -jnp.expm1(-ratio)


def cuts(
    densities: tuple[Density, ...], demand: Demand, errors: Array, packet: Packet | None
) -> Float[Array, " errors"]:
    """The frequencies over which the bath changes an amplitude by less than each of `errors`."""
    measure, density = _survey(stop_gradient(densities))
    amplitudes = None if packet is None else stop_gradient(packet(measure.frequencies))
    return _cuts(measure, density, demand, errors, amplitudes)


def nodes_needed(cut: Scalar, duration: Scalar) -> Scalar:
    """For a Gauss rule to sum e^(iωt): the degree at which its Chebyshev series ends, halved."""
    phase = cut * duration
    return phase / 4 + 1.5 * phase ** (1 / 3) + 4


def phase_held(n_nodes: Scalar | int) -> Scalar:
    """The inverse of `nodes_needed`, a little too small: the cut times the duration."""
    return 4 * (n_nodes - 4 - 1.5 * (4 * n_nodes) ** (1 / 3))


def rule(
    densities: tuple[Density, ...],
    demand: Demand,
    cut: Scalar,
    n_modes: int,
    packet: Packet | None = None,
    slowest: Scalar | None = None,
) -> Rule:
    """The rule with `n_modes` nodes.

    Args:
        packet: z(ω), which displaces a mode of width dω by z √dω.
        slowest: if given, `SLOW_MODES` more nodes reach down to it evenly in ln ω, as the polarons
            of a ground state need.
    """
    modes, widths, beyond, error, fine = _modes(densities, demand, cut, slowest, n=n_modes)
    if packet is None:
        return Rule(modes, beyond, error, jnp.zeros(modes.n_modes, complex))
    displacements = packet(modes.frequencies) * jnp.sqrt(widths)
    held = stop_gradient((fine, packet(fine.frequencies), modes, displacements))
    return Rule(modes, beyond, error + _field_error(*held, demand), displacements)


def _measure(densities: tuple[Density, ...], grid: Float[Array, " edges"]) -> Measure:
    parts = [density.measure(grid) for density in densities]
    omega, shares, widths = map(jnp.concatenate, zip(*parts, strict=True))
    if len(parts) > 1:  # a frequency's width is shared out among the densities, as J is
        own = jnp.concatenate([d(p.frequencies) for d, p in zip(densities, parts, strict=True)])
        widths *= (own + FLOOR * omega) / (total_density(densities, omega))
    return Measure(omega, shares, widths)


def total_density(densities: tuple[Density, ...], omega: Array) -> Array:
    """The sum of the J(ω), which stays just above 0."""
    return jnp.stack([density(omega) + FLOOR * omega for density in densities]).sum(axis=0)


@functools.partial(tuned_jit, differentiated=True)
def _survey(densities: tuple[Density, ...]) -> tuple[Measure, Float[Array, " points"]]:
    """A measure by falling frequency, and J on it."""
    top = jnp.stack([density.grid_top() for density in densities]).max()
    measure = _measure(densities, top * _SURVEY)
    order = jnp.argsort(-measure.frequencies)
    measure = jax.tree.map(lambda x: x[order], measure)
    return measure, total_density(densities, measure.frequencies)


@functools.partial(tuned_jit, differentiated=True)
def _cuts(
    measure: Measure, density: Array, demand: Demand, errors: Array, packet: Array | None
) -> Array:
    omega, shares, widths = measure
    coth = 1 + 2 * bose(omega, demand.temperature)
    # How long a mode acts before it falls out of step with the system.
    acting = 1 / jnp.maximum(omega - demand.fastest, 1 / (demand.duration + 1e-300))
    effects = shares * omega * coth * (demand.spread * acting) ** 2
    if packet is not None:
        effects += demand.spread * acting * jnp.sqrt(shares * omega * widths) * jnp.abs(packet)
    rates = demand.spread**2 * density * coth / 2  # by the golden rule
    above, weight_above = jnp.cumsum(jnp.stack([effects, shares]), axis=1)
    if demand.driving is not None:
        above += rates * _driven_time(omega, demand)

    def reach(sums: Array, limit: Array) -> Array:
        """The highest frequency at which the sums exceed the limit, or else the lowest of all."""
        return jnp.max(jnp.where(sums >= limit[..., None], omega, omega[-1]), axis=-1)

    # Modes that are left out no longer lower the system's frequencies. That error of the phase
    # grows for as long as the system oscillates.
    rate = rates[jnp.argmin(jnp.abs(omega - demand.fastest))]
    radians = demand.fastest * demand.duration / jnp.maximum(rate * demand.duration, 1.0)
    share = jnp.minimum(above.max() / _WEAK, 1 / jnp.maximum(radians / _FEW_RADIANS, 1.0))
    cut = jnp.maximum(reach(above, errors * share), reach(weight_above, weight_above[-1] / 2))
    end = reach(weight_above, _NO_WEIGHT * weight_above[-1])
    return _PAST_LAST_POINT * jnp.where(end < _NEAR_END * cut, end, cut)


def _driven_time(omega: Array, demand: Demand) -> Array:
    """A bound on how long, in effect, the driven system has frequencies of ω or more.

    The drive changes the coupling operator at the rate Ω. So the part of that operator which lies
    δ above the system's own frequencies has an amplitude under Ω/δ, and also under 1.
    """
    assert demand.driving is not None
    area, power, reach = demand.driving
    inverse = 1 / jnp.maximum(omega - demand.fastest, 1 / (demand.duration + 1e-300))
    time = jnp.minimum(demand.duration, jnp.minimum(area * inverse, power * inverse**2))
    return jnp.where(omega <= reach, time, 0.0)


@functools.partial(tuned_jit, static=("n",), differentiated=True)
def _modes(
    densities: tuple[Density, ...], demand: Demand, cut: Scalar, slowest: Scalar | None, n: int
) -> tuple[Modes, Array, Scalar, Scalar, Measure]:
    # Under `split`, which lies below the lowest of the n nodes, the slow modes take over.
    split = cut * min(3 / n, 0.2) ** 2
    # A panel for each node, and more that halve towards 0, so that e^(iωt) is resolved.
    grid = [cut * np.arange(1, n + 1) / n, cut / n * 0.5 ** np.arange(1, 9)]
    if slowest is not None:
        grid.append(split * np.exp(np.linspace(-44, 0, 45)))
    fine = _measure(densities, jnp.concatenate(grid))
    fine = fine._replace(shares=jnp.where(fine.frequencies <= cut, fine.shares, 0.0))
    x, shares = jnp.minimum(fine.frequencies / cut, 1.0), fine.shares
    if slowest is None:
        x, shares = gauss_rule(*_thinned(x, shares), n)
    else:
        slow = fine.frequencies < split
        # Overlaps weigh a slow mode by 1/ω more than the energy does. The root serves both.
        depth = jnp.log(jnp.clip(fine.frequencies, jnp.minimum(slowest, split / 1e3), split) / cut)
        depth, deep = gauss_rule(
            depth, jnp.where(slow, shares * jnp.exp(-depth / 2), 0.0), SLOW_MODES
        )
        depth = jnp.minimum(depth, 0.0)
        x, shares = gauss_rule(*_thinned(x, jnp.where(slow, 0.0, shares)), n)
        x, shares = jnp.append(jnp.exp(depth), x), jnp.append(deep * jnp.exp(depth / 2), shares)
    omega = cut * jnp.maximum(x, 1e-40)
    modes = Modes(omega, jnp.sqrt((shares + FLOOR**2 * omega) * omega))
    widths = jnp.pi * modes.couplings**2 / total_density(densities, omega)
    whole = jnp.stack([density.reorganisation_energy for density in densities]).sum()
    differences = jnp.append(fine.frequencies, omega), jnp.append(-fine.shares, shares)
    error = jnp.abs(_amplitudes(*stop_gradient((*differences, cut)), demand)).max()
    return modes, widths, whole - shares.sum(), error, fine


def _thinned(x: Array, shares: Array) -> tuple[Array, Array]:
    """A long table's points, merged in bins that narrow towards ω = 0."""
    if len(x) <= 2 * _MOST_POINTS:
        return x, shares
    bins = (jnp.sqrt(stop_gradient(x)) * (_MOST_POINTS - 1)).astype(int)
    total, moment = (jax.ops.segment_sum(y, bins, _MOST_POINTS) for y in (shares, shares * x))
    return moment / jnp.where(total > 1e-100, total, 1.0), jnp.where(total > 1e-100, total, 0.0)


def _amplitudes(
    omega: Array, shares: Array, cut: Scalar, demand: Demand
) -> Complex[Array, " probes"]:
    """∫∫ C(t − s) e^(iΩ(t − s)) ds dt: the bath's second-order effect on transitions by Ω."""
    spans, transitions = demand.duration * _CHECKED_TIMES, demand.fastest * _CHECKED_TRANSITIONS
    weights = jnp.ones(len(transitions))
    if demand.driving is not None:
        driven = cut * _CHECKED_DRIVEN
        transitions = jnp.append(transitions, driven)
        weights = jnp.append(weights, _driven_time(driven, demand) / (demand.duration + 1e-300))

    def effect(probe: Array) -> Array:
        span, transition = probe

        def kernel(frequency: Array) -> Array:
            x = (frequency - transition) * span
            odd = (jnp.sin(x) - x) / jnp.maximum(x**2, 1e-8)
            return jnp.sinc(x / (2 * jnp.pi)) ** 2 / 2 + 1j * jnp.where(x**2 < 1e-8, -x / 6, odd)

        return span**2 * jnp.sum(strengths * kernel(jnp.stack([omega, -omega])))

    n = bose(omega, demand.temperature)
    strengths = shares * omega * jnp.stack([1 + n, n])
    probes = jnp.stack(jnp.meshgrid(spans, transitions), axis=-1).reshape(-1, 2)
    return demand.spread**2 * jnp.repeat(weights, len(spans)) * jax.lax.map(effect, probes)


@functools.partial(tuned_jit, differentiated=True)
def _field_error(
    fine: Measure, packet: Array, modes: Modes, displacements: Array, demand: Demand
) -> Scalar:
    """The error of the phase by which a wave packet turns the system."""
    spans = demand.duration * np.linspace(0, 1, 9)[1:, None, None]
    transitions = demand.fastest * np.array([0.0, 0.5, 1.0])[:, None]

    def phases(omega: Array, fields: Array) -> Array:
        x = (omega - transitions) * spans / 2
        return (spans * jnp.exp(-1j * x) * jnp.sinc(x / jnp.pi)) @ fields

    fields = jnp.sqrt(fine.shares * fine.frequencies * fine.widths) * packet
    found = phases(modes.frequencies, modes.couplings * displacements)
    return demand.spread * jnp.abs(found - phases(fine.frequencies, fields)).max()
