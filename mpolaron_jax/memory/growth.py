"""Larger memories, until two agree.

Each size has paths, products and tolerances of its own. So the change from one size to the next
estimates the whole error of the smaller, and is returned as that of the larger.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._support.arrays import Array, held, namespace, numpy_or_compiled
from .._support.checks import count, is_traced
from .._support.errors import ArgumentValueError
from .._support.progress import bar_if_long
from .._support.status import Status
from ..numerics.flags import to_first_order, without_derivative
from .environment import MAX_SAMPLED, Baths

SIZES = (16, 24, 36, 54, 80, 120, 180, 270, 400, 600)
MAX_ENTRIES = 6_000_000  # of a state; the integrator holds about fifteen copies

_MAX_PRODUCTS = 40_000
# A traced call takes the largest of these sizes whose state has at most so many entries. The last
# gives 1e-3 for nearly any single bath.
_TRACED = {36: 100_000, 54: 32_000, 80: 2400, 120: 2400}
_DERIVATIVE_SIZE = 54  # from here on, a derivative by one bath is good to 0.5%
_MOST_WORK = 6e10  # multiplications, or about a minute: after such a size, no larger one is tried
_ALWAYS_TRIED = 54  # unless it is under this, which a large aggregate needs for two digits
_PATIENCE = 3  # sizes in a row without a better estimate, after which no larger one is tried
_SLOWEST = 0.75  # the change is taken to fall by this factor at least, from size to size
_ERRATIC_UNDER = 100  # one memory's error scatters by a factor of 2 between such small sizes
_FASTEST = 0.08  # and a change that falls by more than this is taken for a coincidence


class Trial(NamedTuple):
    """A calculation at one size.

    Attributes:
        values: all that it gives, as a pytree.
        compared: the array whose error is estimated.
        allowed: the error that is wanted.
        status: `CONVERGED`, unless it has failed in a way that no larger size mends.
        work: the multiplications that its integrator took, if that is known.
    """

    values: Any
    compared: Array
    allowed: Float[Array, ""]
    status: Int[Array, ""]
    work: float = 0.0


class Outcome(NamedTuple):
    values: Any
    errors: Float[Array, "..."]  # of each entry of `Trial.compared`
    status: Int[Array, ""]
    size: int
    grown: bool  # or else the size was fixed


# It takes a size, and whether to leave out all derivatives.
Calculation = Callable[[int, bool], Trial]


def grow(
    calculate: Calculation,
    inputs: Any,
    baths: Baths,
    n_entries: int,
    size: int | None = None,
    least: int = 0,
    valid: Any = True,
) -> Outcome:
    """The calculation at a given size, or else at the first that agrees with the one before.

    Args:
        inputs: all that it depends on. If their values are not known, it cannot grow.
        n_entries: those of the system, in each row of a state.
        least: the smallest size that may be returned.
        valid: whether the traced inputs are in range.
    """
    sizes = [x for x in SIZES if _fits(baths, x, n_entries)]
    if size is not None and not _fits(baths, size, n_entries) or len(sizes) < 2:
        _refuse(baths, size, n_entries, sizes)
    least, grown = max(least, baths.least_size), size is None and not is_traced(held(inputs))
    if size is None and not grown:
        entries = {x: baths.n_products(x) * n_entries for x in _TRACED}
        size = max(sizes[1], least, *(x for x, most in _TRACED.items() if entries[x] <= most))

    if not is_traced(valid) and not valid:
        size = sizes[1]
    if size is not None:
        trial = calculate(size, False)
        smaller = SIZES[SIZES.index(size) - 1] if size in SIZES[1:] else 2 * size // 3
        errors = _change(trial, calculate(smaller, True))
    else:
        first = max(1, min(len(sizes) - 1, int(np.searchsorted(sizes, least))))
        last = None if baths.resolved else first + 1
        size, trial, errors = _climb(calculate, sizes[first - 1 : last], baths.n_factors > 1)
        if is_traced(inputs):
            # A derivative converges more slowly than its value.
            if baths.n_factors and errors.max() <= trial.allowed:
                wanted = max(size + 1, _DERIVATIVE_SIZE * (baths.n_factors == 1))
                size = next((x for x in sizes if x >= wanted), size)
            known, trial = trial, calculate(size, False)
            if not _change(trial, known).max() <= known.allowed:  # a false pole of that size
                size = sizes[max(sizes.index(size) - 1, 1)]
                trial = calculate(size, False)
                errors = np.maximum(errors, _change(trial, known))
    errors = namespace(errors, baths.resolved).where(baths.resolved, errors, np.inf)
    values, status = _judged(trial.values, errors, held(trial.allowed), trial.status, valid)
    return Outcome(values, errors, status, size, grown)


def checked_size(size: Any) -> int | None:
    return None if size is None else count("size", size, SIZES[-1], least=12)


def _fits(baths: Baths, size: int, n_entries: int) -> bool:
    products = baths.n_products(size)
    helps = size <= MAX_SAMPLED or baths.n_factors != 1
    return helps and products <= _MAX_PRODUCTS and products * n_entries <= MAX_ENTRIES


def _refuse(baths: Baths, size: int | None, n_entries: int, sizes: list[int]) -> None:
    if len(sizes) >= 2:
        raise ArgumentValueError(
            "size", f"is {size}, but may be {sizes[-1]} at most for this system.", "Lower it."
        )
    raise ValueError(
        f"Even the smallest memory of these baths has {baths.n_products(SIZES[1]):,} states, each "
        f"of {n_entries:,} entries. The limits are {_MAX_PRODUCTS:,} states and {MAX_ENTRIES:,} "
        "entries in all: use fewer levels, baths or sharp peaks."
    )


def _change(trial: Trial, other: Trial) -> Float[Array, "..."]:
    return _distance(*held((trial.compared, other.compared)))


@numpy_or_compiled
def _distance(xp: Any, a: Any, b: Any) -> Any:
    """Where a false pole has made only one of them overflow, it is infinite."""
    return xp.where(xp.isnan(a - b), np.inf, xp.abs(a - b))


def _climb(
    calculate: Calculation, sizes: list[int], truncated: bool
) -> tuple[int, Trial, np.ndarray]:
    """The first size that is within its tolerance, or else the best."""
    trials: list[Trial] = [held(calculate(sizes[0], True))]
    best, before = None, np.inf
    with bar_if_long("{desc} [{elapsed}]") as bar:
        for size in sizes[1:]:
            trial = held(calculate(size, True))
            errors = _change(trial, trials[-1])
            if not errors.max() < 1e3 * trial.allowed + np.abs(trial.compared).max():
                errors = _change(trial, trials[0])  # the last size had a false pole
            change = float(errors.max())
            if truncated and change < before:
                # Products converge steadily, and slowly: sum the geometric series of changes.
                ratio = min(change / before, _SLOWEST)
                errors = errors * max(1.0, ratio / (1 - ratio))
            elif not truncated and size < _ERRATIC_UNDER:
                errors = 2 * errors
            if np.isfinite(before):
                errors = errors * max(1.0, _FASTEST * before / (errors.max() + 1e-300))
            if best is None or errors.max() < best[2].max():
                best = size, trial, errors
            if errors.max() <= trial.allowed or trial.status != Status.CONVERGED:
                return size, trial, errors
            costly = trial.work > _MOST_WORK and size >= _ALWAYS_TRIED
            if costly or sizes.index(size) >= sizes.index(best[0]) + _PATIENCE:
                break
            trials, before = [trials[-1], trial], change
            bar.set_description_str(f"error {errors.max():.1e} at size {size}, growing", False)
            bar.update()
    assert best is not None
    return best


@numpy_or_compiled
def _judged(xp: Any, values: Any, errors: Any, allowed: Any, status: Any, valid: Any) -> tuple:
    """The values and the status. A failure has NaN derivatives, and invalid input NaN values."""
    rough = (status == Status.CONVERGED.value) & ~(errors.max() <= allowed)
    status = xp.where(rough, Status.NEEDS_MORE_STATES.value, status)
    status = xp.where(valid, status, Status.INVALID_INPUT.value)

    def marked(x: Any) -> Any:
        if not np.issubdtype(x.dtype, np.inexact):
            return x
        if xp is not np:
            x = to_first_order(without_derivative(x, status != Status.CONVERGED.value), True)
        return xp.where(valid, x, np.nan * (1 + 1j) if xp.iscomplexobj(x) else np.nan)

    return jax.tree.map(marked, values), status


def peak_of(values: Any) -> Float[Array, ""]:
    known = held(values)
    return namespace(known).abs(known).max()
