"""`ground_state`: checking its arguments, and running the search."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt32

from .._support.checks import choice, count, is_traced, require_x64
from .._support.compiling import jit
from .._support.keys import key_of, seed_of
from .._support.progress import announce
from ..ansatz.expansion import Ansatz
from ..models.base import Model, checked_model
from ..models.spin_boson import SpinBoson
from .assembly import assemble
from .result import Result
from .search.budget import budget_for
from .search.duration import expected_seconds
from .search.nodes import start_from_nodes
from .search.preparation import prepare, slots_for
from .search.run import Found
from .search.run import search as run_search
from .settings import SearchSettings

MAX_POLARONS = 512
MAX_TERMS = 2048
MAX_STEPS = 4000
_MAX_RESTARTS = 4096


def ground_state(
    model: Model,
    n_polarons: int = 8,
    *,
    key: Any = None,
    search: str = "growth",
    effort: int = 1,
    init: Ansatz | Result | None = None,
    max_steps: int = MAX_STEPS,
    compress: bool = True,
    restarts: int = 1,
    progress: bool = True,
) -> Result:
    """Minimise ⟨Ψ|H|Ψ⟩/⟨Ψ|Ψ⟩ over Ψ = Σ_n C_n |i_n⟩|f_n⟩.

    A pure function, which `jax.jit`, `vmap` and every derivative take. It compiles once for each
    shape. The derivatives of a solve that did not converge are NaN.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        n_polarons: coherent states for each level of the system, at most 512. A large aggregate
            leaves those unused that would hardly lower its energy, unless `effort` is raised.
        key: a JAX random key, or an integer seed. The default is fixed.
        search: "growth" adds polarons in stages. "nodes" is the paper's first step, all
            polarons at once in the node form, for `SpinBoson` only.
        effort: how hard to search. 0 is a draft, several times faster than 1, the default. 10 is
            thorough, and takes some 25 times as long.
        init: a result or state to start from, on as many modes. Missing polarons are grown; of too
            many, the heaviest are kept.
        max_steps: the most L-BFGS steps in any one refinement.
        compress: search a bath of more than 64 modes on 48 effective ones.
        restarts: independent searches, under `jax.vmap`. The first is the one that runs without
            this argument.
        progress: before a long solve outside `jit`, say on standard error what to expect.

    Returns:
        An `mp.Result` with the lowest state. Its `restarts` holds each search's energy.

    >>> rabi = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [2.0]))
    >>> round(float(mp.ground_state(rabi, n_polarons=8).energy), 9)
    -1.147945729
    """
    settings = checked_settings(
        model, n_polarons, key, search, effort, max_steps, compress, restarts
    )
    if search == "nodes" and init is not None:
        raise ValueError('search="nodes" makes its own start: leave out either it or init.')
    start = init.state if isinstance(init, Result) else init
    if not isinstance(start, Ansatz | None):
        raise TypeError(f"init must be a result or an ansatz, but got {type(init).__name__}.")
    if start is not None and not is_traced(start):
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(start)):
            raise ValueError("init holds values that are not finite: leave it out, or use another.")

    return solve(model, settings, start, stop_early=True, progress=progress)


def checked_settings(
    model: Model,
    n_polarons: int = 8,
    key: Any = None,
    search: str = "growth",
    effort: int = 1,
    max_steps: int = MAX_STEPS,
    compress: bool = True,
    restarts: int = 1,
) -> SearchSettings:
    require_x64()
    settings = SearchSettings(
        seed=seed_of(key),
        n_polarons=checked_polarons("n_polarons", n_polarons, checked_model(model)),
        search=choice("search", search, ("growth", "nodes")),
        effort=count("effort", effort, 10_000, least=0),
        max_steps=count("max_steps", max_steps, 10_000_000),
        compress=bool(compress),
        restarts=count("restarts", restarts, _MAX_RESTARTS),
    )
    if search == "nodes" and not isinstance(model, SpinBoson):
        raise ValueError('search="nodes" needs an mp.SpinBoson: use search="growth" instead.')
    return settings


def solve(
    model: Model,
    settings: SearchSettings,
    start: Ansatz | None = None,
    *,
    least_slots: int = 1,
    regrow: bool = False,
    stop_early: bool = False,
    progress: bool = False,
) -> Result:
    """`ground_state` without its checks.

    All sizes up to `least_slots` share one compiled search. A `start` is left in its own minimum,
    unless the effort is raised or `regrow` is set. With `stop_early`, a large aggregate gets no
    more polarons than lower its energy noticeably.
    """
    assert settings.n_polarons is not None
    slots = slots_for(max(settings.n_polarons, least_slots))
    fixed = (jax.lax.stop_gradient(x) if is_traced(x) else x for x in (model, start))
    task, way = prepare(*fixed, settings.n_polarons, slots=slots, compressing=settings.compress)
    levels = task.starts.active.shape[-1] // slots
    budget = budget_for(settings, levels, regrow or start is None, stop_early)
    if progress:
        *_, terms, modes = task.starts.displacements.shape
        announce(
            f"searching {terms} terms on {modes} modes",
            settings.restarts * expected_seconds(task, budget),
            "Fewer polarons with mp.dress, or effort=0, are faster.",
        )

    def search(seed: Any) -> Found:
        if settings.search == "nodes":
            begun = start_from_nodes(task, seed, budget, effort=settings.effort)
            return run_search(begun, seed, budget)
        return run_search(task, seed, budget)

    seed, restarts = settings.seed, settings.restarts
    found = search(seed) if restarts == 1 else jax.vmap(search)(_seeds(seed, restarts))
    fields = assemble(model, way, found, n_polarons=settings.n_polarons)
    return Result(model=model, settings=settings, **fields)


@functools.partial(jit, static_argnums=1)
def _seeds(seed: UInt32[Array, "2"], restarts: int) -> UInt32[Array, "restarts 2"]:
    # Counting down, since a search folds its own stages into its key counting up.
    keys = jax.vmap(jax.random.fold_in, (None, 0))(
        key_of(seed), ~np.arange(restarts, dtype=np.uint32)
    )
    return jax.random.key_data(keys).at[0].set(seed)


def checked_polarons(name: str, value: Any, model: Model, least: int = 1) -> int:
    return count(name, value, min(MAX_POLARONS, MAX_TERMS // model.n_levels), least)
