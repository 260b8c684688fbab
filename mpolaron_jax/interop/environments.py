"""To and from QuTiP's bosonic environments, whose J(ω) is ours."""

import contextlib
import functools
from typing import Any

import numpy as np

from .._support.checks import non_negative, require_extra
from ..baths.base import Bath, SpectralDensity
from ..baths.function import FromFunction
from ..baths.lorentzian import Brownian, DrudeLorentz
from ..baths.parts import is_continuous
from ..baths.power_law import PowerLaw
from ..baths.tabulated import ROUND_OFF, Tabulated, warn_of_extension
from .exponentials import from_exponentials
from .transforms import density_from_correlation, thinned

_NEARLY_ZERO = 1e-12  # of a table's frequencies: what round-off leaves of a row at ω = 0
_EPSILON = 1e-15  # a few roundings
_SPLINE_ROWS, _MOST_DIVISIONS = 200_000, 16  # of a table that follows a spline between its knots


def from_qutip(environment: Any, **options: Any) -> Bath:
    """The spectral density of a QuTiP 5 environment. Its temperature plays no part.

    The Ohmic, Drude-Lorentz and underdamped environments become `PowerLaw`, `DrudeLorentz` and
    `Brownian`. One made from a function of ω goes to `FromFunction`, and ends at its `wMax` if it
    has one. So does one made from a table, unless QuTiP's spline is negative somewhere or does not
    start at J(0) = 0. That, and one made from a correlation function, becomes `Tabulated`.

    A sum of exponentials, such as a bath for HEOM, becomes the `DrudeLorentz` and `Brownian`
    densities that it stands for, however few Matsubara terms it has. A fit becomes `FromFunction`.

    Args:
        environment: a `qutip.BosonicEnvironment`, or a bosonic bath of `qutip.solver.heom`. The
            coupling operator of such a bath is not carried over.
        options: for `FromFunction`, which is then always the result.

    Returns:
        The density.

    Warns:
        UserWarning: if a correlation function has not decayed at its end, or if the extension of a
            table to ω = 0 carries much of the reorganisation energy.

    >>> import qutip
    >>> float(mp.from_qutip(qutip.OhmicEnvironment(T=0, alpha=np.pi, wc=1, s=1)).alpha)
    0.5
    """
    qutip = require_extra("qutip", "qutip")
    if not isinstance(environment, qutip.BosonicEnvironment):
        raise TypeError(
            f"environment must be a qutip.BosonicEnvironment, but got {type(environment).__name__}."
        )
    from .density_environment import DensityEnvironment, brownian_of

    if isinstance(environment, qutip.ExponentialBosonicEnvironment):
        terms = [(term.coefficient, term.exponent) for term in environment.exponents]
        coefficients, rates = np.array(terms, complex).reshape(-1, 2).T
        return from_exponentials(coefficients, rates, options)
    # The exact type, since a subclass may have another J.
    kind = None if options else type(environment)
    if kind is qutip.OhmicEnvironment:
        alpha = environment.alpha / (2 * np.pi)
        return PowerLaw(alpha, environment.s, environment.wc, "exponential")
    if kind is qutip.DrudeLorentzEnvironment:
        return DrudeLorentz(environment.lam, environment.gamma)
    if kind is qutip.UnderDampedEnvironment:
        return brownian_of(environment)
    if type(environment) is DensityEnvironment:
        density = environment.density
        return FromFunction(environment.spectral_density, **options) if options else density
    table: SpectralDensity | None
    if hasattr(environment, "tMax"):
        table = _from_correlation(environment)
    else:
        _density(environment, 1.0)  # QuTiP's own message, if it needs a temperature
        table = _from_rows(environment, options)
    if table is None:
        options.setdefault("omega_max", getattr(environment, "wMax", None))
        return FromFunction(functools.partial(_density, environment), **options)
    if isinstance(table, Tabulated) and options:
        omega, values = np.append(0, table.frequencies), np.append(0, table.values)
        options.setdefault("omega_max", omega[-1])
        return FromFunction(lambda w: np.interp(w, omega, values, right=0), **options)
    return table


def _density(environment: Any, omega: Any) -> Any:
    """QuTiP's J(ω). Far under the temperature its Bose factor is 1/0, and J is taken as 0."""
    with np.errstate(all="ignore"):
        values = environment.spectral_density(omega)
    cold = omega < _EPSILON * (environment.T or 0)
    return np.where(cold & ~np.isfinite(values), 0.0, values) if np.any(cold) else values


