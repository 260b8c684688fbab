"""Functions of time: samples, SciPy's splines, and what users write themselves."""

import sys
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.checks import choice, is_traced, numbers, real
from .._support.compiling import jit
from .._support.printing import Printable
from .arguments import require_rising

_SLOPE_SAMPLES = 5  # the fewest with which the slopes are as accurate as a cubic is
_SPOT_CHECKS = 9  # times at which a call with an array is compared with single calls
_FITPACK_DEGREE = 5  # the highest of SciPy's older splines, which do not tell theirs


class Pulse(Printable):
    """A function of time from its samples, for a drive or a rate. It is 0 outside its times.

    Call it with a time or an array of times. `jax.jit` and `vmap` take it, and it has derivatives
    by its values. Outside those transformations it compiles nothing.

    Args:
        times: two or more rising times, which need not be evenly spaced.
        values: a real or complex number for each time.
        interpolation: how the samples are joined. "cubic" is a Hermite spline, whose slope at each
            time is that of the polynomial through the five nearest samples; it may overshoot near
            a sudden change. "linear" never does. "constant" holds each value until the next time,
            so the last value may be left out.

    >>> pulse = mp.Pulse([0.0, 1.0, 2.0], [0.0, 1.0, 0.0], "linear")
    >>> pulse(np.array([0.5, 3.0])).tolist()
    [0.5, 0.0]
    """

    times: Float[Array, " times"]
    values: Inexact[Array, " values"]
    interpolation: str = eqx.field(static=True)

    def __init__(self, times: Any, values: Any, interpolation: str = "cubic"):
        self.interpolation = choice("interpolation", interpolation, ("cubic", "linear", "constant"))
        with jax.ensure_compile_time_eval():
            self.times = real("times", times, ndim=1)
            self.values = numbers("values", values, ndim=1)
            require_rising(self.times)
        n = len(self.times)
        if n < 2:
            raise ValueError(f"A pulse needs two or more times, but has {n}.")
        if len(self.values) not in (n, n - (interpolation == "constant")):
            raise ValueError(
                f"values has {len(self.values)} entries, but times has {n}: give one for each."
            )

    def __call__(self, time: Any) -> Any:
        return _call(self, time)

    def _at(self, xp: Any, time: Any) -> Any:
        knots, values = xp.asarray(self.times), xp.asarray(self.values)
        left, x = _locate(xp, knots, time)
        if self.interpolation == "constant":
            return xp.where((time < knots[0]) | (time >= knots[-1]), 0.0, values[left])[()]
        x = xp.where(x < 0, 0.0, xp.where(x > 1, 1.0, x))
        rise = values[left + 1] - values[left]
        found = values[left] + x * rise
        if self.interpolation == "cubic":
            ends = xp.stack([left, left + 1])
            if ends.size < len(knots):
                slopes = _slopes(xp, knots, values, ends)
            else:
                slopes = _slopes(xp, knots, values, xp.arange(len(knots)))[ends]
            first, second = slopes * (knots[left + 1] - knots[left]) - rise
            found = found + x * (1 - x) * ((1 - x) * first - x * second)
        return xp.where((time < knots[0]) | (time > knots[-1]), 0.0, found)[()]


class Spline(eqx.Module):
    """One of SciPy's splines, in a form that JAX can trace.

    Attributes:
        times: its knots.
        powers: for the piece before the first knot, each interval, and the piece after the last
            knot, a polynomial in (t − the piece's start) / its width. The outer pieces count as
            being as wide as all others together. They are NaN if the spline does not extrapolate.
    """

    times: Float[Array, " times"]
    powers: Inexact[Array, "order pieces"]
    periodic: bool = eqx.field(static=True)

    def __call__(self, time: Any) -> Any:
        return _call(self, time)

    def _at(self, xp: Any, time: Any) -> Any:
        knots, powers = xp.asarray(self.times), xp.asarray(self.powers)
        if self.periodic:
            time = knots[0] + (time - knots[0]) % (knots[-1] - knots[0])
        # The last knot belongs to the last interval.
        piece, x = _locate(xp, _with_outer_pieces(xp, knots), time)
        at_end = time == knots[-1]
        piece, x, found = piece - at_end, xp.where(at_end, 1.0, x), 0.0
        for coefficients in powers:
            found = found * x + coefficients[piece]
        return found


