"""The localisation transition, extrapolated in the number of polarons."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from .._support.checks import positive, require_x64
from .._support.progress import progress_bar
from ..models.base import Model, checked_model
from ..models.matrices import hermitian_matrix
from ..models.spin_boson import SpinBoson
from ..models.system_bath import SystemBath
from .converge import FEWEST
from .dress import dress as dress_result
from .ground_state import checked_polarons, checked_settings, solve

# A finite expansion polarises by a few per cent well inside the delocalised phase, so the onset is
# where the order parameter passes this. With the mean-field exponent, the worst case, that is
# late by the share of α given next.
_THRESHOLD = 0.07
_THRESHOLD_BIAS = 3e-3
_RESOLUTION = 5e-4
_WIDEST = 1000.0  # factor from the guess

# The first step in ln α, and the share of one onset's shift by which the next is expected to shift.
_FIRST_STEP, _NEXT_SHIFT = 0.2, 0.7

# Ratios of one shift to the last: the most that counts as converging, and the most that is summed.
_CONVERGING, _MOST_RATIO = 0.8, 0.9


@dataclasses.dataclass(frozen=True)
class Transition:
    """A critical coupling.

    Attributes:
        alpha: its value for infinitely many polarons.
        error: the estimated absolute error.
        converged: whether the onsets close in on a limit. If not, there may be no transition.
        history: "n_polarons", and the "alpha" at which that many polarons break the symmetry.
    """

    alpha: float
    error: float
    converged: bool
    history: dict[str, np.ndarray] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        advice = " (NOT converged: raise max_polarons; there may be no transition)"
        return f"alpha_c = {self.alpha:.4g} ± {self.error:.1g}" + advice * (not self.converged)


def locate_transition(
    make_model: Callable[[float], Model],
    guess: float = 0.1,
    *,
    max_polarons: int = 16,
    order_parameter: Any = None,
    key: Any = None,
    dress: bool = False,
    progress: bool = True,
) -> Transition:
    """The coupling α above which the ground state of `make_model(α)` breaks its symmetry.

    Any finite expansion breaks it too early, since a polarised state is the cheaper one to
    describe. So the onset is found by bisection for 1, 2, 4, … polarons, and those onsets are
    extrapolated. It takes about a minute for one spin.

    Args:
        make_model: gives the unbiased model for a coupling. A declared parity is set aside.
        guess: where to start looking; anywhere within a factor of 1000 will do.
        max_polarons: a power of two, at least 8.
        order_parameter: a system operator whose average vanishes by symmetry. The default is the
            first coupling operator.
        key: as for `mp.ground_state`.
        dress: take the order parameter from `mp.dress` of each state.
        progress: show a progress bar on standard error.

    Returns:
        An `mp.Transition`.
    """
    require_x64()
    onset = float(positive("guess", guess))
    first = _free(make_model(onset))
    most = checked_polarons("max_polarons", max_polarons, first, least=FEWEST)
    if most & (most - 1):
        raise ValueError(f"max_polarons is {most}, but must be a power of two.")
    given = first.operators[0] if order_parameter is None else order_parameter
    operator = np.asarray(hermitian_matrix("order_parameter", given, first.n_levels))
    threshold = _THRESHOLD * np.linalg.norm(operator, 2)

    def broken(alpha: float, size: int) -> bool:
        settings = checked_settings(first, size, key)
        result = solve(_free(make_model(alpha)), settings, least_slots=FEWEST)
        rho = (dress_result(result, progress=False) if dress else result).density_matrix
        return abs(np.vdot(operator, rho)) > threshold

    sizes, onsets, step = 2 ** np.arange(most.bit_length()), [], _FIRST_STEP
    for size in progress_bar(sizes.tolist(), "locating the transition", show=progress, leave=False):
        onsets.append(_onset(lambda alpha, size=size: broken(alpha, size), onset, step))  # type: ignore[misc]
        if size > 1:
            step = max(abs(np.log(onsets[-1] / onset)) * _NEXT_SHIFT, 4 * _RESOLUTION)
        onset = onsets[-1]
    return Transition(
        *_extrapolate(np.array(onsets)), {"n_polarons": sizes, "alpha": np.array(onsets)}
    )


def _free(model: Any) -> Model:
    """The model, with the ansatz that may break its symmetry."""
    checked_model(model)
    if isinstance(model, SpinBoson):
        if model.epsilon is not None and np.asarray(model.epsilon) != 0:
            raise ValueError("A biased model has no transition: leave epsilon out of make_model.")
        return SpinBoson(model.delta, model.bath, 0.0)
    return SystemBath(model.hamiltonian, list(zip(model.operators, model.baths, strict=True)))


def _onset(broken: Callable[[float], bool], start: float, step: float) -> float:
    """Walk from `start` in growing steps of ln α until `broken` changes, then bisect."""
    above = broken(start)
    near = far = start
    while near == far or broken(far) == above:
        near, far, step = far, far * np.exp(-step if above else step), 2 * step
        if not 1 / _WIDEST < near / start < _WIDEST:
            raise ValueError(
                f"The order parameter is {'finite' if above else 'zero'} for every coupling from "
                f"{start:g} to {near:g}: check make_model and order_parameter, or change guess."
            )
    while abs(np.log(far / near)) > 2 * _RESOLUTION:
        middle = np.sqrt(near * far)
        near, far = (middle, far) if broken(middle) == above else (near, middle)
    return float(np.sqrt(near * far))


def _extrapolate(onsets: Float[np.ndarray, " sizes"]) -> tuple[float, float, bool]:
    """Sum the remaining shifts as a geometric series. The error is the size of that whole sum."""
    shifts = np.abs(np.diff(onsets))
    floor = (_THRESHOLD_BIAS + 2 * _RESOLUTION) * onsets[-1]
    # The mean ratio of all shifts, because each onset has the noise of a search. For the error,
    # the ratio of the last two doublings counts if it is larger.
    mean = (shifts[-1] / max(shifts[0], floor)) ** (1 / (len(shifts) - 1))
    late = max(mean, np.sqrt(shifts[-1] / max(*shifts[-3:-1], floor)))
    remaining, most = (
        (onsets[-1] - onsets[-2]) * q / (1 - q) for q in np.minimum([mean, late], _MOST_RATIO)
    )
    return float(onsets[-1] + remaining), float(abs(most) + floor), bool(late < _CONVERGING)
