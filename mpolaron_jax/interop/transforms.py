"""Between J(ω) and the correlation function C(t) = ∫ J(ω) [coth(ω/2T) cos ωt − i sin ωt] dω/π.

Both ways integrate straight segments exactly, so fast oscillation needs no finer grid.
"""

import warnings
from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_MOST_TIMES = 2**20
_ROW_ERROR = 1e-8  # the share of an integral that one row may change


def density_from_correlation(correlation: Function, t_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of J(ω) = −2 ∫ Im C(t) sin ωt dt, which holds at any temperature."""
    times, response = _resolved(correlation, t_max)
    if not response.any():
        raise ValueError(
            "The correlation function is real, but J(ω) comes from its imaginary part: give the "
            "quantum correlation function, or the spectral density."
        )
    step = times[1]

    def faded(end: float) -> np.ndarray:  # a sudden end would ring through all frequencies
        return response * np.cos(np.pi / 2 * np.clip(4 * times / end - 3, 0, 1)) ** 2

    padded = max(8 * (len(times) - 1), min(64 * (len(times) - 1), 2**21))
    angle = 2 * np.pi * np.arange(1, padded // 2 + 1) / padded
    sines = -np.fft.rfft(faded(t_max), padded).imag[1:]
    start = response[0] * (angle - np.sin(angle)) / angle**2
    omega, density = angle / step, 2 * step * (np.sinc(angle / (2 * np.pi)) ** 2 * sines + start)
    # A jump of Im C at t = 0, as for Drude-Lorentz, is a tail in 1/ω.
    beyond = omega[-1] * np.geomspace(1.05, 1e4, 200)
    omega, density = np.append(omega, beyond), np.append(density, 2 * response[0] / beyond)

    weights = density * np.gradient(omega) / omega
    negative = -weights[weights < 0].sum() / np.abs(weights).sum()
    if negative > 0.02:
        raise ValueError(
            f"J(ω) from this correlation function is negative in {negative:.0%} of its weight: "
            f"give C(t) beyond t = {t_max:g}, until it has decayed, and check that it goes as "
            "exp(−iωt)."
        )
    whole, half = (np.trapezoid(faded(end)) for end in (t_max, t_max / 2))
    if (change := max(abs(half / whole - 1), negative)) > 0.01:
        warnings.warn(
            f"The correlation function has not decayed at t = {t_max:g}, so the reorganisation "
            f"energy is uncertain by {change:.0%} or more: give it up to a later time.",
            UserWarning,
            stacklevel=4,
        )
    held = np.cumsum(np.maximum(weights, 0))
    end = np.searchsorted(held, (1 - 1e-5) * held[-1]) + 2
    return thinned(omega[:end], np.maximum(density[:end], 0))


def _resolved(correlation: Function, t_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Even times, and −Im C at them, so close that straight lines between them will do."""

    def response(times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = -np.imag(correlation(times))
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            raise ValueError(f"The correlation function is not finite at t = {times[bad]:g}.")
        return values

    values = response(np.linspace(1e-15 * t_max, t_max, 1025))  # just after any jump at t = 0
    while True:
        times = np.linspace(0, t_max, 2 * len(values) - 1)
        between = response(times[1::2])
        error = np.abs(between - (values[1:] + values[:-1]) / 2).sum()
        values = np.insert(values, np.arange(1, len(values)), between)
        last = len(values) > _MOST_TIMES
        if error <= (1e-2 if last else 1e-4) * np.abs(values).sum():
            return times, values
        if last:
            raise ValueError(
                f"{_MOST_TIMES:,} times up to {t_max:g} do not resolve the correlation function: "
                "give a smaller tMax, or the spectral density."
            )


def thinned(omega: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table without the rows that lie on the line between their neighbours."""
    allowed = _ROW_ERROR * np.trapezoid(density / omega, omega)
    while True:
        left, row, right = (slice(i, len(omega) - 2 + i, 2) for i in range(3))
        width = omega[right] - omega[left]
        line = density[left] + (density[right] - density[left]) * (omega[row] - omega[left]) / width
        idle = 1 + 2 * np.flatnonzero(np.abs(line - density[row]) * width / omega[row] <= allowed)
        if len(idle) <= len(omega) // 50:
            return omega, density
        omega, density = np.delete(omega, idle), np.delete(density, idle)


def refined(function: Function, omega: np.ndarray) -> np.ndarray:
    """`omega`, with more points wherever straight lines do not follow the function."""
    values = function(omega)
    for _ in range(40):
        middle = (omega[1:] + omega[:-1]) / 2
        between = function(middle)
        error = np.abs(between - (values[1:] + values[:-1]) / 2) * np.diff(omega)
        coarse = np.flatnonzero(error > _ROW_ERROR * np.trapezoid(values, omega))
        if not len(coarse):
            break
        omega = np.insert(omega, coarse + 1, middle[coarse])
        values = np.insert(values, coarse + 1, between[coarse])
    return omega


def fourier(omega: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """∫ f(ω) exp(−iωt) dω for the straight lines through a table of f."""
    middle, half = (omega[1:] + omega[:-1]) / 2, np.diff(omega) / 2
    mean, rise = (values[1:] + values[:-1]) / 2, np.diff(values) / 2
    result = []
    for some in np.array_split(times, len(times) * len(omega) // 10**6 + 1):
        x = np.outer(some, half)
        even, small = np.sinc(x / np.pi), np.abs(x) < 1e-3
        odd = np.where(small, x / 3, (even - np.cos(x)) / np.where(small, 1.0, x))
        phases = np.exp(-1j * np.outer(some, middle))
        result.append((phases * (mean * even - 1j * rise * odd)) @ (2 * half))
    return np.concatenate(result)