def _from_correlation(environment: Any) -> Tabulated:
    """Not through QuTiP's transform, whose size grows with the highest frequency asked for."""
    if environment.tMax is None or not 0 < environment.tMax < np.inf:
        raise ValueError(
            f"The environment's tMax is {environment.tMax}: give from_correlation_function a tMax "
            "by which the correlation function has decayed."
        )
    return Tabulated(*density_from_correlation(environment.correlation_function, environment.tMax))


def _from_rows(environment: Any, options: dict[str, Any]) -> SpectralDensity | None:
    """The density of an environment that interpolates a table, and None for any other."""
    from scipy.interpolate import CubicSpline

    # QuTiP keeps the rows only as the knots of its spline.
    splines = [part for part in vars(environment).values() if isinstance(part, CubicSpline)]
    if len(splines) != 1 or not hasattr(environment, "wMax"):
        return None
    knots = splines[0].x
    rows = np.unique(np.where(knots < _NEARLY_ZERO * knots[-1], 0, knots))
    if not rows.any():
        raise ValueError("The environment's table has no positive frequency: give some.")
    density = functools.partial(_density, environment)
    at_rows = density(rows)
    noise = ROUND_OFF * np.abs(at_rows).max()
    for row in np.flatnonzero(at_rows < -noise)[:1]:
        raise ValueError(
            f"The environment's table gives J = {at_rows[row]:g} at ω = {rows[row]:g}, but J(ω) "
            "must be 0 or greater: correct its sign, or clip it at 0."
        )
    at_zero = abs(density(_NEARLY_ZERO * rows[rows > 0][0]))
    if at_zero > noise and not options.get("omega_min"):
        if np.abs(knots).min() < _NEARLY_ZERO * knots[-1]:
            raise ValueError(
                f"The environment's table gives J = {at_zero:g} at ω = 0, so the polaron shift "
                "∫ J/(4πω) dω diverges: make it 0, give the right temperature, or give omega_min."
            )
        rows, at_rows = rows[rows > 0], at_rows[rows > 0]  # no row says how J leaves 0

    parts = int(np.clip(_SPLINE_ROWS // len(rows), 1, _MOST_DIVISIONS))
    steps = np.arange(parts * (len(rows) - 1) + 1) / parts
    omega = np.interp(steps, np.arange(len(rows)), rows)
    values = density(omega)
    if (at_zero <= noise or options.get("omega_min")) and values.min() >= -noise:
        with contextlib.suppress(ValueError):  # too rough a table
            return FromFunction(density, **{"omega_max": rows[-1], **options})
    # Between two rows of zeros, all that the spline holds is the ringing from an edge.
    empty = np.interp(omega, rows, at_rows) <= _EPSILON * at_rows.max()
    values = np.where(empty, 0, np.maximum(values, 0))
    table = Tabulated(*thinned(omega[omega > 0], values[omega > 0]))
    if rows[0] > 0:
        warn_of_extension(table, "The environment", stacklevel=4)
    return table


def to_qutip(density: Bath, *, T: float | None = 0.0) -> Any:
    """A QuTiP environment with this J(ω) at temperature `T`. Couple it to σz/2 for a spin.

    `DrudeLorentz` and an exponential `PowerLaw` become QuTiP's own classes. `Brownian` becomes an
    `UnderDampedEnvironment` that also holds for narrow and overdamped peaks. Any other density
    becomes an environment with the whole of J and its correlation function. `from_qutip` gives
    each density back.

    Args:
        density: any spectral density, but no discrete modes.
        T: k_B T, in the unit of the frequencies.

    Returns:
        A `qutip.BosonicEnvironment`, for `brmesolve`, or for `HEOMSolver` after `approximate`.

    >>> mp.to_qutip(mp.DrudeLorentz(35.0, gamma=106.0), T=200.0).lam
    35.0
    """
    qutip = require_extra("qutip", "qutip")
    from .density_environment import DensityEnvironment, peak_environment

    if not (isinstance(density, Bath) and is_continuous(density)):
        raise TypeError(
            f"density must be a spectral density, but got {type(density).__name__}: a QuTiP "
            "environment is continuous, so give each discrete mode a width with mp.Brownian."
        )
    T = None if T is None else float(non_negative("T", T))
    if isinstance(density, PowerLaw) and density.cutoff == "exponential":
        alpha = 2 * np.pi * float(density.alpha)
        return qutip.OhmicEnvironment(T, alpha, float(density.omega_c), float(density.s))
    if isinstance(density, DrudeLorentz):
        strength = float(density.reorganisation_energy)
        return qutip.DrudeLorentzEnvironment(T, strength, float(density.gamma))
    if isinstance(density, Brownian):
        return peak_environment(density, T)
    return DensityEnvironment(density, T)
