"""Two more digits from the same polarons."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._support.checks import count, positive, require_x64
from .._support.printing import format_numbers
from .._support.progress import announce
from .._support.status import Status
from ..baths.base import Modes
from ..baths.quadrature.compression import EFFECTIVE_MODES
from ..models.base import Model
from ..models.discrete import bath_sizes
from .dressing.solve import dress_terms
from .result import GroundState, Result
from .settings import SearchSettings

TOLERANCE = 5e-5
MAX_STEPS = 2000
MAX_BYTES = 8e9

# By default the baths share this many effective modes, within the two limits for each.
_ALL_MODES, _FEWEST, _MOST = 56, 6, 20

# A fit to the times of docs/benchmarks.md, for the notice before a long solve.
_SECONDS_PER_UNIT = 4e-8


class Dressed(GroundState):
    """A ground state whose polarons carry one and two more bosons. See `mp.dress`.

    Attributes:
        energy, shifted_energy, sigma_x, sigma_z, density_matrix, status: as for `mp.Result`. The
            status is that of the linear problem, and from `mp.converge` also that of `rtol`.
        occupations: ⟨b_k† b_k⟩ for each of `modes`.
        mean_displacement: ⟨b_k + b_k†⟩/2 for each of `modes`.
        steps: how many the linear problem took.
        bare: the `mp.Result` that was dressed.
        error, history: as for `mp.Convergence` if this comes from `mp.converge`, and else None.
    """

    occupations: Float[Array, "*batch modes"]
    mean_displacement: Float[Array, "*batch modes"]
    steps: Int[Array, "*batch"]
    bare: Result
    error: dict[str, Float[Array, "..."]] | None = None
    history: dict[str, Array] | None = None

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self.bare.model

    @property
    def settings(self) -> SearchSettings:
        """The arguments of the solve that gave `bare`."""
        return self.bare.settings

    @property
    def modes(self) -> Modes:
        """The modes that `occupations` and `mean_displacement` refer to."""
        return self.bare.modes

    @property
    def n_polarons(self) -> int | None:
        """Coherent states for each level, as in `bare`."""
        return self.bare.n_polarons

    def _rows(self) -> list[tuple[str, str]]:
        (title, size), symmetry, *_ = self.bare._rows()
        gain = format_numbers(self.bare.shifted_energy - self.shifted_energy, 3)
        steps = ("steps", format_numbers(self.steps, 12))
        rows = [(title, f"{size}, dressed"), symmetry, *self._figures()]
        return [*rows, ("gain by dressing", gain), steps]

    def _advice(self, status: Status) -> str:
        if status == Status.NEEDS_MORE_POLARONS:
            return super()._advice(status)
        mend = "Raise $max_steps or $tolerance." if self.error is None else "Try another $key."
        return f"the linear problem of the dressing did not converge. {mend}"


def dress(
    result: Result,
    *,
    n_modes: int | None = None,
    tolerance: Any = TOLERANCE,
    max_steps: int = MAX_STEPS,
    progress: bool = True,
) -> Dressed:
    """Add one and two bosons to each polaron, which cuts the error ten to a hundred times.

    Ψ = Σ_n (C_n + a_n·B_n† + ½ B_n†·Q_n B_n†) |v_n⟩|f_n⟩, with B_n = b − f_n and the displacements
    held, is a linear problem. It takes `jax.jit`, `vmap` and first derivatives with respect to the
    model.

    Args:
        result: from `mp.ground_state`, `mp.refine` or `mp.minimise`; it may be a batch, or a draft.
        n_modes: effective modes of each bath to carry the bosons, at most 48 unless the bath has no
            more. The cost grows as the square of their total. By default 20 for one or two baths,
            and fewer for more, down to 6.
        tolerance: on the preconditioned residual, relative to the root of the energy scale. The
            averages settle to about a tenth of it.
        max_steps: the most steps of LOBPCG.
        progress: before a long solve outside `jit`, say on standard error what to expect.

    Returns:
        An `mp.Dressed`, whose energy is still an upper bound.

    >>> rabi = mp.SpinBoson(delta=1.0, bath=mp.Modes([1.0], [2.0]))
    >>> round(float(mp.dress(mp.ground_state(rabi, n_polarons=3)).energy), 7)
    -1.1479457
    """
    require_x64()
    if not isinstance(result, Result):
        raise TypeError(
            f"mp.dress takes the result of mp.ground_state, but got a {type(result).__name__}."
        )
    tolerance = positive("tolerance", tolerance)
    most = np.asarray(count("max_steps", max_steps, 10_000_000))

    def dress_one(one: Result) -> dict[str, Any]:
        terms = one.state.expand(one.modes)
        kets = len(terms.weights) * (1 if terms.parity is None else 2)
        complex_ = any(map(jnp.iscomplexobj, jax.tree.leaves((terms, one.model))))
        copies = np.size(result.status) * (1 + complex_)
        size = checked_modes(n_modes, one.model, len(terms.weights), kets, copies)
        if progress:
            # A step grows as the pairs of terms, times the modes and the pairs of modes.
            total = sum(min(each, size) for each in bath_sizes(one.model))
            work = _SECONDS_PER_UNIT * copies * len(terms.weights) * kets * total * (total + 50)
            announce(f"dressing on {total} effective modes", work, "A lower n_modes is faster.")
        return dress_terms(terms, one.model, tolerance, most, n_modes=size)

    for _ in range(np.ndim(result.status)):
        dress_one = eqx.filter_vmap(dress_one)
    return Dressed(**dress_one(result), bare=result)


def checked_modes(n_modes: int | None, model: Model, terms: int, kets: int, copies: int = 1) -> int:
    """The effective modes for each bath, if a problem with so many fits in memory."""
    sizes = bath_sizes(model)
    if n_modes is None:
        n_modes = int(np.clip(_ALL_MODES // len(sizes), _FEWEST, _MOST))
    n_modes = min(count("n_modes", n_modes, 10_000_000), max(sizes))
    if EFFECTIVE_MODES < n_modes < max(sizes):
        raise ValueError(
            f"n_modes is {n_modes}, but must be at most {EFFECTIVE_MODES}, or as many as the "
            f"largest bath has: {max(sizes):,}."
        )
    total = sum(min(size, n_modes) for size in sizes)
    # The arrays that are alive at once: on pairs of terms, on pairs of modes, and on all modes.
    needed = 8 * copies * kets * (16 * terms * total + 24 * total**2 + 8 * sum(sizes))
    if needed > MAX_BYTES:
        raise ValueError(
            f"Dressing {terms:,} terms on {total:,} effective modes would take about "
            f"{needed / 1e9:.0f} GB, and at most {MAX_BYTES / 1e9:.0f} are allowed: use fewer "
            "polarons or a lower n_modes, or dress a batch one result at a time."
        )
    return n_modes
