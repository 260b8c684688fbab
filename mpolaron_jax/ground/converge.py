"""Add polarons until the observables settle."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from .._support.checks import is_traced, non_negative, positive, require_x64
from .._support.progress import progress_bar
from .._support.status import Status
from ..models.base import Model, checked_model
from .dress import Dressed
from .dress import dress as dress_result
from .ground_state import checked_polarons, checked_settings, solve
from .result import Result

# Fewer polarons than this are not yet on the power law that an extrapolation assumes.
FEWEST = 8

# The tightest and the loosest for a dressing. Its averages settle to a tenth of that.
_TOLERANCES = 1e-9, 1e-4

# The ratio of one doubling's change to the last is taken as so many times the one seen, since it
# drifts upwards, and is kept in this range.
_MARGIN, _RATIOS = 2, (1 / 3, 0.9)


class Convergence(Result):
    """A `Result` with an estimate of its distance from the exact ground state.

    Attributes:
        error: the estimated absolute error of "shifted_energy", and of "sigma_x" and "sigma_z"
            or, for more than two levels, of each entry of "density_matrix".
        history: "n_polarons", and those same quantities at each number of polarons.
    """

    error: dict[str, Float[Array, "..."]]
    history: dict[str, Float[Array, "sizes ..."]]

    def _mend(self) -> str:
        return "Try another $key or $effort."


def converge(
    model: Model,
    rtol: float = 1e-4,
    *,
    atol: float = 1e-9,
    max_polarons: int = 64,
    key: Any = None,
    effort: int = 1,
    dress: bool = False,
    progress: bool = True,
) -> Convergence | Dressed:
    """Double the number of polarons until ⟨σx⟩ and ⟨σz⟩ are within `rtol` of their limits.

    The error falls as a power of that number, so it is estimated from the sum of all changes
    still to come, with a margin. This loop runs on the host: for a derivative, pass the result
    to `mp.ground_state` as `init`.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        rtol, atol: stop when each estimated error is under atol + rtol × |value|. For more than
            two levels, every entry of the density matrix must be within `rtol`.
        max_polarons: where to give up; the result then has `converged` false.
        key, effort: as for `mp.ground_state`.
        dress: apply `mp.dress` at each size, which reaches five digits with far fewer polarons.
        progress: show a progress bar on standard error.

    Returns:
        An `mp.Convergence`, or with `dress` an `mp.Dressed`. Both have `error` and `history`.
    """
    require_x64()
    if is_traced(checked_model(model)):
        raise TypeError(
            "mp.converge cannot be traced: under jit, vmap or grad use mp.ground_state."
        )
    rtol, atol = float(positive("rtol", rtol)), float(non_negative("atol", atol))
    most = checked_polarons("max_polarons", max_polarons, model, least=FEWEST)
    sizes = sorted({min(2**i, most) for i in range(most.bit_length() + 1)})
    watched = ["sigma_x", "sigma_z"] if model.n_levels == 2 else ["density_matrix"]
    start, tolerance = None, float(np.clip(3 * rtol, *_TOLERANCES))
    rows: list[dict[str, Any]] = []
    with progress_bar(total=len(sizes), desc="adding polarons", show=progress, leave=False) as bar:
        for size in sizes:
            settings = checked_settings(model, size, key, effort=effort)
            result: Any = solve(model, settings, start, least_slots=FEWEST, regrow=True)
            start = result.state
            if dress:
                result = dress_result(result, tolerance=tolerance, progress=False)
            rows.append({n: getattr(result, n) for n in ("n_polarons", "shifted_energy", *watched)})
            history = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            error = {name: _remaining(history, name) for name in ("shifted_energy", *watched)}
            scales = {n: abs(history[n][-1]) if model.n_levels == 2 else 1.0 for n in watched}
            if dress:
                error |= {n: error[n] + tolerance / 10 * scales[n] for n in watched}
            settled = all(np.all(error[name] <= atol + rtol * scales[name]) for name in watched)
            bar.set_postfix(polarons=result.n_polarons, error=max(error[n].max() for n in watched))
            bar.update()
            if settled and result.converged:
                break
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if not settled:
        fields["status"] = jax.device_put(np.asarray(Status.NEEDS_MORE_POLARONS.value))
    fields |= jax.device_put({"error": error, "history": history})
    return (Dressed if dress else Convergence)(**fields)


def _remaining(history: dict[str, np.ndarray], name: str) -> np.ndarray:
    """The sum of the changes still to come, if each doubling shrinks them by the same ratio.

    The energy's ratio stands in where a change was small by accident.
    """
    sizes = history["n_polarons"]
    if sizes[-1] < FEWEST:
        return np.full(history[name].shape[1:], np.inf)
    older = np.searchsorted(sizes, sizes[-1] / 2, side="right") - 1
    three_sizes = [older - 1, older, -1]
    before, last = np.abs(np.diff(history[name][three_sizes], axis=0))
    energy_before, energy_last = np.abs(np.diff(history["shifted_energy"][three_sizes]))
    tiny = np.finfo(float).tiny
    last = np.maximum(last, before * min(energy_last / (energy_before + tiny), 1.0))
    ratio = np.clip(_MARGIN * last / np.maximum(before, last + tiny), *_RATIOS)
    return np.asarray(last * ratio / (1 - ratio))
