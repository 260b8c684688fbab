"""Pictures of runs in real time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dynamics.result import PAULI, Evolution
from .style import axes_for, finish, label_for, line_style, require_single

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def evolution(
    run: Evolution, operators: Mapping[str, Any] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The spin averages against time, or the populations of more than two levels.

    A band shows the run's estimated error, or else one standard error of its samples.

    Args:
        run: from `mp.evolve` or `mp.converge_evolution`.
        operators: Hermitian operators by name, whose averages are drawn instead.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    require_single("run", run, Evolution, "mp.evolve")
    if not isinstance(operators, Mapping | None):
        raise TypeError('operators must be a dictionary, such as {"site 1": projector}.')
    errors = _errors(run)
    curves: list[tuple[str, Any, Any]]
    if operators is not None:
        curves = [(label_for(name), run.expect(x), 0.0) for name, x in operators.items()]
    elif run.sigma_z is not None:
        curves = [(rf"$\langle\{name}\rangle$", getattr(run, name), errors[name]) for name in PAULI]
    else:
        columns = enumerate(run.populations.T)
        curves = [(f"level {i}", values, errors["density_matrix"]) for i, values in columns]

    ax, times = axes_for(ax, run), np.asarray(run.times)
    for index, (label, values, error) in enumerate(curves):
        style = line_style(index, len(times))
        ax.plot(times, values, label=label, **style)
        if 0 < error < np.inf:
            ax.fill_between(
                times, values - error, values + error, color=style["color"], alpha=0.2, lw=0
            )
    quantity = "population" if operators is None and run.sigma_z is None else "average"
    return finish(ax, xlabel="time", ylabel=curves[0][0] if len(curves) == 1 else quantity)


def _errors(run: Any) -> Mapping[str, Any]:
    """Of the density matrix, and of each spin average, which is the sum of two of its entries."""
    errors = run.sampling_error if run.error is None else run.error
    if isinstance(errors, Mapping):
        return errors
    return {"density_matrix": errors} | dict.fromkeys(PAULI, 2 * errors)
