"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import observables
from .._support.checks import choice, real, require_extra
from ..ansatz.expansion import Expansion, expand_on
from ..baths.base import Modes
from ..models.spin_boson import SpinBoson
from ..observables.pairs import bath_slice, checked_mode

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "displacements", "entropy", "overview", "sweep", "weights", "wigner"]

# Okabe and Ito's colours, which stay apart under each kind of colour blindness; without yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", ":", "-.")
_LABELS = {
    "alpha": r"$\alpha$",
    "delta": r"$\Delta$",
    "epsilon": r"$\epsilon$",
    "omega_c": r"$\omega_c$",
    "sigma_x": r"$\langle\sigma_x\rangle$",
    "sigma_z": r"$\langle\sigma_z\rangle$",
    "shifted_energy": "shifted energy",
    "n_polarons": "polarons",
}
_FREQUENCY = r"frequency $\omega$"
_MAX_LEGEND = 20
_MAX_REACH = 25.0  # in x, from the main polaron: further apart, lobes would be under a pixel


def displacements(
    result: Any, *, bath: int = 0, scaled: bool = True, ax: "Axes | None" = None
) -> "Axes":
    """Each polaron's displacements against frequency, with a circle at each node.

    Args:
        bath: which of the model's baths.
        scaled: show f ω/g, which does not depend on the grid and is ±1/2 for a spin's bare
            polaron. Otherwise f itself, as in the paper.
    """
    terms, groups = _terms(result)
    modes = _by_frequency(result, bath)
    omega, g = (np.asarray(x)[modes] for x in (result.modes.frequencies, result.modes.couplings))
    f = np.asarray(terms.displacements)[:, modes]
    curves = f * omega / np.where(g == 0, np.nan, g) if scaled else f
    nodes = np.asarray(observables.nodes(result.state, result.model, bath=bath))
    ax = _axes(ax, result)
    ax.axhline(0, color="0.8", linewidth=0.8)
    by_level = len(groups) > 2
    for level, (name, rows) in enumerate(groups.items()):
        for rank, row in enumerate(rows):
            style = _style(level if by_level else rank, len(omega))
            if len(groups) == 2:
                style["linestyle"] = _LINES[level]
            elif by_level and rank > 0:
                style |= {"alpha": 0.5, "linewidth": 0.8}
            label = (name if rank == 0 else None) if len(groups) > 1 else f"polaron {rank + 1}"
            ax.plot(omega, curves[row], label=label, zorder=3 - rank / len(rows), **style)
            found = nodes[row][nodes[row] > 0]
            ax.scatter(found, 0 * found, 24, "white", edgecolors=style["color"], zorder=4)
    ylabel = r"displacement $f\,\omega/g$" if scaled else "displacement $f$"
    return _finish(ax, xscale=_scale(result.modes.frequencies), xlabel=_FREQUENCY, ylabel=ylabel)


