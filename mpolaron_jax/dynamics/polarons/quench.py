"""A ground state, carried over to the modes of a run."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float, Inexact

from ..._support.compiling import tuned_jit
from ...ansatz.coherent import overlaps
from ...ansatz.expansion import Expansion, unfold
from ...baths.base import Bath, Modes
from ...baths.parts import densities_of, is_continuous, parts_of
from ...baths.quadrature.real_time import total_density
from ...ground.result import Result
from ...models.base import Model
from .modes import BathModes

_POLES = 32  # values of λ in the fit of a polaron
_BELOW_MODES, _ABOVE_MODES = 3.0, 10.0  # the factors by which those reach past the new modes
_RIDGE = 1e-6  # of that fit, whose shapes are nearly dependent


def check_fit(result: Result, model: Model) -> None:
    """Refuse a ground state whose system or baths are not laid out as the model's."""
    if np.ndim(result.status):
        raise ValueError("initial is a batch of results: pass one of them, or use jax.vmap.")
    for what, has, needs in (
        ("levels", result.model.n_levels, model.n_levels),
        ("baths", len(result.model.baths), len(model.baths)),
    ):
        if has != needs:
            raise ValueError(f"initial has {has} {what}, but the model has {needs}.")
    for index, (old, new) in enumerate(zip(result.model.baths, model.baths, strict=True)):
        before, after = _is_continuous(old), _is_continuous(new)
        if before.any() != after.any() or np.sum(~before) != np.sum(~after):
            raise ValueError(
                f"Bath {index} of initial has {_describe(before)}, but the model's has "
                f"{_describe(after)}: a quench may change their values, but not their number."
            )


def _is_continuous(bath: Bath) -> np.ndarray:
    """For each mode of a ground state in this bath, whether it stands for a density."""
    parts = parts_of(bath)
    sizes = [eqx.filter_eval_shape(part.discretise, np.zeros(())).n_modes for part in parts]
    return np.repeat([is_continuous(part) for part in parts], sizes)


def _describe(continuous: np.ndarray) -> str:
    return f"{'a' if continuous.any() else 'no'} density and {np.sum(~continuous)} discrete modes"


@functools.partial(tuned_jit, differentiated=True)
def carry_over(
    result: Result, model: Model, baths: BathModes
) -> tuple[Expansion, Float[Array, ""]]:
    """The state on the new modes, and the distance by which its bath states' overlaps moved."""
    state = unfold(result.state.expand(result.modes))
    old_start = new_start = 0
    blocks = []
    for old, new, size in zip(result.model.baths, model.baths, baths.sizes, strict=True):
        continuous = _is_continuous(old)
        smooth, discrete = (old_start + np.flatnonzero(x) for x in (continuous, ~continuous))
        if len(smooth):
            source = _select(result.modes, smooth)
            target = _select(baths.modes, new_start + np.arange(size - len(discrete)))
            before, after = (total_density(densities_of(b), target.frequencies) for b in (old, new))
            moved = _interpolate(state.displacements[:, smooth], source, target)
            blocks.append(moved * jnp.sqrt(before / after))
        blocks.append(state.displacements[:, discrete])
        old_start, new_start = old_start + len(continuous), new_start + size
    carried = Expansion(state.weights, jnp.hstack(blocks), state.vectors)

    states = stop_gradient((state, carried))
    amplitudes = states[0].weights[:, None] * states[0].vectors
    first, second = (
        amplitudes.conj().T @ overlaps(x.displacements, x.displacements) @ amplitudes
        for x in states
    )
    lost = jnp.abs(second - first).max() / jnp.trace(first).real
    return carried, lost


def _select(modes: Modes, places: np.ndarray) -> Modes:
    return jax.tree.map(lambda x: x[places], modes)


def _interpolate(
    displacements: Inexact[Array, "terms old"], source: Modes, target: Modes
) -> Inexact[Array, "terms new"]:
    """A polaron is a sum of g/(ω + λ) over a few λ: fit that, and evaluate it at other modes."""
    omega = stop_gradient(target.frequencies)
    low, top = omega.min() / _BELOW_MODES, _ABOVE_MODES * omega.max()
    poles = jnp.append(0.0, low * (top / low) ** np.linspace(0, 1, _POLES))

    def shapes(modes: Modes) -> Array:
        return modes.couplings[:, None] / (modes.frequencies[:, None] + poles)

    # Modes far under the new ones are lumped there, and their vast displacements must not
    # dominate the fit.
    weights = stop_gradient(jnp.minimum(source.frequencies / low, 1.0))[:, None]
    design = weights * shapes(source)
    norms = stop_gradient(jnp.linalg.norm(design, axis=0))
    ridged = jnp.vstack([design / norms, _RIDGE * jnp.eye(len(poles))])
    basis, triangle = jnp.linalg.qr(ridged)
    fit = jax.scipy.linalg.solve_triangular(triangle, (weights * basis[: len(design)]).T)
    return displacements @ fit.T @ (shapes(target) / norms).T
