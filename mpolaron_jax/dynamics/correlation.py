"""The front door to correlation functions."""

from typing import Any

from jaxtyping import Array, Complex

from ..ground.result import Result
from ..models.base import Model
from .polarons import correlation as polarons
from .polarons.evolve import TOLERANCE


def correlation(
    model: Model,
    a: Any,
    b: Any,
    times: Any,
    n_polarons: int | None = None,
    *,
    ground: Result | None = None,
    key: Any = None,
    n_modes: int | None = None,
    tolerance: Any = TOLERANCE,
    max_steps: int | None = None,
) -> Complex[Array, " times"]:
    """⟨A(t) B(0)⟩ in the ground state |0⟩.

    It is the matrix element of A between |0⟩ and B|0⟩, which evolve on the same coherent states.
    If the ground state or the run did not converge, the values are NaN, with a warning that says
    why unless they are traced. So are the derivatives by whatever changes the ground state.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`.
        a, b: operators of the system. They need not be Hermitian.
        times: rising times, from 0 or later.
        n_polarons, key, n_modes, tolerance, max_steps: as for `mp.evolve`.
        ground: the model's ground state. By default that of `mp.ground_state(model)`.

    Returns:
        A complex array, with an entry for each time.
    """
    return polarons.correlation(
        model,
        a,
        b,
        times,
        n_polarons,
        ground=ground,
        key=key,
        n_modes=n_modes,
        tolerance=tolerance,
        max_steps=max_steps,
    )
