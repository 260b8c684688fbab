"""A spectral density from any Python function."""

import contextlib
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._support.checks import count, is_traced, non_negative, positive
from .._support.compiling import jit
from .base import FLOOR, Quadrature
from .callables import TRACING_ERRORS, has_zero_parameter, on_arrays, with_zeros_switched_on
from .quadrature.adaptive import MAX_PANELS, Search
from .quadrature.panels import ORDER, PanelDensity, gauss

_TOLERANCE = 1e-5  # the relative error in λ over which a function is refused
_FLATTEST = 1e-3  # a tail with a smaller power is taken not to decay
_NOISE = 1e-10  # of the largest J, or of λ: round-off in the user's function
_UNDERFLOW = 1e-100  # a tail this faint, over λ, has no reliable slope
_TINY = 1e-150  # keeps a divisor, and its square, from being 0
_SMALL_MOVE = 0.2  # in ln ω. An end of the support that moved further is not the same end
_SAME_EDGE, _SAME_END = 1e-11, 1e-9  # in ln ω: round-off, and that after exp and log
_FEWEST_PANELS = 128
_PANELS_FOR_A_PEAK = 4
# A grid ends where the weight does, or else at twice the frequency that leaves a thousandth.
_GRID_SHARES, _GRID_MARGINS = np.array([1 - 1e-10, 1 - 1e-3]), np.array([1, 2])
# An edge of the support may be singular, so the function is called two roundings inside it.
_INSIDE = np.array([1 + 4e-16, 1 - 4e-16])


class FromFunction(PanelDensity):
    """J(ω) = function(ω) from `omega_min` to `omega_max`, and 0 elsewhere.

    The function is sampled here, where its weight is, and only the samples are kept. It may take
    NumPy arrays, JAX arrays, or only single numbers. One written with `jax.numpy` may use traced
    parameters, and is differentiable in them, except in the place of a jump: give that as
    `omega_min` or `omega_max`.

    Args:
        function: ω ↦ J(ω) ≥ 0.
        omega_min, omega_max: the ends of the support, if it has any.
        peaks: the places of peaks that the search could miss: those narrower than 1e-5 of their
            frequency, or than 1e-3 of it if over four decades from the bulk of the weight.
        n_panels: how many panels of 8 nodes to use. More are added as needed, except where the
            function is traced. There, one that cannot be integrated gives NaN.

    >>> band = mp.FromFunction(lambda w: np.pi * w if 1 < w < 3 else 0.0)
    >>> round(float(band.reorganisation_energy), 9)
    2.0
    """

    log_edges: Float[Array, " edges"]
    samples: Float[Array, "panels nodes"]
    tail_values: Float[Array, "2"]
    tail_powers: Float[Array, "2"]
    top: Float[Array, ""]
    error: Float[Array, ""]

    def __init__(
        self,
        function: Callable[[Any], Any],
        *,
        omega_min: Any = 0.0,
        omega_max: Any = None,
        peaks: Any = (),
        n_panels: int = 512,
    ):
        if not callable(function):
            raise TypeError(
                f"function must be callable, but got {type(function).__name__}. For arrays of "
                "values, use mp.Tabulated(frequencies, values)."
            )
        n_panels = count("n_panels", n_panels, least=_FEWEST_PANELS, most=MAX_PANELS)
        with jax.ensure_compile_time_eval():
            lowest = non_negative("omega_min", omega_min)
            highest = np.inf if omega_max is None else positive("omega_max", omega_max)
            support = jnp.stack([lowest, jnp.asarray(highest)])
            hints = jnp.log(positive("peaks", peaks, ndim=1))
        if not is_traced(support) and not np.diff(np.asarray(support)) > 0:
            raise ValueError(f"omega_min is {omega_min}, but must be under omega_max, {omega_max}.")
        if len(hints) > n_panels // _PANELS_FOR_A_PEAK:
            raise ValueError(f"peaks has {len(hints)} entries: n_panels must be four times that.")
        try:
            with np.errstate(all="ignore"):
                fields = _sampled(function, support, hints, n_panels)
        except TRACING_ERRORS as error:
            raise TypeError(
                "function depends on a value traced by jit, grad or vmap, so it must be written "
                "with jax.numpy, and with jnp.where in place of `if`."
            ) from error
        self.log_edges, self.samples, self.tail_values, self.tail_powers, top, self.error = fields
        self.top = top if omega_max is None else jnp.asarray(highest)

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        return _interpolate(self, jnp.asarray(omega, dtype=float))

    @property
    @jit
    def reorganisation_energy(self) -> Float[Array, ""]:
        mean = self.samples @ gauss(np.zeros(1), np.ones(1))[1][0]
        tails = jnp.sum(self.tail_values / self.tail_powers, axis=-1)
        return (jnp.sum(jnp.diff(self.log_edges) * mean, axis=-1) + tails) / jnp.pi

    def scaled(self, factor: Float[Array, ""]) -> Self:
        values = factor * self.samples, factor * self.tail_values
        return eqx.tree_at(lambda density: (density.samples, density.tail_values), self, values)

    def _floored(self) -> Self:
        omega = jnp.exp(gauss(self.log_edges[:-1], self.log_edges[1:])[0])
        floor = FLOOR * jax.lax.stop_gradient(jnp.minimum(omega, self.top))
        return eqx.tree_at(lambda density: density.samples, self, self.samples + floor)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        return self.log_edges

    def _panels(self, rule: Float[Array, " rule"]) -> Float[Array, " edges"]:
        """The panels of a nearby function, stretched to follow the ends of this one's support."""
        moves = (self.log_edges - rule)[np.array([0, -1])]
        moves = jnp.where(jnp.abs(moves) < _SMALL_MOVE, moves, 0.0)
        along = (rule - rule[0]) / (rule[-1] - rule[0])
        stretched = rule + moves[0] * (1 - along) + moves[1] * along
        return jnp.where(self._has_panels(rule), self.log_edges, stretched)

    def _has_panels(self, edges: Float[Array, " edges"]) -> Bool[Array, ""]:
        return jnp.allclose(edges, self.log_edges, rtol=0, atol=_SAME_EDGE)

    def _at_nodes(self, edges: Float[Array, " edges"], omega: Array) -> Array:
        if edges.shape != self.log_edges.shape:
            return self(omega)
        return jnp.where(self._has_panels(edges), self.samples, self(omega))

    def _tails(self, ends: Float[Array, "2"]) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
        own = jnp.abs(jnp.log(ends) - self.log_edges[np.array([0, -1])]) < _SAME_END
        return jnp.where(own, self.tail_values, self(ends)), self.tail_powers

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        quadrature = super()._quadrature(rule)
        return quadrature._replace(error=jnp.maximum(self.error, quadrature.error))

    def grid_top(self) -> Float[Array, ""]:
        return self.top

    def is_valid(self) -> Bool[Array, ""]:
        return jnp.all(self.samples >= 0)


