"""The front door."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from .._support.checks import count, is_traced, non_negative, positive, real, require, require_x64
from .._support.keys import key_of, seed_of
from ..ground.result import Result
from ..models.base import Model, checked_model
from ..models.discrete import sanitise
from .drives import tabulate
from .polarons import preparation
from .polarons.modes import MAX_MODES, needs_of
from .polarons.preparation import Sizes
from .polarons.running import propagate
from .polarons.starts import checked_state
from .result import Evolution, Settings

MAX_POLARONS = 512
MAX_SAMPLES = 65_536
MAX_STEPS = 16_384
TOLERANCE = 1e-3


def evolve(
    model: Model,
    initial: Any,
    times: Any,
    n_polarons: int | None = None,
    *,
    temperature: Any = 0.0,
    drive: Any = None,
    relaxed: int | None = None,
    displacement: Any = None,
    key: Any = None,
    n_samples: int | None = None,
    n_modes: int | None = None,
    horizon: Any = None,
    tolerance: Any = TOLERANCE,
    max_steps: int | None = None,
) -> Evolution:
    """Evolve Ψ = Σ_n |v_n⟩|f_n⟩ by the time-dependent variational principle.

    A pure function, which `jax.jit`, `vmap` and first derivatives take. It compiles once for each
    shape. A derivative that cannot be trusted is NaN.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        initial: the state at `times[0]`. A vector or a density matrix of the system, which is
            normalised, times the baths' Gibbs state; the `Result` of `mp.ground_state`, for a
            quench; or an `Evolution`, to go on from its last time.
        times: rising times, in the inverse unit of the model's energies.
        n_polarons: the coherent states, which all levels share. By default 32; at a temperature
            64, or 16 for each sample. A ground state keeps all of its terms, even if they are more.
        temperature: k_B T of the baths, as an energy.
        drive: pairs (operator, function), which add Σ function(t) × operator to H. The sum must
            be Hermitian, and the functions written with `jax.numpy`.
        relaxed: a level of the system. The baths start in equilibrium with the system held there.
        displacement: a coherent displacement of the baths. For discrete modes, an array with an
            entry for each. For a density, a function z(ω) with ∫ |z|² dω bosons; with several
            baths, a list with a function or None for each.
        key: a JAX random key or an integer seed, for the spare terms and the samples.
        n_samples: an even number of thermal samples, or 0 for none. By default 256 if the baths
            are hot, and none if they are not or if that is traced.
        n_modes: the modes for the densities of each bath, at most 1,024. By default as many as
            the duration needs, or 96 if that is traced.
        horizon: the duration for which the modes are chosen, if the run is to be continued.
        tolerance: of the modes, the steps and the regularisation; not of the polarons' number.
        max_steps: where the integrator gives up. By default 16,384, and one for each time.

    Returns:
        An `mp.Evolution`. Its `converged` says that the run reached the last time, and nothing of
        whether the polarons were enough: `mp.converge_evolution` estimates that.

    >>> rabi = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [0.0]))
    >>> run = mp.evolve(rabi, [1, 0], [0.0, np.pi / 3], n_polarons=2)
    >>> round(float(run.sigma_z[-1]), 6)
    0.5
    """
    require_x64()
    checked_model(model)
    sizes = Sizes(
        None if n_polarons is None else count("n_polarons", n_polarons, MAX_POLARONS),
        None if n_modes is None else count("n_modes", n_modes, MAX_MODES, least=2),
        None if n_samples is None else _checked_samples(n_samples),
    )
    # What is known stays known under jit, so that it can be checked and can set sizes.
    with jax.ensure_compile_time_eval():
        earlier = initial if isinstance(initial, Evolution) else None
        times, start = checked_times(times, earlier)
        temperature = non_negative("temperature", temperature)
        tolerance = real("tolerance", tolerance)
        require("tolerance", tolerance, lambda x: (x >= 1e-6) & (x <= 0.1), "from 1e-6 to 0.1")
        horizon = 0.0 if horizon is None else positive("horizon", horizon)
        seed = seed_of(key)
        if isinstance(initial, Result | Evolution):
            _refuse_for_correlated(initial, temperature, relaxed, sizes, displacement, horizon)
        else:
            initial = checked_state(initial, model.n_levels)
        if relaxed is not None:
            relaxed = count("relaxed", relaxed, model.n_levels - 1, least=0)
        cold = not is_traced(temperature) and temperature == 0
        safe, elapsed, warmth, duration, valid = _sanitised(
            model, times, start, temperature, horizon, tolerance
        )
        table = tabulate(drive, model.n_levels, start, elapsed)
        needs = needs_of(safe, table, duration, warmth, tolerance)
        samples = 0
        if earlier is not None:
            state, fits = preparation.from_run(model, earlier, elapsed)
            samples, temperature = earlier.n_samples, earlier.temperature
        elif isinstance(initial, Result):
            state, fits = preparation.from_ground_state(
                safe, initial, needs, displacement, sizes, key_of(seed)
            )
            fits &= temperature == 0
        else:
            state, samples, fits = preparation.from_product(
                safe,
                initial,
                needs,
                None if cold else warmth,
                relaxed,
                displacement,
                sizes,
                key_of(seed),
            )
    max_steps = MAX_STEPS + len(times) if max_steps is None else max_steps
    settings = Settings(
        seed,
        tolerance,
        state.members.vectors.shape[1],
        samples,
        count("max_steps", max_steps, 10**8),
    )
    fields = propagate(safe, state, table, elapsed, settings, valid & fits)
    return Evolution(times=times, model=model, temperature=temperature, settings=settings, **fields)


def checked_times(times: Any, earlier: Evolution | None) -> tuple[Float[Array, " times"], Array]:
    """The times, and that of the start."""
    times = real("times", times, ndim=1)
    if len(times) < 1 + (earlier is None):
        raise ValueError(
            f"times has {len(times)} of the two or more entries that it needs: the first is the "
            "time of the initial state."
        )
    if earlier is not None and np.ndim(earlier.status):
        raise ValueError("initial is a batch of runs: pass one of them, or use jax.vmap.")
    start = times[0] if earlier is None else earlier.times[-1]
    require_rising(times)
    first, known = stop_gradient((times[0], start))
    if not is_traced((first, known)) and first < known - 1e-12 * abs(known):
        raise ValueError(f"times[0] is {first}, but the earlier run has reached {known}.")
    return times, start


def require_rising(times: Float[Array, " times"]) -> None:
    known = stop_gradient(times)
    if not is_traced(known):
        for i in np.flatnonzero(np.diff(known) <= 0)[:1]:
            raise ValueError(
                f"times must increase, but times[{i}] is {known[i]} and times[{i + 1}] is "
                f"{known[i + 1]}: sort them, and drop repeats."
            )


def _checked_samples(n_samples: Any) -> int:
    number = count("n_samples", n_samples, MAX_SAMPLES, least=0)
    if number % 2 or number == 2:
        raise ValueError(
            f"n_samples is {number}, but must be 0, or even and at least 4: samples come in "
            "mirrored pairs, whose scatter gives the error."
        )
    return number


def _refuse_for_correlated(
    initial: Result | Evolution,
    temperature: Array,
    relaxed: Any,
    sizes: Sizes,
    displacement: Any,
    horizon: Any,
) -> None:
    known = not is_traced(temperature)
    given = {"temperature": known and temperature != 0, "relaxed": relaxed is not None}
    source = "A ground state already fixes the state of the baths"
    if isinstance(initial, Evolution):
        source = "A continued run keeps the baths, modes and terms of the earlier one"
        if known and not is_traced(initial.temperature):
            given["temperature"] &= temperature != initial.temperature
        given |= {
            "displacement": displacement is not None,
            "horizon": not isinstance(horizon, float),
            "n_modes": sizes.n_modes is not None,
            "n_polarons": sizes.n_polarons not in (None, initial.n_polarons),
            "n_samples": sizes.n_samples not in (None, initial.n_samples),
        }
    for name in (name for name, present in given.items() if present):
        raise ValueError(f"{source}: leave out {name}.")


@jax.jit
def _sanitised(
    model: Model, times: Array, start: Array, temperature: Array, horizon: Array, tolerance: Array
) -> tuple[Model, Array, Array, Array, Array]:
    """The constructors' checks for traced values, and harmless stand-ins where they fail."""
    model, valid = sanitise(model)
    elapsed = times - start
    valid &= jnp.all(jnp.diff(times) > 0) & (elapsed[0] >= -1e-12 * jnp.abs(start))
    valid &= (
        jnp.isfinite(elapsed[-1] + temperature + horizon) & (temperature >= 0) & (tolerance > 0)
    )
    elapsed = jnp.where(valid, jnp.where(elapsed < 0, 0.0, elapsed), np.linspace(0, 1, len(times)))
    duration = jnp.maximum(elapsed[-1], jnp.where(valid, horizon, 0.0))
    return model, elapsed, jnp.where(valid, temperature, 0.0), duration, valid
