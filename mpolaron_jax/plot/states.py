"""Pictures of a ground state."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import observables
from .._support.checks import choice, real
from ..ansatz.expansion import Expansion
from ..ansatz.reading import expand_on
from ..baths.base import Modes
from ..models.spin_boson import SpinBoson
from ..observables.pairs import bath_slice, checked_mode
from .batches import batch_overview, for_batches, is_batch
from .style import COLOURS, LINES, axes_for, axis_scale, finish, label_for, line_style, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FREQUENCY = r"frequency $\omega$"
_MAX_REACH = 25.0  # in x, from the main polaron: further apart, lobes would be under a pixel


@for_batches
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
    f = np.real(terms.displacements)[:, modes]
    curves = f * omega / np.where(g == 0, np.nan, g) if scaled else f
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
            found = nodes[row][nodes[row] > 0]
            ax.scatter(found, 0 * found, 24, "white", edgecolors=style["color"], zorder=4)
    ylabel = r"displacement $f\,\omega/g$" if scaled else "displacement $f$"
    return finish(ax, xscale=axis_scale(result.modes.frequencies), xlabel=_FREQUENCY, ylabel=ylabel)


@for_batches
def weights(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each polaron's weight over the largest, on a log scale. Negative ones are hollow."""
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
        quantity: a key of `result.history`.
        exact: its true value, to plot the distance from that on a log scale.
    """
    if not hasattr(result, "history"):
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

    A quadrature's modes stand for unequal slices of the continuum, so a spectral density is drawn
    per unit of ln ω. Further calls on the same axes take further colours.
    """
    _check(result)
    excess = np.asarray(observables.excess_entropy(result.state, result.model))
    baths = result.model.baths
    continuum = not any(isinstance(bath, Modes) for bath in baths)
    ax = axes_for(ax, result)
    for bath in range(len(baths)):
        modes = _by_frequency(result, bath)
        omega = np.asarray(result.modes.frequencies)[modes]
        values = excess[modes]
        if continuum:  # a mode's slice of ln ω is π g²/(ω J)
            g2 = np.asarray(result.modes.couplings)[modes] ** 2
            values *= omega * np.asarray(baths[bath](omega)) / np.where(g2 > 0, np.pi * g2, np.inf)
        label = f"bath {bath}" if len(baths) > 1 else None
        ax.plot(omega, values, label=label, **line_style(len(ax.lines), len(omega)))
    ylabel = r"excess entropy per unit $\ln\omega$" if continuum else "excess entropy"
    return finish(ax, xscale=axis_scale(result.modes.frequencies), xlabel=_FREQUENCY, ylabel=ylabel)


@for_batches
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
    """A figure of displacements, weights, entropy, and the convergence or a Wigner function.

    For a batch it shows the energy and the system's averages of every element.
    """
    if is_batch(result):
        return batch_overview(result)
    _check(result)
    figure, axes = pyplot().subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    last = convergence if hasattr(result, "history") else wigner
    for draw, ax in zip((displacements, weights, entropy, last), axes.flat, strict=True):
        draw(result, ax=ax)
    if len(result.model.baths) > 1:
        axes[0, 0].set_title("bath 0")
    figure.suptitle(f"{type(result.model).__name__}, energy {float(result.energy):.10g}")
    return figure


def _check(result: Any) -> None:
    if not (hasattr(result, "state") and hasattr(result, "model")):
        raise TypeError(f"Pass the result of mp.ground_state, not a {type(result).__name__}.")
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


def _by_frequency(result: Any, bath: int) -> np.ndarray:
    span = bath_slice(result.model, bath)
    return span.start + np.argsort(np.asarray(result.modes.frequencies)[span])
