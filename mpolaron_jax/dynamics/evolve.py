"""The front door to runs in real time."""

from typing import Any

from ..models.base import Model
from ..models.open_system import OpenSystem
from .open import evolve as with_memory
from .open.problem import refuse_open_options, refuse_polaron_options
from .polarons import evolve as polarons
from .polarons.evolve import TOLERANCE
from .result import Evolution


def evolve(
    model: Model | OpenSystem,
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
    atol: Any = None,
    size: Any = None,
) -> Evolution:
    """The system's density matrix as a function of time.

    An `mp.OpenSystem` is followed with its baths' memory, which grows until the error is under
    `atol`. A plain model is followed with moving polarons, Ψ = Σ_n |v_n⟩|f_n⟩. Those give about two
    digits, but also the state of the baths.

    A pure function, which `jax.jit`, `vmap` and first derivatives take. A derivative that cannot be
    trusted is NaN.

    Args:
        model: an `mp.OpenSystem`; or an `mp.SpinBoson` or `mp.SystemBath`.
        initial: the state at `times[0]`. A vector or a density matrix of the system, which is
            normalised, times the baths' Gibbs state; or an `Evolution`, to go on from its last
            time. An open system can also start from an `mp.SteadyState`, and a plain model from the
            `Result` of `mp.ground_state`.
        times: rising times, in the inverse unit of the model's energies.
        drive: pairs (operator, function), which add Σ function(t) × operator to H. The sum must
            be Hermitian. A function may be an `mp.Pulse` or one of SciPy's splines. One with traced
            parameters must be written with `jax.numpy`.
        atol: for an open system, the error that is allowed in any entry of the density matrix.
            By default 1e-3.
        size: for an open system, the states of each bath's memory. By default it grows, or under
            `jit` and `vmap` is up to 120. An earlier result gives its own size; and for a traced
            bath or H_S its basis too, which saves most of the time.
        n_polarons: the coherent states, which all levels share. By default 32; at a temperature
            64, or 16 for each sample. A ground state keeps all of its terms, even if they are more.
            This and all further arguments are for a plain model.
        temperature: k_B T of the baths, as an energy.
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
        max_steps: where the integrator gives up. By default 16,384, one for each time, and more
            for a drive of over about 100 periods.

    Returns:
        An `mp.Evolution`. Unless it is `converged`, its `advice` says what to do. A run of
        polarons has converged if its density matrix holds to 0.03, beside any sampling error.

    >>> rabi = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [0.0]))
    >>> run = mp.evolve(rabi, [1, 0], [0.0, np.pi / 3], n_polarons=2)
    >>> round(float(run.sigma_z[-1]), 6)
    0.5
    >>> spin = mp.SpinBoson(delta=1.0, bath=mp.PowerLaw(0.1, omega_c=4.0), epsilon=1.0)
    >>> run = mp.evolve(mp.OpenSystem(spin, temperature=0.5), [1, 0], [0.0, 8.0])
    >>> round(float(run.sigma_z[-1]), 2)
    -0.47
    """
    options = {"relaxed": relaxed, "displacement": displacement, "key": key, "horizon": horizon}
    options |= {"n_samples": n_samples, "n_modes": n_modes, "max_steps": max_steps}
    options |= {"n_polarons": n_polarons, "temperature": temperature, "tolerance": tolerance}
    if isinstance(model, OpenSystem):
        refuse_polaron_options(options, temperature=0.0, tolerance=TOLERANCE)
        return with_memory.evolve(model, initial, times, drive, atol, size)
    refuse_open_options(atol=atol, size=size)
    return polarons.evolve(model, initial, times, drive=drive, **options)
