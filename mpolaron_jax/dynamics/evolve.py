"""The front door to runs in real time."""

from typing import Any

from ..models.base import Model
from .polarons import evolve as polarons
from .polarons.evolve import TOLERANCE
from .result import Evolution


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
    return polarons.evolve(
        model,
        initial,
        times,
        n_polarons,
        temperature=temperature,
        drive=drive,
        relaxed=relaxed,
        displacement=displacement,
        key=key,
        n_samples=n_samples,
        n_modes=n_modes,
        horizon=horizon,
        tolerance=tolerance,
        max_steps=max_steps,
    )