class NumpyFunction(eqx.Module):
    """A user's function that JAX cannot trace. It takes an array of known times."""

    name: str = eqx.field(static=True)
    function: Callable[[Any], Any] = eqx.field(static=True)

    def __call__(self, times: Any) -> np.ndarray:
        self._require_known(times)
        flat = np.ravel(times).astype(float)
        first = self._one_by_one(flat[:1])
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(flat.copy()))
            # A function that is not meant for arrays may still take one, and mix its entries.
            tried = np.linspace(0, len(flat) - 1, _SPOT_CHECKS).astype(int)
            agrees = np.allclose(values[tried], self._one_by_one(flat[tried]), equal_nan=True)
            agrees &= values.shape == flat.shape
        except (TypeError, ValueError, IndexError):
            agrees = False
        if len(flat) == 1 or not agrees:
            values = first if len(flat) == 1 else self._one_by_one(flat)
        return values.reshape(np.shape(times)) + 0.0

    def _one_by_one(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = [self.function(time) for time in times]
        self._require_known(values[0])
        for value in (values[0], *(x for x in values if x is None)):
            _require_number(self.name, value)
        return np.array(values)

    def _require_known(self, values: Any) -> None:
        if is_traced(values):
            raise TypeError(
                f"Under jit, vmap or grad, {self.name} must be written with jax.numpy, and with "
                "jnp.where in place of `if`. Or give its samples as an mp.Pulse."
            )


def as_function(name: str, function: Any) -> Callable[[Any], Any]:
    """A user's function of time, checked to give one number for a time. `name` is for messages.

    A `Pulse` stays as it is, and one of SciPy's splines becomes a `Spline`. JAX can trace the
    result, unless it is a `NumpyFunction`.
    """
    if not callable(function):
        raise TypeError(f"{name} must be a function of time, but is a {type(function).__name__}.")
    function = _from_scipy(name, function) or function
    if isinstance(function, Pulse | Spline | NumpyFunction):
        return function
    try:
        value = jax.eval_shape(lambda time: function(time), np.zeros(()))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return NumpyFunction(name, function)
    except TypeError as error:
        raise TypeError(f"{name} must take a time and return a number: {error}") from error
    _require_number(name, value)
    return lambda time: jnp.asarray(function(time))


def _require_number(name: str, value: Any) -> None:
    if value is None:
        raise TypeError(f"{name} returns None, but must give a number: add the missing `return`.")
    if isinstance(value, list | tuple | dict | str):
        raise TypeError(f"{name} must give one number, but gives a {type(value).__name__}.")
    if np.shape(value) != ():
        raise ValueError(f"{name} must give one number for a time, but gives shape {value.shape}.")


def knots_of(function: Callable[[Any], Any]) -> Float[Array, " times"] | None:
    """The times between which a function is known to be a polynomial, if there are such."""
    piecewise = isinstance(function, Pulse) or (
        isinstance(function, Spline) and not function.periodic
    )
    return function.times if piecewise else None  # type: ignore[attr-defined]


def _call(function: Pulse | Spline, time: Any) -> Any:
    """In NumPy if nothing is traced, since that has nothing to compile."""
    if is_traced((function, time)):
        return _compiled_call(function, jnp.asarray(time))
    return function._at(np, np.asarray(time))


@jit
def _compiled_call(function: Pulse | Spline, time: Array) -> Array:
    return function._at(jnp, time)


def _locate(xp: Any, knots: Any, time: Any) -> tuple[Any, Any]:
    """The nearest interval, and the place in it from 0 to 1."""
    left = xp.clip(xp.searchsorted(knots, time, side="right") - 1, 0, len(knots) - 2)
    return left, (time - knots[left]) / (knots[left + 1] - knots[left])


def _slopes(xp: Any, knots: Any, values: Any, at: Any) -> Any:
    """The derivative of Lagrange's polynomial through the nearest samples, at the knots `at`."""
    size = min(_SLOPE_SAMPLES, len(knots))
    at = at[..., None]
    others = xp.clip(at - size // 2, 0, len(knots) - size) + np.arange(size - 1)
    others = others + (others >= at)
    offsets, same = knots[others] - knots[at], np.eye(size - 1, dtype=bool)
    gaps = xp.where(same, 1.0, offsets[..., None, :] - offsets[..., None])
    weights = xp.where(same, 1.0, offsets[..., None, :] / gaps).prod(axis=-1)
    return xp.sum(weights * (values[others] - values[at]) / offsets, axis=-1)


def _with_outer_pieces(xp: Any, knots: Any) -> Any:
    span = knots[-1] - knots[0]
    return xp.concatenate([knots[:1] - span, knots, knots[-1:] + span])


def _from_scipy(name: str, spline: Any) -> Spline | None:
    """Each piece is fitted exactly to the spline's own values, so all kinds go one way."""
    scipy = sys.modules.get("scipy.interpolate")  # whoever holds a spline has imported it
    if scipy is None:
        return None
    if isinstance(spline, scipy.PPoly | scipy.BPoly):
        knots, degree = spline.x, len(spline.c) - 1
    elif isinstance(spline, scipy.BSpline):
        knots, degree = spline.t[spline.k : len(spline.t) - spline.k], spline.k
    elif isinstance(spline, scipy.UnivariateSpline):
        knots, degree = spline.get_knots(), _FITPACK_DEGREE
    elif isinstance(spline, scipy.interp1d):
        # The kinds "nearest" and "quadratic" change pieces half way between the samples.
        knots, degree = np.append(spline.x, (spline.x[1:] + spline.x[:-1]) / 2), _FITPACK_DEGREE
    else:
        return None
    knots = np.unique(np.asarray(knots, float))
    if (shape := np.shape(spline(knots[0]))) != ():
        raise ValueError(f"{name} must give one number for a time, but gives shape {shape}.")
    edges = _with_outer_pieces(np, knots)
    x = (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2
    nodes = edges[:-1] + x[:, None] * np.diff(edges)
    try:
        values = spline(nodes)
    except ValueError:  # it refuses to extrapolate
        values = np.pad(spline(nodes[:, 1:-1]), [(0, 0), (1, 1)], constant_values=np.nan)
    powers = np.linalg.inv(np.vander(x)) @ values
    periodic = getattr(spline, "extrapolate", None) == "periodic"
    with jax.ensure_compile_time_eval():
        return Spline(jax.device_put(knots), jax.device_put(powers), periodic)
