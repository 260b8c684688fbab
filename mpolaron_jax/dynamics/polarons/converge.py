"""Add polarons and samples until a run settles."""

import dataclasses
from typing import Any

import jax
import numpy as np

from ..._support.checks import count, is_traced, positive, require_x64
from ..._support.errors import ArgumentValueError
from ..._support.progress import progress_bar
from ..._support.status import Status
from ...ansatz.expansion import unfold
from ...ground.result import Result
from ...models.base import Model, checked_model
from ..result import PAULI, Evolution
from .evolve import LEAST_TOLERANCE, MAX_POLARONS, MAX_SAMPLES, TOLERANCE, evolve
from .result import ACCURACY, MOST_LEAKAGE, PolaronEvolution

FEWEST = 8
_TRIAL_SAMPLES = 32  # while the polarons are doubled; more are drawn in multiples of this
_SPARE_SAMPLES = 1.2  # over those that the scatter asks for, which is itself uncertain
_TOLERANCE_SHARE = 0.1  # of atol, for the modes and the steps
# The factor by which a doubling shrinks the error is taken to lie between the first two. A change
# under the third, of the one before, is taken for chance.
_BEST_RATIO, _WORST_RATIO, _CHANCE = 0.5, 0.75, 0.25
_SIGMAS = 3  # standard errors that count as the error of a sampled run

Errors = dict[str, float]


def converge_evolution(
    model: Model,
    initial: Any,
    times: Any,
    atol: float = 2e-3,
    *,
    max_polarons: int = 256,
    max_samples: int = 1024,
    progress: bool = True,
    **options: Any,
) -> PolaronEvolution:
    """Double the polarons, and then raise the samples, until the estimated error is under `atol`.

    That error is the largest over all times: of ⟨σx⟩, ⟨σy⟩ and ⟨σz⟩, or for more than two levels
    of any entry of the density matrix. It leaves out the error of a ground state that is the start.
    This loop runs on the host: for a derivative, pass the sizes that it found to `mp.evolve`.

    Args:
        model, initial, times: as for `mp.evolve`.
        atol: the absolute error to reach. The `tolerance` of each run is at most a tenth of it.
        max_polarons, max_samples: where to give up; the result then has `converged` false.
        progress: show a progress bar on standard error.
        **options: the other arguments of `mp.evolve`, but for `n_polarons`. `n_samples` is the
            number to begin with; 0 forbids sampling.

    Returns:
        The last run. Its `error` has the estimates by name, and its `history` has "n_polarons",
        "n_samples", "leakage" and those quantities for each run.
    """
    require_x64()
    if is_traced((checked_model(model), initial, times, options)):
        raise TypeError("mp.converge_evolution cannot be traced: under jit or grad use mp.evolve.")
    if "n_polarons" in options:
        raise TypeError("mp.converge_evolution chooses n_polarons: give max_polarons instead.")
    if isinstance(initial, Evolution):
        raise ValueError("A continued run cannot gain polarons: converge the whole run at once.")
    atol = float(positive("atol", atol))
    sizes = _ladder(model, initial, count("max_polarons", max_polarons, MAX_POLARONS, 2 * FEWEST))
    max_samples = count("max_samples", max_samples, MAX_SAMPLES, least=4) // 2 * 2
    tolerance = float(positive("tolerance", options.pop("tolerance", TOLERANCE)))
    options["tolerance"] = tolerance = min(tolerance, max(_TOLERANCE_SHARE * atol, LEAST_TOLERANCE))
    samples = options.pop("n_samples", None)
    if samples is None:
        plan = jax.eval_shape(lambda: evolve(model, initial, times, sizes[0], **options))
        samples = min(plan.n_samples, _TRIAL_SAMPLES, max_samples)
    rows: list[dict[str, Any]] = []

    def attempt(size: int) -> PolaronEvolution:
        run = evolve(model, initial, times, size, n_samples=samples, **options)
        values = {name: np.asarray(getattr(run, name)) for name in run.sampling_error}
        sizes = {"n_polarons": run.n_polarons, "n_samples": run.n_samples}
        rows.append({**sizes, "leakage": float(run.leakage), **values})
        return run

    def worst(errors: Errors) -> float:
        return max(errors[name] for name in (PAULI if model.n_levels == 2 else errors))

    with progress_bar(total=len(sizes), desc="adding polarons", show=progress, leave=False) as bar:
        for size in sizes:
            run = attempt(size)
            systematic = {
                name: _remaining(rows, name, run) + tolerance for name in run.sampling_error
            }
            bar.set_postfix(polarons=size, error=worst(systematic))
            bar.update()
            # Too few terms can stall the steps, so a run that stopped early is no reason to end.
            if run.status == Status.NEEDS_MORE_MODES or worst(systematic) <= atol / (
                2 if samples else 1
            ):
                break
        while True:
            noise = {name: _SIGMAS * float(x) for name, x in run.sampling_error.items()}
            error = {name: systematic[name] + noise[name] for name in noise}
            room = atol - worst(systematic)
            if worst(error) <= atol or room <= 0 or not 0 < samples < max_samples:
                break
            wanted = _SPARE_SAMPLES * samples * (worst(noise) / room) ** 2
            samples = min(_TRIAL_SAMPLES * int(np.ceil(wanted / _TRIAL_SAMPLES)), max_samples)
            bar.set_description(f"drawing {samples} samples")
            run = attempt(size)

    status = run.status
    if _is_whole(run):
        verdict = Status.CONVERGED if worst(error) <= atol else Status.NEEDS_MORE_POLARONS
        status = jax.device_put(np.asarray(verdict.value))
    history = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    estimates = jax.device_put(({name: np.asarray(x) for name, x in error.items()}, history))
    return dataclasses.replace(run, status=status, error=estimates[0], history=estimates[1])


