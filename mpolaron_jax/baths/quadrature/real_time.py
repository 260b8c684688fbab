"""Modes that stand for a spectral density during a given time.

They are the Gauss rule of J(ω)/ω up to a cut W. About W t/4 nodes reproduce the bath's correlation
function until the time t, at any temperature. What lies over the cut follows the system at once,
and so only lowers its energies.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from ..._support.compiling import tuned_jit
from ..base import FLOOR, Bath, Modes, Sum
from ..power_law import PowerLaw
from .gauss_rule import gauss_rule
from .panels import PanelDensity, gauss

Density = PowerLaw | PanelDensity
Scalar = Float[Array, ""]
Packet = Callable[[Float[Array, " points"]], Complex[Array, " points"]]

SLOW_MODES = 32
_MOST_POINTS = 2**14


class Demand(NamedTuple):
    """What a run asks of one bath."""

    duration: Scalar
    temperature: Scalar
    fastest: Scalar  # the highest frequency at which the system exchanges energy with the bath
    lever: Scalar  # the spread of the coupling operator's eigenvalues


class Measure(NamedTuple):
    """A fine quadrature: its frequencies, their shares J dω/(πω) of λ, and their widths dω."""

    frequencies: Float[Array, " points"]
    shares: Float[Array, " points"]
    widths: Float[Array, " points"]


class Rule(NamedTuple):
    """The modes; the reorganisation energy over the cut; and their error in an amplitude."""

    modes: Modes
    beyond: Scalar
    error: Scalar
    displacements: Complex[Array, " modes"]  # of the wave packet


def parts_of(bath: Bath) -> tuple[Bath, ...]:
    return bath.parts if isinstance(bath, Sum) else (bath,)


def densities_of(bath: Bath) -> tuple[Density, ...]:
    return tuple(part for part in parts_of(bath) if isinstance(part, Density))


def bose(frequencies: Float[Array, "*shape"], temperature: Scalar) -> Float[Array, "*shape"]:
    """The thermal occupation, which stays just above 0 so that its root has a derivative."""
    cold = frequencies >= 200 * temperature
    ratio = jnp.where(cold, 200.0, frequencies / jnp.where(cold, 1.0, temperature))
    return jnp.exp(-ratio) / -jnp.expm1(-ratio)


def cuts(
    densities: tuple[Density, ...], demand: Demand, errors: Array, packet: Packet | None
) -> Float[Array, " errors"]:
    """The frequencies over which the bath changes an amplitude by less than each of `errors`."""
    measure = _survey(stop_gradient(densities))
    amplitudes = None if packet is None else stop_gradient(packet(measure.frequencies))
    return _cuts(measure, demand, errors, amplitudes)


def nodes_needed(cut: Scalar, duration: Scalar) -> Scalar:
    phase = cut * duration
    return phase / 4 + 1.5 * phase ** (1 / 3) + 4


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


def _sample(density: Density, grid: Float[Array, " edges"]) -> Measure:
    """On the density's own panels, divided at the frequencies `grid`."""
    if isinstance(density, PowerLaw):
        top = 0.0 if density.cutoff == "hard" else stop_gradient(jnp.log(40 + 3 * density.s))
        own = jnp.log(density.omega_c) + top + np.linspace(-50.0, 0.0, 26)
        floored: Density = eqx.tree_at(lambda law: law.alpha, density, density.alpha + FLOOR)
        lowest, power, order = floored(jnp.exp(own[0])), density.s, 8
    else:
        floored = density._floored()
        own, order = floored._panels(stop_gradient(floored._rule(jnp.zeros(())))), floored._order()
        values, powers = floored._tails(jnp.exp(own[np.array([0, -1])]))
        lowest, power = values[0], powers[0]
    inner = jnp.log(grid)
    inner = jnp.where(inner <= own[0], own[0], jnp.where(inner >= own[-1], own[-1], inner))
    edges = jnp.sort(jnp.concatenate([own, inner]))
    log_omega, weights = (x.ravel() for x in gauss(edges[:-1], edges[1:], order))
    omega = jnp.exp(log_omega)
    # One more point carries the power law under the lowest panel.
    return Measure(
        jnp.append(omega, jnp.exp(own[0]) * power / (power + 1)),
        jnp.append(weights * floored(omega), lowest / power) / jnp.pi,
        jnp.append(weights * omega, jnp.exp(own[0])),
    )


