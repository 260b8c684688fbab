"""What every calculation on an open system does first: check its start, and set up the baths."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._support.arrays import fingerprint, held, namespace, on_device, on_host
from ..._support.checks import is_traced, real, require, require_x64
from ..._support.errors import ArgumentTypeError, ArgumentValueError
from ..._support.status import Status
from ...ground.result import Result
from ...memory.couplings import Coupling, couplings_of, is_valid
from ...memory.environment import Baths, Guide
from ...memory.generator import contacts_of
from ...memory.growth import Outcome, Trial, checked_size, grow
from ...models.open_system import OpenSystem
from ..arguments import checked_state, density_matrix_of
from ..result import Evolution
from .history import History, Replay
from .results import MemorySettings, OpenEvolution, SteadyState

_TIGHTEST = 1e-10  # of a tolerance; round-off in G is not far below


def checked_system(system: Any) -> OpenSystem:
    require_x64()
    if not isinstance(system, OpenSystem):
        raise ArgumentTypeError(
            "system",
            f"must be an mp.OpenSystem, but is of type {type(system).__name__}.",
            "Give mp.OpenSystem(model, temperature).",
        )
    return system


def checked_tolerance(name: str, value: Any) -> Any:
    array = real(name, value)
    require(name, value, lambda x: (x >= _TIGHTEST) & (x < 1), f"from {_TIGHTEST:g} to under 1")
    return on_host(array)


def refuse_polaron_options(options: dict[str, Any], **defaults: Any) -> None:
    """Each must have its default, which is None unless it is given here."""
    for name, value in options.items():
        if value is None or (isinstance(value, int | float) and value == defaults.get(name)):
            continue
        if name == "temperature":
            mend = "Leave it out, and give mp.OpenSystem(model, temperature)."
        else:
            mend = "Leave it out. The accuracy is set by the tolerance, or by $size."
        raise ArgumentValueError(name, "is not taken with an open system.", mend)


def refuse_open_options(**given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise ArgumentValueError(
            name,
            "is only taken with an open system.",
            "Give mp.OpenSystem(model), or leave it out.",
        )


def history_of(system: OpenSystem, initial: Any) -> History:
    """That of an earlier run or steady state, or one that starts from the system's state."""
    if initial is None:
        return History(None)
    if isinstance(initial, OpenEvolution | SteadyState):
        if np.ndim(initial.status):
            raise ValueError("initial is a batch of results: pass one of them, or use jax.vmap.")
        _require_same_baths(system, initial.model)
        return on_host(initial.history)
    if isinstance(initial, Evolution | Result):
        raise ArgumentTypeError(
            "initial",
            "is a state of polarons, which has no memory of an open system.",
            "Start from mp.steady_state(system), or from its density_matrix alone.",
        )
    with jax.ensure_compile_time_eval():
        state = checked_state(initial, system.n_levels)
        return History(on_host(density_matrix_of(state)))


def _require_same_baths(system: OpenSystem, earlier: OpenSystem) -> None:
    now, before = (held(couplings_of(x)) for x in (system, earlier))
    same = system.n_levels == earlier.n_levels and len(now) == len(before)
    if same and not is_traced((now, before)):
        same = fingerprint(now) == fingerprint(before)
    if not same:
        raise ArgumentValueError(
            "initial",
            "has other levels, baths, coupling operators or temperatures than this system, so its "
            "memory does not fit.",
            "Change only H_S, the drive and the jumps. Or start from its density_matrix, with the "
            "baths in their Gibbs states.",
        )


class Problem:
    """An open system with a history, on which a calculation is done at growing sizes.

    Args:
        size: a user's argument: None, a number, or an earlier result.
        earlier: the result that it goes on from, whose size it needs at least.
        with_ground: whether there is a further level, which no bath couples to.
    """

    def __init__(
        self,
        system: OpenSystem,
        history: History,
        size: Any,
        earlier: Any = None,
        with_ground: bool = False,
    ):
        self.system, self.history, self.couplings = system, history, couplings_of(system)
        motion, sampled, like = history.motion(), self.couplings, None
        if with_ground:
            sampled = _with_ground(sampled)
            padding = [(0, 0), (0, 1), (0, 1)]
            motion = motion._replace(
                hamiltonians=namespace(motion).pad(motion.hamiltonians, padding)
            )
        if isinstance(settings := getattr(size, "memory", None), MemorySettings):
            if np.ndim(size.status) == 0 and len(size.model.baths) == len(sampled):
                guides = held(couplings_of(size.model))
                guides = _with_ground(guides) if with_ground else guides
                like = Guide(guides, *held((settings.rates, settings.duration)))
            size = settings.size
        self.size, self.baths = checked_size(size), Baths(sampled, motion, like, with_ground)
        self.least = earlier.size if isinstance(earlier, OpenEvolution | SteadyState) else 0

    def solve(
        self,
        calculate: Callable[[Replay, Any], Trial],
        arguments: Any,
        tolerance: Any,
        valid: Any = True,
        n_entries: int | None = None,
    ) -> tuple[Outcome, dict[str, Any]]:
        """The outcome, and the fields that all results have.

        Args:
            calculate: takes the memory at one size, and the `arguments`, which may be traced.
            n_entries: of the system in each row of a state; by default those of ρ.
        """
        inputs = self.couplings, self.history, arguments
        valid = valid & is_valid(self.system)
        for stage in self.history.stages:
            valid = valid & stage.is_valid()
        for leaf in jax.tree.leaves(held((self.history.initial, arguments))):
            valid = valid & namespace(leaf).isfinite(leaf).all()
        contacts: dict[bool, Any] = (
            {True: contacts_of(held(self.couplings))} if n_entries is None else {True: ()}
        )
        traced = n_entries is None and is_traced(self.couplings)
        contacts[False] = contacts_of(self.couplings) if traced else contacts[True]

        def at_size(size: int, plain: bool) -> Trial:
            replay = Replay(self.baths, contacts[plain], size, tolerance, plain)
            with np.errstate(all="ignore"):
                trial = calculate(replay, held(arguments) if plain else on_host(arguments))
            return trial._replace(work=replay.work)

        # Smaller memories than this seldom reach such a tolerance.
        known = held(tolerance)
        least = max(self.least, 36 if not is_traced(known) and known < 5e-5 else 0)
        entries = n_entries or self.system.n_levels**2
        outcome = grow(at_size, (inputs, tolerance), self.baths, entries, self.size, least, valid)
        if is_traced(outcome.values) and not is_traced(status := held(outcome.status)) and status:
            warnings.warn(
                f"The result has not converged ({Status(int(status)).name}, with an error of "
                f"{outcome.errors.max():.1e}), so its derivatives are NaN. See its advice.",
                stacklevel=4,
            )
        size = outcome.size
        memory = MemorySettings(
            held(tolerance),
            self.baths.rates,
            self.baths.duration,
            size,
            self.baths.n_products(size),
            outcome.grown,
        )
        fields = {"status": outcome.status, "memory": memory}
        return outcome, on_device(fields) | {"model": self.system}


def _with_ground(couplings: tuple[Coupling, ...]) -> tuple[Coupling, ...]:
    return tuple(
        x._replace(operators=namespace(x.operators).pad(x.operators, [(0, 0), (0, 1), (0, 1)]))
        for x in couplings
    )
