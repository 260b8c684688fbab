"""A bath's correlation function C(t), and its first two integrals over time.

C is the sum of two terms, in which the bath gains and loses a boson:

    C₋(t) = ∫ J (n + 1) e^(−iωt) dω/π,    C₊(t) = ∫ J n e^(iωt) dω/π.

Its second integral is the line-shape function g, with g(0) = g′(0) = 0. A density is integrated by
Filon's method, which is exact for a polynomial on each panel however fast e^(−iωt) oscillates.
"""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from .._support.arrays import Array, held, namespace, numpy_or_compiled, on_device, on_host
from .._support.checks import is_traced, non_negative, real
from .._support.compiling import filter_jit, inside_jit
from .base import Bath
from .parts import split
from .quadrature.panels import PanelDensity, gauss

_ORDER = 10  # nodes in a panel
_RESOLVED = 4.5  # the phase over half a panel, up to which Gauss's rule is good to 1e-11
_STATIC = 1e-4  # modes that turn by less than this phase are lumped into one
_CUTS = 24  # geometric cuts, which keep a panel's ends within a factor of about 3
_TAIL_PANELS = 8  # factors of e over which an algebraic tail is followed beyond a density's panels
_BLOCK = 100_000  # pairs of a time and a node that are evaluated at once, to stay in the cache

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
# From a function's values at the nodes, times their weights, to its Legendre series times (−i)^n.
_TO_SERIES = np.polynomial.legendre.legvander(_NODES, _ORDER - 1) * (
    (2 * np.arange(_ORDER) + 1) * (-1j) ** np.arange(_ORDER)
)


class Panels(NamedTuple):
    """Modes in groups: the Gauss nodes of a panel, or discrete modes in a panel of no width."""

    half_widths: Float[Array, " panels"]
    frequencies: Float[Array, "panels nodes"]
    strengths: Float[Array, "panels nodes"]  # g², or J dω/π


def correlation(bath: Bath, times: Any, temperature: Any) -> Complex[Array, "*times"]:
    """C(t) of any bath: see `Bath.correlation`."""
    with jax.ensure_compile_time_eval():
        times, temperature = real("times", times, None), non_negative("temperature", temperature)
        densities, discrete = split(bath)
    times, temperature = on_host((times, temperature))
    xp = namespace(times)
    delays = xp.where(times < 0, -times, times).ravel()
    longest = held(delays).max(initial=0.0)
    groups = [panels_of(density, longest) for density in densities]
    groups += [modes_as_panels(x.frequencies, x.couplings**2) for x in on_host(discrete)]
    values = transforms(joined(groups), temperature, delays)[:, 0].sum(0).reshape(times.shape)
    xp = namespace(values)
    values = xp.where(times < 0, values.conj(), values)
    for density in densities:
        diverges = _has_infinite_variance(density) & (times == 0)
        values = namespace(values, diverges).where(diverges, np.inf, values)
    return on_device(values)


def panels_of(density: PanelDensity, longest: Any) -> Panels:
    """The panels that give C(t) of a density until the time `longest`."""
    longest = namespace(longest).asarray(longest, float)
    if is_traced((density, longest)):
        return _panels_of(density, longest)
    with jax.ensure_compile_time_eval() if inside_jit() else contextlib.nullcontext():
        panels = on_host(_panels_of(density, longest))
    used = (panels.half_widths > 0) | (np.arange(len(panels.half_widths)) == 0)
    return Panels(*(array[used] for array in panels))


@filter_jit
def _panels_of(density: PanelDensity, longest: Float[Array, ""]) -> Panels:
    """The first panel holds the one mode that stands for the lowest frequencies."""
    own, floored = density.log_panels(), density._floored()
    known = jax.lax.stop_gradient(own)
    slowest = jnp.minimum(-jnp.log(longest), jnp.log(jax.lax.stop_gradient(density.grid_top())) - 5)
    low = slowest + np.log(_STATIC)
    low = jnp.where(low > known[0], low, own[0])
    cuts = low + (own[-1] - low) * np.linspace(0, 1, _CUTS, endpoint=False)
    tail = own[-1] + (density.tails()[0][1] > 0) * np.arange(1, _TAIL_PANELS + 1)
    edges = jnp.exp(jnp.sort(jnp.concatenate([jnp.where(own > low, own, low), cuts, tail])))
    omega, widths = gauss(edges[:-1], edges[1:], _ORDER)
    values, powers = floored._tails(edges[np.array([0, -1])])
    lumped = edges[0] * powers[0] / (powers[0] + 1)
    lowest = modes_as_panels(lumped[None], (lumped * values[0] / (np.pi * powers[0]))[None])
    return joined([lowest, Panels(jnp.diff(edges) / 2, omega, widths * floored(omega) / np.pi)])