def _measure(densities: tuple[Density, ...], grid: Float[Array, " edges"]) -> Measure:
    parts = [_sample(density, grid) for density in densities]
    omega, shares, widths = map(jnp.concatenate, zip(*parts, strict=True))
    if len(parts) > 1:  # a frequency's width is shared out among the densities, as J is
        own = jnp.concatenate([d(p.frequencies) for d, p in zip(densities, parts, strict=True)])
        widths *= (own + FLOOR * omega) / (total_density(densities, omega))
    return Measure(omega, shares, widths)


def total_density(densities: tuple[Density, ...], omega: Array) -> Array:
    """The sum of the J(ω), which stays just above 0."""
    return jnp.stack([density(omega) + FLOOR * omega for density in densities]).sum(axis=0)


@functools.partial(tuned_jit, differentiated=True)
def _survey(densities: tuple[Density, ...]) -> Measure:
    top = jnp.stack([density.grid_top() for density in densities]).max()
    return _measure(densities, top * np.exp(np.linspace(-8, 4, 200)))


@functools.partial(tuned_jit, differentiated=True)
def _cuts(measure: Measure, demand: Demand, errors: Array, packet: Array | None) -> Array:
    omega, shares, widths = measure
    # How long a mode acts before it falls out of step with the system.
    acting = 1 / jnp.maximum(omega - demand.fastest, 1 / (demand.duration + 1e-300))
    effects = shares * omega * (1 + 2 * bose(omega, demand.temperature))
    effects *= (demand.lever * acting) ** 2
    if packet is not None:
        effects += demand.lever * acting * jnp.sqrt(shares * omega * widths) * jnp.abs(packet)
    order = jnp.argsort(-omega)
    omega, above, weight_above = omega[order], effects[order].cumsum(), shares[order].cumsum()

    def reach(sums: Array, limit: Array) -> Array:
        return omega[jnp.minimum(jnp.searchsorted(sums, limit), len(omega) - 1)]

    # A weak bath is the whole of a small effect, and of its derivative, so it is kept as well.
    cut = reach(above, errors * jnp.minimum(10 * above[-1], 1.0))
    cut = jnp.maximum(cut, reach(weight_above, weight_above[-1] / 2))
    end = reach(weight_above, 1e-14 * weight_above[-1])
    return 1.01 * jnp.where(end < 1.5 * cut, end, cut)


@functools.partial(tuned_jit, static=("n",), differentiated=True)
def _modes(
    densities: tuple[Density, ...], demand: Demand, cut: Scalar, slowest: Scalar | None, n: int
) -> tuple[Modes, Array, Scalar, Scalar, Measure]:
    split = cut * min(3 / n, 0.2) ** 2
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
    exact = _amplitudes(*stop_gradient((fine.frequencies, fine.shares)), demand)
    error = jnp.abs(_amplitudes(*stop_gradient((omega, shares)), demand) - exact).max()
    return modes, widths, whole - shares.sum(), error, fine


def _thinned(x: Array, shares: Array) -> tuple[Array, Array]:
    """A long table's points, merged in bins that narrow towards ω = 0."""
    if len(x) <= 2 * _MOST_POINTS:
        return x, shares
    bins = (jnp.sqrt(stop_gradient(x)) * (_MOST_POINTS - 1)).astype(int)
    total, moment = (jax.ops.segment_sum(y, bins, _MOST_POINTS) for y in (shares, shares * x))
    return moment / jnp.where(total > 1e-100, total, 1.0), jnp.where(total > 1e-100, total, 0.0)


def _amplitudes(omega: Array, shares: Array, demand: Demand) -> Complex[Array, " probes"]:
    """∫∫ C(t − s) e^(iΩ(t − s)) ds dt: the bath's second-order effect on transitions by Ω."""
    spans = demand.duration * np.array([1.0, 0.93, 0.7])
    transitions = demand.fastest * np.array([-1.0, 0.0, 0.5, 1.0])

    def effect(probe: Array) -> Array:
        span, transition = probe

        def kernel(frequency: Array) -> Array:
            x = (frequency - transition) * span
            odd = (jnp.sin(x) - x) / jnp.maximum(x**2, 1e-8)
            return jnp.sinc(x / (2 * jnp.pi)) ** 2 / 2 + 1j * jnp.where(x**2 < 1e-8, -x / 6, odd)

        return span**2 * (shares * omega) @ ((1 + n) * kernel(omega) + n * kernel(-omega))

    n = bose(omega, demand.temperature)
    probes = jnp.stack(jnp.meshgrid(spans, transitions), axis=-1).reshape(-1, 2)
    return demand.lever**2 * jax.lax.map(effect, probes)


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
    return demand.lever * jnp.abs(found - phases(fine.frequencies, fields)).max()