@jit
def _interpolate(density: FromFunction, omega: Float[Array, "..."]) -> Float[Array, "..."]:
    """The polynomial through the samples of ω's panel, or the power law of a tail."""
    edges = density.log_edges
    u = jnp.log(jnp.where(omega > 0, omega, 1.0))
    panel = jnp.clip(jnp.searchsorted(edges, u) - 1, 0, len(edges) - 2)
    width = jnp.diff(edges)[panel]
    x = jnp.clip(2 * (u - edges[panel]) / jnp.where(width > 0, width, 1.0) - 1, -1, 1)
    vandermonde = np.vander(gauss(-np.ones(1), np.ones(1))[0][0])
    inner = jnp.zeros_like(x)
    for coefficients in np.linalg.inv(vandermonde) @ density.samples.T:
        inner = inner * x + coefficients[panel]
    side = (u > edges[-1]).astype(int)
    beyond = jnp.maximum(edges[0] - u, u - edges[-1])
    outer = density.tail_values[side] * jnp.exp(-density.tail_powers[side] * jnp.abs(beyond))
    values = jnp.where(beyond > 0, outer, inner)
    return jnp.where((omega <= 0) | (values < 0), 0.0, values)


def _sampled(
    function: Callable[[Any], Any], support: Array, hints: Array, n_panels: int
) -> tuple[Array, ...]:
    """The fields of a `FromFunction`: find the panels without derivatives, then sample on them."""
    # `known`: the values are concrete, as under grad alone, so the search can use NumPy.
    # `plain`: no derivative is wanted either. `hidden`: a peak may have a strength of zero.
    with jax.ensure_compile_time_eval():
        limits, hints = jax.lax.stop_gradient((support, hints))
        known = not is_traced((limits, hints))
        probe = np.geomspace(0.5, 2, 2 * (2 * ORDER + 1))
        probe = np.clip(probe, *np.asarray(limits) * _INSIDE) if known else probe
        evaluate = on_arrays(function, probe)
        known = known and not is_traced(jax.lax.stop_gradient(evaluate(probe)))
        plain = known and not is_traced((evaluate(probe), support))
        hidden = is_traced(evaluate(probe)) and has_zero_parameter(evaluate, probe)

    guide = with_zeros_switched_on(evaluate) if hidden else evaluate
    search_xp: Any = np if known else jnp
    limits, hints = search_xp.asarray(limits), search_xp.asarray(hints)

    def frozen(u: Any) -> Any:
        values = guide(search_xp.clip(search_xp.exp(u), *limits * _INSIDE))
        return values if plain else search_xp.asarray(jax.lax.stop_gradient(values))

    with jax.ensure_compile_time_eval() if known else contextlib.nullcontext():
        bounds = search_xp.log(limits)
        edges, complete = Search(frozen, not known).starting_edges(bounds, hints, n_panels)
        refined = Search(_refusing_non_finite(frozen) if known else frozen, not known)
        edges, error = refined.refine(edges, n_panels)
        xp: Any = np if plain else jnp
        closed = edges[np.array([0, -1])] == bounds
        fields = _fields(xp, evaluate, guide, xp.asarray(support), edges, closed, error, complete)
        return tuple(jnp.asarray(field) for field in fields)


