"""All that has happened to an open system since its baths were in their Gibbs states.

A result keeps this, and not the state of its memory. So a run that goes on from it can still grow
the memory, and has derivatives through the earlier stages. The last states are cached, so that
a chain of runs computes each stage once.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from ..._support.arrays import fingerprint, held, namespace, numpy_or_compiled, on_host
from ..._support.checks import is_traced
from ..._support.errors import ArgumentValueError
from ..._support.status import Status
from ...memory.cache import Cache
from ...memory.couplings import hamiltonian_of, jumps_of
from ...memory.environment import Baths
from ...memory.generator import Contact, Generator, State, liouvillian
from ...memory.products import Environment
from ...memory.scales import Motion
from ...memory.stationary import stationary
from ...memory.superoperators import all_entries, commutator, dissipator, encoded
from ...models.open_system import OpenSystem, RateFunction
from ..drives import Drive, tabulate
from ..pulse import as_function
from ..tables import Table, nodes_of, table_of
from .propagation import propagate
from .runge_kutta import Varying

_LEAST_PANELS = 64  # so that most pulses share a compiled integrator
_UNDERSHOOT = 1e-3  # of its largest value, by which an interpolated rate may dip below 0

_STATES = Cache(12)


class Stage(eqx.Module):
    """A stretch of time with one Liouvillian. The duration of a steady state is None.

    Attributes:
        rates: of the jumps; 0 for those that follow `schedule`, whose operators are `scheduled`.
    """

    hamiltonian: Inexact[Array, "*batch levels levels"]
    jumps: Complex[Array, "*batch jumps levels levels"]
    rates: Float[Array, "*batch jumps"]
    duration: Float[Array, "*batch"] | None = None
    drive: Drive | None = None
    scheduled: Complex[Array, "*batch scheduled levels levels"] | None = None
    schedule: Table | None = None

    def is_valid(self) -> Any:
        known = held(self)
        valid = True if known.drive is None else known.drive.valid
        if known.schedule is not None:
            valid = valid & known.schedule.valid & ~_is_negative(known.schedule).any()
        return valid


class History(eqx.Module):
    """The first density matrix, which a steady state may do without, and the stages after it."""

    initial: Complex[Array, "*batch levels levels"] | None
    stages: tuple[Stage, ...] = ()

    def then(self, stage: Stage) -> "History":
        return History(self.initial, (*self.stages, stage))

    def motion(self) -> Motion:
        return _motion(held(self.stages))


class Reached(NamedTuple):
    """The end of a history: what was observed in its last stage, and how that went."""

    generator: Generator
    state: State
    observed: Any
    status: Any
    unique: Any


def steady_stage(system: OpenSystem) -> Stage:
    for i in (i for i, (_, rate) in enumerate(system.jumps) if callable(rate)):
        raise ArgumentValueError(
            "",
            f"The rate of jumps[{i}] depends on time, so there is no steady state.",
            "Give a constant rate, or use mp.evolve.",
        )
    return Stage(hamiltonian_of(system), *jumps_of(system))


def timed_stage(system: OpenSystem, drive: Any, start: Any, elapsed: Any) -> Stage:
    jumps, rates = jumps_of(system)
    changing = [i for i, (_, rate) in enumerate(system.jumps) if callable(rate)]
    with jax.ensure_compile_time_eval():
        drive = tabulate(drive, system.n_levels, start, elapsed, _LEAST_PANELS)
        schedule = _schedule(system, changing, jumps, start, elapsed) if changing else None
    scheduled = jumps[np.array(changing)] if changing else None
    stage = Stage(hamiltonian_of(system), jumps, rates, elapsed[-1], drive, scheduled, schedule)
    return on_host(stage)


def _schedule(
    system: OpenSystem, changing: list[int], jumps: Any, start: Any, elapsed: Any
) -> Table:
    functions = {}
    for i in changing:
        name, rate = f"The rate of jumps[{i}]", system.jumps[i][1]
        functions[name] = as_function(
            name, rate.function if isinstance(rate, RateFunction) else rate
        )
    known = held(jumps)[np.array(changing)]
    table = table_of(functions, start, elapsed, (abs(known) ** 2).sum((1, 2)), _LEAST_PANELS)
    names = list(functions)
    if any(table.is_complex):
        raise ValueError(f"{names[table.is_complex.index(True)]} is complex, but must be real.")
    if not is_traced(known := held(table)):
        for panel, node, channel in np.argwhere(_is_negative(known))[:1]:
            time = float(held(start) + nodes_of(known.edges)[panel, node])
            raise ValueError(
                f"{names[channel]} is negative at t = {time:.4g}, but must be 0 or greater. If it "
                'is an mp.Pulse that overshoots, give that the interpolation "linear".'
            )
    return table


def _is_negative(table: Table) -> Any:
    values = table.at_nodes()
    return values < -_UNDERSHOOT * abs(values).max(axis=(0, 1))


@numpy_or_compiled
def _motion(xp: Any, stages: tuple[Stage, ...]) -> Motion:
    hamiltonians, decays = [], []
    for stage in stages:
        hamiltonians.append(stage.hamiltonian[None] + 0j)
        decays.append(stage.rates * (abs(stage.jumps) ** 2).max(axis=(1, 2)))
        if stage.drive is not None:
            peaks = abs(stage.drive.table.at_nodes()).max(axis=(0, 1))
            hamiltonians.append(peaks[:, None, None] * stage.drive.operators)
        if stage.schedule is not None and stage.scheduled is not None:
            peaks = stage.schedule.at_nodes().max(axis=(0, 1))
            decays.append(peaks * (abs(stage.scheduled) ** 2).max(axis=(1, 2)))
    duration = sum(np.inf if stage.duration is None else stage.duration for stage in stages)
    decay = xp.concatenate(decays).max(initial=0.0)
    return Motion(xp.concatenate(hamiltonians), decay, xp.asarray(duration))


@numpy_or_compiled
def _varying(xp: Any, stage: Stage) -> tuple[Varying, ...]:
    entries, parts = all_entries(len(stage.hamiltonian)), []
    if stage.drive is not None:
        maps = [commutator(operator, entries) for operator in stage.drive.operators]
        parts.append(Varying(xp.stack(maps), stage.drive.table))
    if stage.schedule is not None and stage.scheduled is not None:
        maps = [dissipator(jump, entries) for jump in stage.scheduled]
        parts.append(Varying(xp.stack(maps), stage.schedule))
    return tuple(parts)


class Replay:
    """Follows histories, with the baths' memory at one size."""

    def __init__(
        self, baths: Baths, contacts: tuple[Contact, ...], size: int, atol: Any, plain: bool
    ):
        """With `plain`, nothing has a derivative."""
        self.plain, self.contacts, self.work = plain, contacts, 0.0
        self.environment: Environment = baths.environment(size, plain)
        # It tightens with the size, so that the error estimate sees the integrator too.
        self.tolerance = held(atol) * (60 / size if baths.n_factors else (12 / size) ** 3)
        # A cached state belongs to these very matrices: the basis can change with the history.
        basis = self.environment, contacts, self.tolerance
        self._key = None if is_traced(basis) else fingerprint(basis)

    def generator(self, stage: Stage) -> Generator:
        system = liouvillian(stage.hamiltonian, stage.jumps, stage.rates)
        return Generator(system, self.contacts, self.environment)

    def run(self, stage: Stage, state: State, times: Any, scale: Any = 1.0) -> Reached:
        """One stage from any state, whose entries are about `scale` at most."""
        generator, tolerance = self.generator(stage), self.tolerance * scale
        path = propagate(generator, _varying(stage), state, times, tolerance, not self.plain)
        self.work += path.work
        status = Status.STOPPED_EARLY.value * path.out_of_steps
        return Reached(generator, path.state, path.observed, status, np.True_)

    def follow(self, history: History, times: Any = None) -> Reached:
        """To its end. The last stage is observed at `times`, which count from its start."""
        history, times = held((history, times)) if self.plain else on_host((history, times))
        known = self._key and not is_traced(history.initial)
        keys: list[Any] = [known and (self._key, fingerprint(history.initial))]
        for stage in history.stages:
            keys.append(keys[-1] and not is_traced(stage) and (*keys[-1], fingerprint(stage)))
        done, reached = 0, None
        for count in range(len(keys) - 1 - (times is not None), 0, -1):
            if keys[count] and (reached := _STATES.get(keys[count])) is not None:
                done = count
                break
        for count, stage in enumerate(history.stages[done:], done + 1):
            last = count == len(history.stages)
            reached = self._next(history, reached, stage, times if last else None)
            if keys[count] and not is_traced(reached):
                _STATES.get(keys[count], lambda found=reached: found._replace(observed=None))  # type: ignore[misc]
        assert reached is not None
        return reached

    def _next(self, history: History, before: Reached | None, stage: Stage, times: Any) -> Reached:
        start: Any = None if history.initial is None else encoded(history.initial).real
        if stage.duration is None:
            generator = self.generator(stage)
            state, unique = stationary(generator, start if before is None else before.state[0])
            status = Status.NOT_UNIQUE.value * (~unique & (start is None))
            return Reached(generator, state, None, status, unique)
        if before is None:
            state = np.eye(self.environment.drift.shape[0], 1) * start
        reached = self.run(
            stage,
            state if before is None else before.state,
            stage.duration[None] if times is None else times,
        )
        if before is None:
            return reached
        status = namespace(before.status, reached.status).maximum(before.status, reached.status)
        return reached._replace(status=status)
