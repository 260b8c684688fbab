"""The linear absorption of excitons, from a run in real time."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..._support.checks import count, is_traced, positive
from ..._support.compiling import jit, tuned_jit
from ..._support.keys import seed_of
from ..._support.status import Status
from ...baths.parts import with_sampled_densities
from ...baths.quadrature.real_time import phase_held
from ...dynamics.polarons.evolve import MAX_POLARONS, TOLERANCE, evolve
from ...dynamics.polarons.modes import MAX_MODES, TRACED_MODES
from ...models.base import Model
from ...models.discrete import sanitise
from ...models.system_bath import SystemBath
from ..results import delivered
from .blocks import in_blocks
from .duration import Scales, scales_of
from .results import ABSORPTION_LIMITS, PolaronAbsorption, PolaronSpectrumSettings

POLARONS = 32

# Few sizes, so that spectra share compiled programs. The last is the most by default.
_TIMES = (128, 256, 512, 1024, 2048)
_TRACED_TIMES = 512
_MOST_TIMES = 65_536

# The most modes of a bath by default. One level needs hardly any polarons, and can afford more.
_MODES, _MODES_OF_ONE_LEVEL = 192, 512

# One level's spectrum needs hardly any polarons, but the run behind its derivative does.
_POLARONS_OF_ONE_LEVEL, _TRACED_POLARONS_OF_ONE_LEVEL = 4, 16

# The times resolve a band that is this much wider than the estimate. The `sampling` check looks at
# the outer share of that band, which should be empty.
_OVERSAMPLING, _EDGE = 1.2, 0.1

# The `ringing` check repeats the transform with this share of the duration. So the run is made
# longer than the decay by about its inverse.
_SHORTER, _LONGER = 0.7, 1.4

# The share of the time for which the modes hold that a run may use. The rest is a margin, since
# the highest frequency is only estimated.
_USED = 0.85

_PADDING = 4  # the checks see the spectrum this much more finely than the duration resolves it
_PARALLEL = 1e-8  # a direction with a smaller share of the dipoles gets no run


def polaron_absorption(
    model: Model,
    dipoles: Inexact[Array, "levels directions"],
    frequencies: Float[Array, " frequencies"],
    temperature: Float[Array, ""],
    broadening: Float[Array, ""],
    *,
    n_polarons: int | None,
    duration: Any,
    key: Any,
    n_modes: int | None,
    n_times: int | None,
) -> PolaronAbsorption:
    """`mp.absorption` of a plain model. The physical arguments have been checked."""
    n_levels = model.n_levels
    if n_polarons is None:
        traced = is_traced((model, dipoles, temperature))
        alone = _TRACED_POLARONS_OF_ONE_LEVEL if traced else _POLARONS_OF_ONE_LEVEL
        n_polarons = alone if n_levels == 1 else max(POLARONS, 2 * n_levels + 2)
    n_polarons = count("n_polarons", n_polarons, MAX_POLARONS, least=4)
    if n_modes is not None:
        n_modes = count("n_modes", n_modes, MAX_MODES, least=16)
    with jax.ensure_compile_time_eval():
        seed = seed_of(key)
        duration = None if duration is None else positive("duration", duration)
        safe, valid = _sanitised(
            with_sampled_densities(model), dipoles, frequencies, temperature, broadening
        )
        held = stop_gradient((safe, dipoles, temperature, broadening))
        scales = scales_of(*held, jnp.asarray(TOLERANCE))
        if is_traced(scales):
            n_modes = n_modes or TRACED_MODES
        most = n_modes or (_MODES_OF_ONE_LEVEL if n_levels == 1 else _MODES)
        times = _times(scales, duration, most, n_times)
        whole, starts = _with_ground_level(safe, scales.centre), _directions(dipoles)

        def correlation(n_terms: int, known: Any) -> tuple[Array, Array, int, Array]:
            model, starts, times, temperature = known
            options = {"temperature": temperature, "key": seed, "n_modes": n_modes, "n_samples": 0}
            runs = [evolve(model, _start(x), times, n_terms, **options) for x in starts.T]
            parts = [_between(run.density_matrix, x) for run, x in zip(runs, starts.T, strict=True)]
            enough = jnp.stack([run.status != Status.NEEDS_MORE_MODES.value for run in runs]).all()
            each: list[Any] = [run.obstacles for run in runs]
            obstacles = functools.reduce(jnp.bitwise_or, each)
            return sum(parts[1:], parts[0]), enough, runs[0].modes.n_modes, obstacles

    known = whole, starts, times, temperature
    values, enough, n_used, obstacles = correlation(n_polarons, known)
    # One level's baths stay in a coherent state, which the terms hold exactly.
    rough = values if n_levels == 1 else correlation(n_polarons // 2, stop_gradient(known))[0]
    fields = _transformed(values, rough, times, scales, frequencies, broadening, enough, valid)
    fields["obstacles"] = obstacles
    given: dict[str, Any] = {
        "dipoles": dipoles,
        "temperature": temperature,
        "broadening": broadening,
    }
    settings = PolaronSpectrumSettings(jnp.asarray(seed), n_polarons, n_used)
    return PolaronAbsorption(
        frequencies=frequencies, model=model, settings=settings, **given, **fields
    )


@jit
def _sanitised(
    model: Model, dipoles: Array, frequencies: Array, temperature: Array, broadening: Array
) -> tuple[Model, Bool[Array, ""]]:
    model, valid = sanitise(model)
    for array in (dipoles, frequencies, temperature, broadening):
        valid &= jnp.isfinite(array).all()
    return model, valid & (temperature >= 0) & (broadening >= 0)


def _times(
    scales: Scales, duration: Array | None, n_modes: int, n_times: int | None
) -> Float[Array, " times"]:
    step = np.pi / (_OVERSAMPLING * scales.half_width)
    if n_times is not None:
        n_times = count("n_times", n_times, _MOST_TIMES, least=16)
    elif is_traced((scales, stop_gradient(duration))):
        n_times = _TRACED_TIMES
    if duration is None:
        phase = _USED * phase_held(n_modes)
        longest = jnp.minimum(phase / scales.cut, step * ((n_times or _TIMES[-1]) - 1))
        duration = jnp.minimum(_LONGER * scales.decay, longest)
    duration = stop_gradient(duration)
    if n_times is None:
        needed = float(duration / step)
        if not needed < _MOST_TIMES:
            raise ValueError(
                f"duration is {needed:,.0f} periods of the spectrum's width, and the limit is "
                f"{_MOST_TIMES:,}: check that it is in the inverse unit of the energies."
            )
        n_times = max(_TIMES[0], 2 ** int(np.ceil(np.log2(needed + 0.99))))
    return duration * np.linspace(0, 1, n_times)


def _with_ground_level(model: Model, energy: Float[Array, ""]) -> SystemBath:
    """The model with a ground level first, at the middle of the band, so that no phase is fast."""
    system = model.hamiltonian - energy * jnp.eye(model.n_levels)
    operators = (jnp.pad(operator, (1, 0)) for operator in model.operators)
    return SystemBath(jnp.pad(system, (1, 0)), list(zip(operators, model.baths, strict=True)))


def _directions(dipoles: Inexact[Array, "levels directions"]) -> Inexact[Array, "levels runs"]:
    """As few directions as give the same spectrum: one, if the dipoles are parallel."""
    if is_traced(dipoles):
        return dipoles
    left, sizes, _ = np.linalg.svd(np.asarray(dipoles), full_matrices=False)
    return jnp.asarray((left * sizes)[:, sizes > _PARALLEL * sizes[0]])


def _length(dipoles: Inexact[Array, " levels"]) -> Float[Array, ""]:
    length = jnp.linalg.norm(stop_gradient(dipoles))
    return jnp.where(length > 0, length, 1.0)


def _start(dipoles: Inexact[Array, " levels"]) -> Inexact[Array, " more"]:
    return jnp.append(1.0, dipoles / _length(dipoles))


@jit
def _between(rho: Array, dipoles: Inexact[Array, " levels"]) -> Complex[Array, " times"]:
    """⟨μ(t) μ(0)⟩, from the coherences between the excited levels and the ground level."""
    return _length(dipoles) * (rho[:, 1:, 0] @ dipoles.conj()) / rho[:, 0, 0].real


@functools.partial(tuned_jit, differentiated=True)
def _transformed(
    values: Complex[Array, " times"],
    rough: Complex[Array, " times"],
    times: Float[Array, " times"],
    scales: Scales,
    frequencies: Float[Array, " frequencies"],
    broadening: Float[Array, ""],
    enough: Bool[Array, ""],
    valid: Bool[Array, ""],
) -> dict[str, Any]:
    """The fields of an `Absorption` that are computed. `rough` is from half the polarons."""
    step, along = times[1], times / times[-1]
    damping = step / np.pi * jnp.exp(-broadening * times).at[0].set(0.5)
    edge = np.pi / step

    def transform(series: Array, offsets: Array) -> Array:
        found = in_blocks(lambda x: (series @ jnp.exp(1j * x * times)).real, offsets)
        return jnp.where(jnp.abs(offsets)[:, None] <= edge, found, 0.0)

    series = damping * _window(along) * jnp.stack([values, stop_gradient(rough)])
    spectrum, other = transform(series, frequencies - scales.centre).T

    # The checks look at the whole band, whatever frequencies were asked for.
    shorter = damping * _window(along / _SHORTER) * values
    n = _PADDING * len(times)
    whole, halved, early = jnp.fft.fft(stop_gradient(jnp.vstack([series, shorter])), n).real
    peak = whole.max() + 1e-300
    checks = {
        "polarons": jnp.abs(whole - halved).max() / peak,
        "ringing": jnp.abs(whole - early).max() / peak,
        "sampling": jnp.abs(whole[int((1 - _EDGE) * n / 2) : int((1 + _EDGE) * n / 2)]).max()
        / peak,
    }
    over = {name: ~(checks[name] <= most) for name, most in ABSORPTION_LIMITS.items()}
    cases = {
        Status.INVALID_INPUT: ~valid,
        Status.NEEDS_MORE_MODES: ~enough,
        Status.STOPPED_EARLY: over["ringing"] | over["sampling"],
        Status.NEEDS_MORE_POLARONS: over["polarons"],
    }
    status = jnp.select(
        list(cases.values()), [case.value for case in cases], Status.CONVERGED.value
    )
    fields = {
        "spectrum": spectrum,
        "error": stop_gradient(jnp.abs(spectrum - other)),
        "correlation": values * jnp.exp(-1j * scales.centre * times),
        "checks": checks,
    }
    return delivered(fields, status) | {"times": times}


def _window(along: Float[Array, " times"]) -> Float[Array, " times"]:
    """A Tukey window: 1 for the first half, and then smoothly down to 0."""
    return jnp.sin(np.pi * jnp.clip(along, 0.5, 1.0)) ** 2