def _refusing_non_finite(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def checked(u: np.ndarray) -> np.ndarray:
        values = function(u)
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            raise ValueError(
                f"function has no finite real value at ω = {np.exp(u[bad]):.6g}: make it return 0 "
                "outside its support, or give the support as omega_min and omega_max."
            )
        return values

    return checked


def _fields(
    xp: Any,
    evaluate: Callable[[Any], Any],
    guide: Callable[[Any], Any],
    support: Any,
    edges: Any,
    closed: Any,
    error: Any,
    complete: Any,
) -> tuple[Any, ...]:
    """Sample the function, now with its derivatives, on the panels found for its `guide`."""
    if xp is jnp:
        # Edges stretch with the ends of the support, and so carry the derivative by those.
        ends = jnp.log(jnp.where(closed, support, 1.0))
        shift, along = ends - jax.lax.stop_gradient(ends), (edges - edges[0]) / jnp.ptp(edges)
        edges = edges + shift[0] * (1 - along) + shift[1] * along
    nodes, weights = gauss(edges[:-1], edges[1:])
    # Three points at each end, one e-fold apart, give the slope of its tail and the error of that.
    inward = xp.stack([edges[0] + np.arange(3), edges[-1] - np.arange(3)])
    omega = xp.exp(xp.append(nodes, inward))
    inside = xp.clip(omega, *support * _INSIDE)
    values = evaluate(inside if xp is np else omega + jax.lax.stop_gradient(inside - omega))
    negative = values < -_NOISE * xp.abs(values).max()
    _refuse(
        negative.any(),
        lambda: (
            f"function is negative at ω = {_known(omega)[np.argmax(negative)]:.6g}, but J(ω) "
            "must be 0 or greater: correct its sign, or clip it at 0."
        ),
    )
    values = xp.where(values < 0, 0.0, values)
    samples, steps = values[:-6].reshape(nodes.shape), values[-6:].reshape(2, 3)
    parts = xp.sum(weights * samples, axis=1)

    falling = steps
    if guide is not evaluate:
        guiding = guide(jax.lax.stop_gradient(inside))
        falling = xp.where(xp.all(steps > 0, axis=1)[:, None], steps, guiding[-6:].reshape(2, 3))
        error *= parts.sum() / (xp.sum(weights.ravel() * guiding[:-6]) + _TINY)

    # Each open end goes on as the power law through its last values.
    present = ~closed & xp.all(falling > _UNDERFLOW * parts.sum(), axis=1)
    slopes = xp.diff(xp.log(xp.where(present[:, None], falling, 1.0)), axis=1)
    decays = present & (slopes[:, 0] > _FLATTEST)
    diverges = ~closed & ~decays & (steps[:, 0] > _NOISE * parts.sum())
    for side, (limit, mend) in enumerate([("0", "omega_min"), ("∞", "omega_max")]):
        _refuse(
            diverges[side],
            lambda limit=limit, mend=mend: (
                f"J(ω) does not fall to 0 as ω → {limit}, so the polaron "
                f"shift ∫ J/(4πω) dω diverges: make the function vanish there, or give {mend}."
            ),
        )
    tails, powers = xp.where(decays, steps[:, 0], 0.0), xp.where(decays, slopes[:, 0], 1.0)
    total = parts.sum() + xp.sum(tails / powers)
    error += xp.sum(tails * xp.abs(slopes[:, 1] - slopes[:, 0]) / powers**3)
    error /= xp.where(total > 0, total, 1.0)
    rough = ~(error <= _TOLERANCE) | xp.logical_not(complete)
    _refuse(
        rough,
        lambda: (
            "The polaron shift ∫ J/(4πω) dω of function did not converge (relative error "
            f"{_known(error):.1g}): it diverges, or J is too noisy or has too many peaks. "
            "Give omega_min and omega_max, or use mp.Tabulated."
        ),
    )
    samples = xp.where(negative.any() | diverges.any() | rough, np.nan, samples)

    reached = xp.searchsorted(xp.cumsum(parts), parts.sum() * _GRID_SHARES)
    top = xp.where(total > 0, xp.min(xp.exp(edges[reached + 1]) * _GRID_MARGINS), 1.0)
    return edges, samples, tails, powers, *jax.lax.stop_gradient((top, error))


def _known(value: Any) -> np.ndarray:
    return np.asarray(jax.lax.stop_gradient(value))


def _refuse(fault: Any, message: Callable[..., str]) -> None:
    if not is_traced(fault) and fault:
        raise ValueError(message())
