"""Colours, labels and axes that all pictures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under each kind of colour blindness; without yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", ":", "-.")
FREQUENCY = r"frequency $\omega$"
_LABELS = {
    "alpha": r"$\alpha$",
    "delta": r"$\Delta$",
    "epsilon": r"$\epsilon$",
    "omega_c": r"$\omega_c$",
    "sigma_x": r"$\langle\sigma_x\rangle$",
    "sigma_y": r"$\langle\sigma_y\rangle$",
    "heat_currents": "heat current into the system",
    "sigma_z": r"$\langle\sigma_z\rangle$",
    "shifted_energy": "shifted energy",
    "n_polarons": "polarons",
}
_MAX_LEGEND = 20


def line_style(index: int, points: int = 100) -> dict[str, Any]:
    turn, colour = divmod(index, len(COLOURS))
    marker = "." if points < 15 else ""
    return {"color": COLOURS[colour], "linestyle": LINES[turn % len(LINES)], "marker": marker}


def axis_scale(values: Any) -> str:
    values = np.asarray(values)
    return "log" if 0 < 30 * values.min() < values.max() else "linear"


def label_for(name: str) -> str:
    """Users' names stay text: matplotlib would parse what lies between dollar signs."""
    return _LABELS.get(name, str(name).replace("$", r"\$"))


def value_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def pyplot() -> Any:
    return require_extra("matplotlib.pyplot", "plot")


def require_single(name: str, result: Any, cls: type, source: str) -> None:
    if not isinstance(result, cls):
        raise TypeError(f"{name} must come from {source}, but got {type(result).__name__}.")
    if np.ndim(result.status):  # type: ignore[attr-defined]
        raise ValueError(f"{name} is a batch: draw its elements, such as {name}[0], one by one.")


def axes_for(ax: "Axes | None", result: Any = None) -> "Axes":
    if ax is None:
        ax = pyplot().subplots(figsize=(5.5, 4), layout="constrained")[1]
    if result is not None and not result.converged:
        ax.text(0.98, 0.02, "not converged", ha="right", color=COLOURS[1], transform=ax.transAxes)
    return ax


def finish(ax: "Axes", **properties: Any) -> "Axes":
    ax.set(**properties)
    entries = len(ax.get_legend_handles_labels()[1])
    if 1 < entries <= _MAX_LEGEND:
        ax.legend(fontsize="small", ncols=1 + entries // 7, frameon=False)
    return ax
