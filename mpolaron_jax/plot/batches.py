"""Pictures of a batch of results."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.report import Report
from .style import COLOURS, finish, label_for, line_style, pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 16


def is_batch(result: Any) -> bool:
    return isinstance(result, Report) and np.ndim(result.status) > 0


def for_batches(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Let a picture of one result draw a batch, with a panel for each element.

    It then returns an array of axes, and `ax` may be one.
    """

    @functools.wraps(draw)
    def wrapper(result: Any, *args: Any, ax: Any = None, **options: Any) -> Any:
        if not is_batch(result):
            return draw(result, *args, ax=ax, **options)
        places = list(np.ndindex(np.shape(result.status)))
        if len(places) > _MOST_PANELS:
            raise ValueError(
                f"A batch of {len(places):,} is too many panels: draw at most {_MOST_PANELS}, as "
                "results[::10], or all with mp.plot.overview(results)."
            )
        axes = _panels(len(places)) if ax is None else np.ravel(ax)
        if len(axes) != len(places):
            raise ValueError(f"ax must hold {len(places)} axes, one for each result of the batch.")
        for place, panel in zip(places, axes, strict=True):
            if np.isfinite(result[place].energy):
                draw(result[place], *args, ax=panel, **options)
            else:
                panel.text(0.5, 0.5, "not solved", ha="center", transform=panel.transAxes)
            panel.set_title(f"{list(place)} {panel.get_title()}".strip())
        return axes

    return wrapper


def _panels(number: int) -> np.ndarray:
    columns = int(np.ceil(np.sqrt(number)))
    rows = -(-number // columns)
    size = (4.5 * columns, 3.4 * rows)
    axes = pyplot().subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    for spare in axes.flat[number:]:
        spare.remove()
    return axes.ravel()[:number]


def batch_overview(results: Any) -> "Figure":
    """The energy and the system's averages, against the one parameter that varies, if one does."""
    x, xlabel = _abscissa(results)
    order = np.argsort(x)
    good = np.ravel(results.converged)[order]
    if results.sigma_x is None:
        populations = np.diagonal(results.density_matrix, 0, -2, -1).real.reshape(len(x), -1)
        averages = {f"level {i}": column for i, column in enumerate(populations.T)}
    else:
        averages = {label_for(name): getattr(results, name) for name in ("sigma_x", "sigma_z")}
    panels = {
        label_for("shifted_energy"): {"energy": results.shifted_energy},
        "population" if results.sigma_x is None else "spin average": averages,
    }
    figure, axes = pyplot().subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, (ylabel, curves) in zip(axes, panels.items(), strict=True):
        for index, (name, values) in enumerate(curves.items()):
            values, style = np.ravel(values)[order], line_style(index) | {"marker": "."}
            ax.plot(x[order], np.where(good, values, np.nan), label=name, **style)
            ax.scatter(x[order][~good], values[~good], marker="x", color=style["color"])
        if not good.all():
            lost = x[~np.isfinite(np.ravel(results.energy))]  # these go on the axis
            foot = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(lost, 0 * lost, "x", color=COLOURS[-1], label="not converged", **foot)
        finish(ax, xlabel=xlabel, ylabel=ylabel)
    figure.suptitle(f"{len(x)} ground states, of which {np.sum(good)} converged")
    return figure


def _abscissa(results: Any) -> tuple[np.ndarray, str]:
    parts = (results.model, *results.model.baths)
    fields = ((f.name, getattr(part, f.name)) for part in parts for f in dataclasses.fields(part))
    varying = [
        (np.ravel(value), label_for(name))
        for name, value in fields
        if getattr(value, "shape", None) == results.status.shape and len(np.unique(value)) > 1
    ]
    return varying[0] if len(varying) == 1 else (np.arange(results.status.size), "element")
