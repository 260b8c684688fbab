"""Pictures of a ground state."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import observables
from .._support.checks import choice, real
from ..ansatz.expansion import Expansion
from ..ansatz.reading import expand_on
from ..baths.parts import is_continuous, parts_of
from ..models.matrices import SIGMA_X
from ..models.spin_boson import SpinBoson
from ..observables.pairs import checked_mode, normalised
from . import panels
from .batches import batch_overview, for_batches, is_batch
from .curves import (
    changing_range,
    excess_entropy_density,
    nodes_of,
    show_range,
    smoothed,
)
from .style import (
    COLOURS,
    FREQUENCY,
    LINES,
    axes_for,
    axis_scale,
    finish,
    label_for,
    line_style,
    pyplot,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_MODES = 3  # up to which an overview shows a Wigner function
_MAX_REACH = 25.0  # in x, from the main polaron: further apart, lobes would be under a pixel


@for_batches
def displacements(
    result: Any, *, bath: int = 0, scaled: bool = True, ax: "Axes | None" = None
) -> "Axes":
    """Each polaron's displacements against frequency, with a circle at each node.

    Args:
        result: from `mp.ground_state` or the like. A batch of up to 16 gets a panel for each.
        bath: which of the model's baths.
        scaled: show f ω/g, which does not depend on the grid and is ±1/2 for a spin's bare
            polaron. A continuum then gives smooth curves, over the range in which they change.
            Otherwise f itself on each mode, as in the paper.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes, or for a batch an array of them.
    """
    terms, groups = _terms(result)
    modes, f = nodes_of(result, bath), np.asarray(terms.displacements).real
    omega, curves = (
        smoothed(modes, modes.scaled(f)) if scaled else (modes.omega, f[:, modes.places])
    )
    nodes = np.asarray(observables.nodes(result.state, result.model, bath=bath))
    ax = axes_for(ax, result)
    ax.axhline(0, color="0.8", linewidth=0.8)
    by_level = len(groups) > 2
    for level, (name, rows) in enumerate(groups.items()):
        for rank, row in enumerate(rows):
            style = line_style(level if by_level else rank, len(omega))
            if len(groups) == 2:
                style["linestyle"] = LINES[level]
            elif by_level and rank > 0:
                style |= {"alpha": 0.5, "linewidth": 0.8}
            label = (name if rank == 0 else None) if len(groups) > 1 else f"polaron {rank + 1}"
            ax.plot(omega, curves[row], label=label, zorder=3 - rank / len(rows), **style)
            found = nodes[row][(nodes[row] > 0) & (rank == 0 or not by_level)]
            ax.scatter(found, 0 * found, 24, "white", edgecolors=style["color"], zorder=4)
    ylabel = r"displacement $f\,\omega/g$" if scaled else "displacement $f$"
    ax.set_xscale(axis_scale(result.modes.frequencies))
    if scaled and any(map(is_continuous, parts_of(modes.bath))):
        show_range(ax, [changing_range(omega, curves[sum(groups.values(), [])])])
    return finish(ax, xlabel=FREQUENCY, ylabel=ylabel)


@for_batches
def weights(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each polaron's weight over the largest, on a log scale. Negative ones are hollow.

    Polarons overlap, and large weights can cancel. So weights are not populations.

    Args:
        result: from `mp.ground_state` or the like. A batch of up to 16 gets a panel for each.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes, or for a batch an array of them.
    """
    terms, groups = _terms(result)
    all_weights = np.asarray(terms.weights)
    relative = all_weights / all_weights[np.argmax(abs(all_weights))]
    relative = np.copysign(abs(relative), relative.real)
    ax = axes_for(ax, result)
    for level, (name, rows) in enumerate(groups.items()):
        style, ranks = line_style(level), 1 + np.arange(len(rows))
        ax.plot(ranks, abs(relative[rows]), label=name, **style)
        faces = ["white" if weight < 0 else style["color"] for weight in relative[rows]]
        ax.scatter(ranks, abs(relative[rows]), 30, faces, edgecolors=style["color"], zorder=3)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    note = " (hollow: negative)" if np.any(relative < 0) else ""
    return finish(ax, yscale="log", xlabel="polaron", ylabel="relative weight" + note)


