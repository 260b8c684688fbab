"""Pictures of steady states and correlation functions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import choice
from ..dynamics import Correlation, SteadyState
from .style import COLOURS, axes_for, finish, line_style, require_single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 8


def steady_state(
    rest: SteadyState, quantity: str = "populations", *, ax: "Axes | None" = None
) -> "Axes":
    """A bar for each level or each bath, with its estimated error.

    Args:
        rest: from `mp.steady_state`.
        quantity: "populations", or "heat_currents" for the energy that each bath gives the system.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    require_single("rest", rest, SteadyState, "mp.steady_state")
    heat = choice("quantity", quantity, ("populations", "heat_currents")) == "heat_currents"
    values, ax = np.asarray(getattr(rest, quantity)), axes_for(ax, rest)
    error = np.nan_to_num(rest.current_error if heat else rest.error, posinf=0.0)
    bars = ax.bar(np.arange(len(values)), values, 0.6, yerr=float(error), color=COLOURS[0])
    if len(values) <= _MOST_LABELS:
        ax.bar_label(bars, fmt="%.4g", padding=2)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.margins(y=0.1)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    labels = ("bath", "heat current into the system") if heat else ("level", "population")
    return finish(ax, xlabel=labels[0], ylabel=labels[1])


def correlation(result: Correlation, *, ax: "Axes | None" = None) -> "Axes":
    """The real and imaginary parts of a correlation function, with bands for their error.

    Args:
        result: from `mp.correlation(..., full_output=True)`.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    require_single("result", result, Correlation, "mp.correlation(..., full_output=True)")
    ax, times, error = axes_for(ax, result), np.asarray(result.times), np.asarray(result.error)
    parts: dict[str, Any] = {"real": np.real(result.values), "imaginary": np.imag(result.values)}
    for index, (label, values) in enumerate(parts.items()):
        style = line_style(index, len(times))
        ax.plot(times, values, label=label, **style)
        ax.fill_between(
            times, values - error, values + error, color=style["color"], alpha=0.2, lw=0
        )
    return finish(ax, xlabel="time", ylabel="correlation")
