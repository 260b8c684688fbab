"""Pictures of a sweep."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import choice
from .style import axes_for, axis_scale, finish, label_for, line_style, value_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sweep(
    dataset: Any,
    quantity: str = "sigma_x",
    *,
    x: str | None = None,
    reference: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A quantity from `mp.sweep` against one parameter, with a colour for each value of a second.

    Points that did not converge are crosses.

    Args:
        dataset: from `mp.sweep`.
        quantity: a variable of the dataset.
        x: the parameter along the axis. By default, the one with the most values.
        reference: drawn as lines through the points. Another dataset, on any grid in `x`; or a
            function of the sweep's parameters, by name, that returns a number or an object with
            the quantity as an attribute, such as `mp.exact.bethe_ansatz`.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if not hasattr(dataset, "data_vars"):
        raise TypeError(f"Pass the dataset from mp.sweep, not a {type(dataset).__name__}.")
    data = dataset[choice("quantity", quantity, tuple(dataset.data_vars))]
    varying = sorted((d for d in data.dims if data.sizes[d] > 1), key=lambda d: -data.sizes[d])
    if not 1 <= len(varying) <= 2:
        raise ValueError(
            f"{quantity} varies along {varying}, but a plot shows one or two parameters: "
            "fix any others with dataset.sel(name=value)."
        )
    x = varying[0] if x is None else choice("x", x, tuple(varying))
    other = next((d for d in varying if d != x), None)
    dataset = dataset.sortby(x).squeeze([d for d in data.dims if d not in varying])
    cuts = [dataset.isel({other: i}) for i in range(data.sizes[other])] if other else [dataset]
    lines = [None if reference is None else _reference(reference, c, quantity, x) for c in cuts]
    ax = axes_for(ax)
    for index, (cut, line) in enumerate(zip(cuts, lines, strict=True)):
        colour, marker = line_style(index)["color"], "osD^v"[index % 5]
        along, values, good = cut[x].values, cut[quantity].values, cut["converged"].values == 1
        name = f"{label_for(other)} = {value_text(cut[other].item())}" if other else "polarons"
        style = marker + ("-" if line is None else "")
        ax.plot(along, np.where(good, values, np.nan), style, color=colour, ms=4, label=name)
        ax.scatter(along[~good], values[~good], marker="x", color=colour)
        if line is not None:
            ax.plot(*line, color=colour, linewidth=1)
    if reference is not None:
        ax.plot([], [], color="0.3", linewidth=1, label="reference")
    if not np.all(dataset["converged"].values == 1):
        ax.plot([], [], "x", color="0.3", label="not converged")
    if along.dtype.kind == "f":
        ax.set_xscale(axis_scale(along))
    return finish(ax, xlabel=label_for(x), ylabel=label_for(quantity))


def _reference(reference: Any, cut: Any, quantity: str, x: str) -> tuple[Any, Any]:
    fixed = {name: value.item() for name, value in cut[quantity].coords.items() if value.ndim == 0}
    if callable(reference):
        answers = [reference(**fixed, **{x: value}) for value in cut[x].values.tolist()]
        return cut[x].values, [float(getattr(each, quantity, each)) for each in answers]
    if quantity not in getattr(reference, "data_vars", ()):
        raise TypeError(f"reference must be a function, or a dataset that holds {quantity}.")
    line = reference[quantity]
    line = line.sel({name: value for name, value in fixed.items() if name in line.dims}).squeeze()
    if line.dims != (x,):
        raise ValueError(f"reference varies along {list(line.dims)}, but must vary along {x}.")
    line = line.sortby(x)
    return line[x].values, line.values
