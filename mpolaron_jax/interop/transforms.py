"""A table of J(ω) from a correlation function C(t) = ∫ J [coth(ω/2T) cos ωt − i sin ωt] dω/π.

Straight segments of C are integrated exactly, so fast oscillation needs no finer grid.
"""

import warnings
from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

NO_IMAGINARY_PART = (
    "The correlation function is real, but J(ω) comes from its imaginary part: give the quantum "
    "correlation function, or the spectral density."
)

_FEWEST_TIMES, _MOST_TIMES = 2**10, 2**20
_LINEAR_ERROR, _WORST_LINEAR_ERROR = 1e-4, 1e-2  # of straight lines between them: wanted, and borne
_LEAST_PADDING, _MOST_PADDING = 8, 64  # of the FFT, which sets the spacing of J's rows
_TAIL = np.geomspace(1.05, 1e4, 200)  # further rows, over the FFT's highest frequency
# Shares of the reorganisation energy.
_ROW_ERROR = 1e-8  # what leaving out one row may change
_DROPPED_TAIL = 1e-5
_WARNED_ERROR = 0.01
_MOST_NEGATIVE = 0.02
_WORTH_THINNING = 50  # go on while a pass drops more than one row in this many


def check_negative_share(share: float, mend: str) -> None:
    if share > _MOST_NEGATIVE:
        raise ValueError(
            f"J(ω) from this correlation function is negative in {share:.0%} of its weight: "
            f"{mend}, and check that it goes as exp(−iωt)."
        )


def density_from_correlation(correlation: Function, t_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of J(ω) = −2 ∫ Im C(t) sin ωt dt, which holds at any temperature."""
    times, response = _resolved(correlation, t_max)
    if not response.any():
        raise ValueError(NO_IMAGINARY_PART)
    step = times[1]

    def faded(end: float) -> np.ndarray:
        """Over the last quarter, since a sudden end would ring through all frequencies."""
        return response * np.cos(np.pi / 2 * np.clip(4 * times / end - 3, 0, 1)) ** 2

    n_steps = len(times) - 1
    padded = n_steps * int(np.clip(2 * _MOST_TIMES // n_steps, _LEAST_PADDING, _MOST_PADDING))
    angle = 2 * np.pi * np.arange(1, padded // 2 + 1) / padded
    sines = -np.fft.rfft(faded(t_max), padded).imag[1:]
    start = response[0] * (angle - np.sin(angle)) / angle**2
    omega, density = angle / step, 2 * step * (np.sinc(angle / (2 * np.pi)) ** 2 * sines + start)
    # A jump of Im C at t = 0, as for Drude-Lorentz, is a tail in 1/ω.
    beyond = omega[-1] * _TAIL
    omega, density = np.append(omega, beyond), np.append(density, 2 * response[0] / beyond)

    weights = density * np.gradient(omega) / omega
    negative = -weights[weights < 0].sum() / np.abs(weights).sum()
    check_negative_share(negative, f"give C(t) beyond t = {t_max:g}, until it has decayed")
    whole, half = (np.trapezoid(faded(end)) for end in (t_max, t_max / 2))
    if (change := max(abs(half / whole - 1), negative)) > _WARNED_ERROR:
        warnings.warn(
            f"The correlation function has not decayed at t = {t_max:g}, so the reorganisation "
            f"energy is uncertain by {change:.0%} or more: give it up to a later time.",
            stacklevel=4,
        )
    held = np.cumsum(np.maximum(weights, 0))
    end = np.searchsorted(held, (1 - _DROPPED_TAIL) * held[-1]) + 2
    return thinned(omega[:end], np.maximum(density[:end], 0))


def _resolved(correlation: Function, t_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Even times, and −Im C at them, so close that straight lines between them will do."""

    def response(times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = -np.imag(correlation(times))
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            raise ValueError(f"The correlation function is not finite at t = {times[bad]:g}.")
        return values

    # The first time is just after any jump at t = 0.
    values = response(np.linspace(np.spacing(t_max), t_max, _FEWEST_TIMES + 1))
    while True:
        times = np.linspace(0, t_max, 2 * len(values) - 1)
        between = response(times[1::2])
        error = np.abs(between - (values[1:] + values[:-1]) / 2).sum()
        values = np.insert(values, np.arange(1, len(values)), between)
        last = len(values) > _MOST_TIMES
        if error <= (_WORST_LINEAR_ERROR if last else _LINEAR_ERROR) * np.abs(values).sum():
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
        if len(idle) <= len(omega) // _WORTH_THINNING:
            return omega, density
        omega, density = np.delete(omega, idle), np.delete(density, idle)