def _is_whole(run: PolaronEvolution) -> bool:
    """Whether it reached its last time on enough modes, so that only terms can be lacking."""
    return int(run.status) in (Status.CONVERGED, Status.NEEDS_MORE_POLARONS)


def _ladder(model: Model, initial: Any, most: int) -> list[int]:
    """Sizes that double, and end at `most`. The first has room for the start."""
    least = max(FEWEST, model.n_levels)
    if isinstance(initial, Result) and np.ndim(initial.status) == 0:
        least = max(least, len(unfold(initial.state.expand(initial.modes)).weights))
    if most < 2 * least:
        raise ArgumentValueError(
            "max_polarons", f"is {most}, but this start needs {2 * least} or more."
        )
    return [most >> halvings for halvings in range(9, -1, -1) if most >> halvings >= least]


def _remaining(rows: list[dict[str, Any]], name: str, run: PolaronEvolution) -> float:
    """The sum of the changes still to come, if each doubling shrinks them by the same ratio.

    That ratio is the leakage's, which is less noisy, and at least a half. The residual gives a
    strict bound, which is the smaller only where the terms are nearly exact.
    """
    if not _is_whole(run):
        return np.inf
    bound = 2 * float(run.residual[-1])
    if len(rows) < 3 or any(np.isnan(row["leakage"]) for row in rows[-3:]):
        return bound
    before, last = (np.abs(rows[i][name] - rows[i - 1][name]).max() for i in (-2, -1))
    last = max(last, _CHANCE * before)
    ratio = np.clip(
        np.sqrt(rows[-1]["leakage"] / (rows[-3]["leakage"] + 1e-300)), _BEST_RATIO, _WORST_RATIO
    )
    # Where the leakage is large, runs of every size can drift off together.
    drift = 0.0 if run.converged else ACCURACY * np.sqrt(rows[-1]["leakage"] / MOST_LEAKAGE)
    return min(bound, float(max(last * ratio / (1 - ratio), drift)))