def weights(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each polaron's weight over the largest, on a log scale. Negative ones are hollow."""
    terms, groups = _terms(result)
    all_weights = np.asarray(terms.weights)
    relative = all_weights / all_weights[np.argmax(abs(all_weights))]
    ax = _axes(ax, result)
    for level, (name, rows) in enumerate(groups.items()):
        style, ranks = _style(level), 1 + np.arange(len(rows))
        ax.plot(ranks, abs(relative[rows]), label=name, **style)
        faces = ["white" if weight < 0 else style["color"] for weight in relative[rows]]
        ax.scatter(ranks, abs(relative[rows]), 30, faces, edgecolors=style["color"], zorder=3)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    note = " (hollow: negative)" if np.any(relative < 0) else ""
    return _finish(ax, yscale="log", xlabel="polaron", ylabel="relative weight" + note)


def convergence(
    result: Any, *, quantity: str = "shifted_energy", exact: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """A quantity in the history of `mp.converge` against the number of polarons.

    Args:
        quantity: a key of `result.history`.
        exact: its true value, to plot the distance from that on a log scale.
    """
    if not hasattr(result, "history"):
        raise TypeError("A convergence plot needs a history: pass the result of mp.converge.")
    choice("quantity", quantity, tuple(key for key in result.history if key != "n_polarons"))
    values, label = np.asarray(result.history[quantity]), _label(quantity)
    if exact is not None:
        values, label = abs(values - float(real("exact", exact))), f"error in {label}"
    ax = _axes(ax, result)
    ax.plot(np.asarray(result.history["n_polarons"]), values, "o-", color=_COLOURS[0])
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    scale = "log" if exact is not None and values.any() else "linear"
    return _finish(ax, yscale=scale, xlabel="polarons", ylabel=label)


def entropy(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each mode's excess entropy against frequency, with a line for each bath.

    A quadrature's modes stand for unequal slices of the continuum, so a spectral density is drawn
    per unit of ln ω. Further calls on the same axes take further colours.
    """
    _check(result)
    excess = np.asarray(observables.excess_entropy(result.state, result.model))
    baths = result.model.baths
    continuum = not any(isinstance(bath, Modes) for bath in baths)
    ax = _axes(ax, result)
    for bath in range(len(baths)):
        modes = _by_frequency(result, bath)
        omega = np.asarray(result.modes.frequencies)[modes]
        values = excess[modes]
        if continuum:  # a mode's slice of ln ω is π g²/(ω J)
            g2 = np.asarray(result.modes.couplings)[modes] ** 2
            values *= omega * np.asarray(baths[bath](omega)) / np.where(g2 > 0, np.pi * g2, np.inf)
        label = f"bath {bath}" if len(baths) > 1 else None
        ax.plot(omega, values, label=label, **_style(len(ax.lines), len(omega)))
    ylabel = r"excess entropy per unit $\ln\omega$" if continuum else "excess entropy"
    return _finish(ax, xscale=_scale(result.modes.frequencies), xlabel=_FREQUENCY, ylabel=ylabel)


def wigner(
    result: Any, mode: int | None = None, *, operator: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """One mode's Wigner function: red where it is positive, blue where negative.

    Args:
        mode: an index into `result.modes`. By default, the one of largest |excess entropy|.
        operator: a matrix on the system to weight it with, as for `mp.observables.wigner`.
    """
    _check(result)
    state, model = result.state, result.model
    if mode is None:
        mode = int(np.argmax(abs(np.asarray(observables.excess_entropy(state, model)))))
    index = int(checked_mode(mode, model))
    terms = expand_on(state, model)
    sizes = abs(np.asarray(terms.weights))
    centres = np.sqrt(2) * np.asarray(terms.displacements)[:, index]
    main, centres = centres[np.argmax(sizes)], centres[sizes > 1e-3 * sizes.max()]
    near = centres[abs(centres - main) < _MAX_REACH]
    x, p = np.linspace(near.min() - 3, near.max() + 3, 241), np.linspace(-3, 3, 241)
    values = np.asarray(observables.wigner(state, model, index, x, p, operator=operator))
    ax = _axes(ax, result)
    top = abs(values).max() or 1.0
    image = ax.pcolormesh(x, p, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label="$W(x, p)$")
    title = rf"mode {index}, $\omega$ = {np.asarray(result.modes.frequencies)[index]:.3g}"
    note = "" if len(near) == len(centres) else " (more lobes lie outside)"
    return _finish(ax, xlabel="$x$", ylabel="$p$", title=title + note)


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
        quantity: a variable of the dataset.
        x: the parameter along the axis. By default, the one with the most values.
        reference: drawn as lines through the points. Another dataset, on any grid in `x`; or a
            function of the sweep's parameters, by name, that returns a number or an object with
            the quantity as an attribute, such as `mp.exact.bethe_ansatz`.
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
    ax = _axes(ax)
    for index, (cut, line) in enumerate(zip(cuts, lines, strict=True)):
        colour, marker = _style(index)["color"], "osD^v"[index % 5]
        along, values, good = cut[x].values, cut[quantity].values, cut["converged"].values == 1
        name = f"{_label(other)} = {_value(cut[other].item())}" if other else "polarons"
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
        ax.set_xscale(_scale(along))
    return _finish(ax, xlabel=_label(x), ylabel=_label(quantity))


def overview(result: Any) -> "Figure":
    """A figure of displacements, weights, entropy, and the convergence or a Wigner function."""
    _check(result)
    figure, axes = _pyplot().subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    last = convergence if hasattr(result, "history") else wigner
    for draw, ax in zip((displacements, weights, entropy, last), axes.flat, strict=True):
        draw(result, ax=ax)
    if len(result.model.baths) > 1:
        axes[0, 0].set_title("bath 0")
    figure.suptitle(f"{type(result.model).__name__}, energy {float(result.energy):.10g}")
    return figure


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


def _check(result: Any) -> None:
    if not (hasattr(result, "state") and hasattr(result, "model")):
        raise TypeError(f"Pass the result of mp.ground_state, not a {type(result).__name__}.")
    if np.ndim(result.energy) > 0:
        raise ValueError("This is a batch of results: take one with jax.tree.map, and plot that.")
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result.state)):
        raise ValueError("The solve failed and left no state to plot: print the result to see why.")


def _terms(result: Any) -> tuple[Expansion, dict[str, list[int]]]:
    """The state's terms, and for each state of the system the rows of those in use."""
    _check(result)
    terms = result.state.expand(result.modes)
    rows: dict[tuple[float, ...], list[int]] = {}
    for row in np.flatnonzero(np.asarray(terms.weights)):
        rows.setdefault(tuple(np.asarray(terms.vectors)[row]), []).append(int(row))
    groups = {}
    for index, (vector, members) in enumerate(rows.items()):
        level, *mixed = np.flatnonzero(np.abs(vector) > 1e-12)
        name = "spin " + "↑↓"[level] if isinstance(result.model, SpinBoson) else f"level {level}"
        groups[f"vector {index}" if mixed or name in groups else name] = members
    return terms, groups


def _by_frequency(result: Any, bath: int) -> np.ndarray:
    span = bath_slice(result.model, bath)
    return span.start + np.argsort(np.asarray(result.modes.frequencies)[span])


def _style(index: int, points: int = 100) -> dict[str, Any]:
    turn, colour = divmod(index, len(_COLOURS))
    marker = "." if points < 15 else ""
    return {"color": _COLOURS[colour], "linestyle": _LINES[turn % len(_LINES)], "marker": marker}


def _scale(values: Any) -> str:
    values = np.asarray(values)
    return "log" if 0 < 30 * values.min() < values.max() else "linear"


def _label(name: str) -> str:
    """Users' names stay text: matplotlib would parse what lies between dollar signs."""
    return _LABELS.get(name, str(name).replace("$", r"\$"))


def _value(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def _pyplot() -> Any:
    return require_extra("matplotlib.pyplot", "plot")


def _axes(ax: "Axes | None", result: Any = None) -> "Axes":
    if ax is None:
        ax = _pyplot().subplots(figsize=(5.5, 4), layout="constrained")[1]
    if result is not None and not result.converged:
        ax.text(0.98, 0.02, "not converged", ha="right", color=_COLOURS[1], transform=ax.transAxes)
    return ax


def _finish(ax: "Axes", **properties: Any) -> "Axes":
    ax.set(**properties)
    entries = len(ax.get_legend_handles_labels()[1])
    if 1 < entries <= _MAX_LEGEND:
        ax.legend(fontsize="small", ncols=1 + entries // 7, frameon=False)
    return ax