@for_batches
def convergence(
    result: Any, *, quantity: str = "shifted_energy", exact: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """A quantity in the history of `mp.converge` against the number of polarons.

    Args:
        result: from `mp.converge`.
        quantity: a key of `result.history`.
        exact: its true value, to plot the distance from that on a log scale.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if getattr(result, "history", None) is None:
        raise TypeError("A convergence plot needs a history: pass the result of mp.converge.")
    choice("quantity", quantity, tuple(key for key in result.history if key != "n_polarons"))
    values, label = np.asarray(result.history[quantity]), label_for(quantity)
    if exact is not None:
        values, label = abs(values - float(real("exact", exact))), f"error in {label}"
    ax = axes_for(ax, result)
    ax.plot(np.asarray(result.history["n_polarons"]), values, "o-", color=COLOURS[0])
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    scale = "log" if exact is not None and values.any() else "linear"
    return finish(ax, yscale=scale, xlabel="polarons", ylabel=label)


@for_batches
def entropy(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each mode's excess entropy against frequency, with a line for each bath.

    If every bath is a spectral density, it is that of a thin slice, per unit of ln ω, which does
    not depend on the quadrature. Further calls on the same axes take further colours.

    Args:
        result: from `mp.ground_state` or the like. A batch of up to 16 gets a panel for each.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes, or for a batch an array of them.
    """
    _check(result)
    state, model = result.state, result.model
    baths = [nodes_of(result, bath) for bath in range(len(model.baths))]
    if continuum := all(map(is_continuous, model.baths)):
        terms = normalised(state, model)
        curves = [excess_entropy_density(terms, nodes) for nodes in baths]
    else:
        excess = np.asarray(observables.excess_entropy(state, model))
        curves = [(nodes.omega, excess[nodes.places]) for nodes in baths]
    ax = axes_for(ax, result)
    for bath, (omega, values) in enumerate(curves):
        label = f"bath {bath}" if len(baths) > 1 else None
        style = line_style(len(ax.lines), len(omega))
        if not continuum and any(map(is_continuous, parts_of(baths[bath].bath))):
            style |= {"linestyle": "", "marker": "."}  # the nodes stand for unequal slices
        ax.plot(omega, values, label=label, **style)
    ax.set_xscale(axis_scale(result.modes.frequencies))
    if continuum:
        show_range(ax, [changing_range(omega, values[None]) for omega, values in curves])
    ylabel = r"excess entropy per unit $\ln\omega$" if continuum else "excess entropy"
    return finish(ax, xlabel=FREQUENCY, ylabel=ylabel)


@for_batches
def wigner(
    result: Any, mode: int | None = None, *, operator: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """One mode's Wigner function: red where it is positive, blue where negative.

    Args:
        result: from `mp.ground_state` or the like. A batch of up to 16 gets a panel for each.
        mode: an index into `result.modes`. By default, the one of largest |excess entropy|.
        operator: a matrix on the system to weight it with, as for `mp.observables.wigner`.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes, or for a batch an array of them.
    """
    _check(result)
    state, model = result.state, result.model
    if mode is None:
        mode = int(np.argmax(abs(np.asarray(observables.excess_entropy(state, model)))))
    index = int(checked_mode(mode, model))
    terms = expand_on(state, model)
    sizes = abs(np.asarray(terms.weights))
    centres = np.sqrt(2) * np.real(terms.displacements)[:, index]
    main, centres = centres[np.argmax(sizes)], centres[sizes > 1e-3 * sizes.max()]
    near = centres[abs(centres - main) < _MAX_REACH]
    x, p = np.linspace(near.min() - 3, near.max() + 3, 241), np.linspace(-3, 3, 241)
    values = np.asarray(observables.wigner(state, model, index, x, p, operator=operator))
    ax = axes_for(ax, result)
    top = abs(values).max() or 1.0
    image = ax.pcolormesh(x, p, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label="$W(x, p)$")
    title = rf"mode {index}, $\omega$ = {np.asarray(result.modes.frequencies)[index]:.3g}"
    note = "" if len(near) == len(centres) else " (more lobes lie outside)"
    return finish(ax, xlabel="$x$", ylabel="$p$", title=title + note)


def overview(result: Any) -> "Figure":
    """A ground state in four panels.

    For an `mp.SpinBoson` they show the displacements, the weights, the excess entropy and the
    bath; for up to three modes, a Wigner function in place of the entropy. For an `mp.SystemBath`
    they show the populations, the coherences, how far each mode follows the system, and the baths.
    After `mp.converge`, the last panel shows the convergence. For a batch, two panels show the
    energy and the system's averages of every element.

    Args:
        result: from `mp.ground_state`, `mp.converge`, `mp.refine` or `mp.minimise`.

    Returns:
        A new matplotlib figure.
    """
    if is_batch(result):
        return batch_overview(result)
    _check(result)
    pictures: dict[str, Callable[..., Any]] = {}
    if isinstance(result.model, SpinBoson):
        pictures["Displacements of the polarons"] = displacements
        pictures["Their weights"] = weights
        if result.modes.n_modes > _FEW_MODES:
            pictures["Entanglement among the modes"] = entropy
        else:
            pictures["Wigner function"] = _cat
    else:
        pictures["Populations"] = panels.populations
        pictures["Coherences"] = panels.coherences
        pictures["How far each mode follows the system"] = panels.following
    if hasattr(result, "history"):
        pictures["Convergence"] = convergence
    else:
        pictures["The bath" + "s" * (len(result.model.baths) > 1)] = panels.baths
    figure, axes = pyplot().subplots(2, 2, figsize=(11, 7.5), layout="constrained")
    for (title, draw), ax in zip(pictures.items(), axes.flat, strict=True):
        detail = draw(result, ax=ax).get_title()
        ax.set_title(f"{title}: {detail}" if detail else title)
    if axes[0, 0].get_legend() and len(axes[0, 0].get_legend().texts) > 4:
        axes[0, 0].legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle(f"Ground state of energy {float(result.energy):.10g}")
    return figure


def _cat(result: Any, *, ax: "Axes") -> "Axes":
    """The less likely value of σx leaves a mode in an odd cat state, however weak the coupling."""
    sign = -1 if result.model.delta < 0 else 1
    f = np.real(expand_on(result.state, result.model).displacements)
    wigner(
        result, int(np.argmax(np.ptp(f, axis=0))), operator=(np.eye(2) + sign * SIGMA_X) / 2, ax=ax
    )
    return finish(ax, title=rf"{ax.get_title()}, at $\sigma_x$ = {sign:+d}")


def _check(result: Any) -> None:
    if not (hasattr(result, "state") and hasattr(result, "model")):
        mend = " For the state before dressing, pass its `bare`." * hasattr(result, "bare")
        raise TypeError(f"Pass the result of mp.ground_state, not a {type(result).__name__}.{mend}")
    if np.ndim(result.energy) > 0:
        raise ValueError("This picture shows one result of a batch: pass results[i].")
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