def _has_infinite_variance(density: PanelDensity) -> Any:
    with jax.ensure_compile_time_eval():
        values, powers = held(density.tails())
    return (values[1] > 0) & (powers[1] <= 1)


def modes_as_panels(frequencies: Any, strengths: Any) -> Panels:
    xp, padding = namespace(frequencies, strengths), (0, -len(frequencies) % _ORDER)
    frequencies = xp.pad(frequencies, padding, mode="edge").reshape(-1, _ORDER)
    strengths = xp.pad(strengths, padding).reshape(-1, _ORDER)
    return Panels(xp.zeros(len(frequencies)), frequencies, strengths)


def joined(groups: list[Panels]) -> Panels:
    return Panels(*map(namespace(groups).concatenate, zip(*groups, strict=True)))


def occupation(xp: Any, omega: Any, temperature: Any) -> Any:
    """Bose's function, for Re ω > 0. It and its derivatives are 0 at T = 0."""
    warm = temperature > omega.real / 600  # beyond that, the exponential underflows
    x = xp.where(warm, omega / xp.where(warm, temperature, 1.0), 1.0)
    return xp.where(warm, -xp.exp(-x) / xp.expm1(-x), 0.0)


@numpy_or_compiled
def transforms(
    xp: Any, panels: Panels, temperature: Float[Array, ""], times: Float[Array, " times"]
) -> Complex[Array, "2 3 times"]:
    """C₋ and C₊ at times t ≥ 0, each followed by its first and its second integral from 0."""
    omega = panels.frequencies
    bosons = occupation(xp, omega, temperature)
    weights = panels.strengths[..., None] * xp.stack([bosons + 1, bosons], axis=-1)
    weights = (weights[..., None] / omega[..., None, None] ** np.arange(3)).reshape(-1, _ORDER, 6)

    size = int(np.clip(_BLOCK // (_ORDER * len(times) + 1), 1, len(omega)))
    padding = -len(omega) % size
    blocks = tuple(
        xp.concatenate([array, xp.zeros((padding, *array.shape[1:]))]).reshape(
            -1, size, *array.shape[1:]
        )
        for array in (panels.half_widths, omega, weights)
    )
    sums = functools.partial(_versine_and_sine, xp, times)
    if xp is np:
        total = sum(map(sums, zip(*blocks, strict=True)))
    else:
        add = jax.checkpoint(lambda total, block: (total + sums(block), None))
        total = jax.lax.scan(add, jnp.zeros((2, len(times), 6)), blocks)[0]

    versine, sine = xp.moveaxis(total.reshape(2, -1, 2, 3), (1, 3), (3, 1))  # type: ignore[union-attr]
    plain = weights.sum(axis=(0, 1)).reshape(2, 3).T[..., None]
    real_parts = xp.stack([plain[0] - versine[0], sine[1], versine[2]], axis=1)
    imaginary = xp.stack([-sine[0], -versine[1], sine[2] - plain[1] * times], axis=1)
    return real_parts + np.array([1j, -1j])[:, None, None] * imaginary


def _versine_and_sine(xp: Any, times: Any, block: tuple) -> Float[Array, "2 times weights"]:
    """The sums of each set of weights times 1 − cos ωt, and times sin ωt."""
    half_widths, omega, weights = block
    x = half_widths[:, None] * times
    resolved = x < _RESOLVED
    # The half angle keeps the digits of 1 − cos, and gives both functions for the price of one.
    tangent = xp.tan(omega[:, None] * xp.where(resolved, times / 2, 0.0)[..., None])
    sine = 2 * tangent / (1 + tangent * tangent)
    by_gauss = xp.stack([(sine * tangent) @ weights, sine @ weights]).sum(1)
    if xp is np and resolved.all():
        return by_gauss

    # ∫ P_n(z) e^(−ixz) dz = 2 (−i)^n j_n(x), with the spherical Bessel functions by recurrence.
    inverse = 1 / xp.where(resolved, _RESOLVED, x)
    bessel = [xp.sin(x) * inverse]
    bessel.append((bessel[0] - xp.cos(x)) * inverse)
    for n in range(1, _ORDER - 1):
        bessel.append((2 * n + 1) * inverse * bessel[n] - bessel[n - 1])
    phases = xp.where(resolved, 0.0, xp.exp(-1j * omega.mean(axis=1)[:, None] * times))
    waves = ((xp.stack(bessel, axis=-1) * phases[..., None]) @ (_TO_SERIES.T @ weights)).sum(0)
    return by_gauss + xp.stack([(1.0 - resolved.T) @ weights.sum(axis=1) - waves.real, -waves.imag])
