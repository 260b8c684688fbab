"""The panels of an overview that are no pictures of their own."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .. import observables
from ..baths.parts import densities_of, is_continuous, parts_of
from ..models.spin_boson import SpinBoson
from .curves import changing_range, nodes_of, show_range, smoothed
from .style import COLOURS, FREQUENCY, LINES, axes_for, axis_scale, finish, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 10
_MOST_STEMS = 500
_DECADES = 5  # that the axis of J shows
_J, _DOTS = r"$J(\omega)$", r"$g^2/\omega$ of each mode"


def populations(result: Any, *, ax: "Axes") -> "Axes":
    values = np.diagonal(_density_matrix(result)).real
    bars = axes_for(ax, result).bar(np.arange(len(values)), values, color=COLOURS[0])
    if len(values) <= _MOST_LABELLED:
        ax.bar_label(bars, fmt="%.2g", fontsize="small")
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.1)
    return finish(ax, xlabel="level", ylabel="population")


def coherences(result: Any, *, ax: "Axes") -> "Axes":
    """|ρ_ij| off the diagonal."""
    sizes = abs(_density_matrix(result))
    np.fill_diagonal(sizes, np.nan)
    top = max(np.nanmax(sizes, initial=0), 1e-9)
    image = axes_for(ax, result).imshow(sizes, cmap="viridis", vmin=0, vmax=top, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=r"$|\rho_{ij}|$")
    ax.locator_params(integer=True)
    return finish(ax, xlabel="level $j$", ylabel="level $i$")


def following(result: Any, *, ax: "Axes") -> "Axes":
    """The covariance of each mode's displacement with its operator L, over var(L) g/ω.

    It is 1 for a mode that follows the system fully, and 0 for one that feels only ⟨L⟩.
    """
    rho, curves = _density_matrix(result), {}
    for bath, operator in enumerate(np.asarray(result.model.operators)):
        centred = operator - np.trace(rho @ operator).real * np.eye(len(rho))
        variance = np.trace(rho @ centred @ centred).real
        if variance > 1e-9 * abs(operator).max() ** 2:
            f = observables.mean_displacement(result.state, result.model, operator=centred)
            nodes = nodes_of(result, bath)
            curves[bath] = smoothed(nodes, nodes.scaled(f)[None] / variance)
    axes_for(ax, result).set(ylim=(-0.05, 1.05), ylabel="0: not at all, 1: fully")
    if not curves:
        ax.text(0.5, 0.5, "no coupling operator fluctuates", ha="center", transform=ax.transAxes)
        return finish(ax, xlabel=FREQUENCY)
    if all(len(omega) == 1 for omega, _ in curves.values()):
        ax.bar(list(curves), [values.item() for _, values in curves.values()], color=COLOURS[0])
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return finish(ax, xlabel="bath")
    for bath, (omega, values) in curves.items():
        ax.plot(omega, values[0], label=f"bath {bath}", **line_style(bath, len(omega)))
    ax.set_xscale(axis_scale(result.modes.frequencies))
    if any(map(is_continuous, result.model.baths)):
        show_range(ax, [changing_range(*curve) for curve in curves.values()])
    return finish(ax, xlabel=FREQUENCY)


def baths(result: Any, *, ax: "Axes") -> "Axes":
    """J(ω) of each different bath, or of discrete modes g²/ω; and a spin's energy scales."""
    alike: dict[tuple, list[int]] = {}
    for index, bath in enumerate(result.model.baths):
        leaves, structure = jax.tree.flatten(bath)
        alike.setdefault((structure, *(np.asarray(x).tobytes() for x in leaves)), []).append(index)
    axes_for(ax, result)
    ranges, heights, kinds = [], [], set()
    for index, members in enumerate(alike.values()):
        names = ", ".join(map(str, members[:4])) + ", …" * (len(members) > 4)
        label = f"bath{'s' * (len(members) > 1)} {names}" if len(alike) > 1 else None
        for kind, (omega, values) in _strengths(result, members[0]).items():
            style = line_style(index)
            if kind == _DOTS:
                style |= {"linestyle": "", "marker": "."}
                if len(omega) <= _MOST_STEMS:
                    ax.vlines(omega, 0, values, color=style["color"], linewidth=0.8)
            ax.plot(omega, values, label=label, **style)
            label = None
            ranges.append(omega[values >= 1e-3 * values.max()][[0, -1]])
            heights.append(values.max())
            kinds.add(kind)
    for index, (name, scale) in enumerate(_scales(result).items()):
        ax.axvline(scale, color="0.4", linewidth=1, linestyle=LINES[index + 1], label=name)
        ranges.append(np.array([scale, scale]))
    ax.set_xscale("log")
    show_range(ax, [(np.min(ranges) / 3, np.max(ranges) * 3)])
    if max(heights) > 0:
        ax.set(yscale="log", ylim=(max(heights) * 10.0**-_DECADES, 3 * max(heights)))
    return finish(ax, xlabel=FREQUENCY, ylabel=";  ".join(sorted(kinds)))


def _strengths(result: Any, bath: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    nodes, found = nodes_of(result, bath), {}
    densities = densities_of(nodes.bath)
    others = [part for part in parts_of(nodes.bath) if not is_continuous(part)]
    if densities:
        omega = np.union1d(np.geomspace(nodes.omega[0], 2 * nodes.omega[-1], 2000), nodes.omega)
        found[_J] = omega, np.sum([np.asarray(part(omega)) for part in densities], axis=0)
    if others:
        omega, g = nodes.omega, nodes.g
        if densities:
            lists = [part.discretise(np.ones(())) for part in others]  # type: ignore[arg-type]
            omega, g = np.hstack([[modes.frequencies, modes.couplings] for modes in lists])
        found[_DOTS] = omega, g**2 / omega
    return found


def _scales(result: Any) -> dict[str, float]:
    """Those that lie within the reach of the modes."""
    model = result.model
    if not isinstance(model, SpinBoson):
        return {}
    scales = {
        r"tunnelling $\Delta$": model.delta,
        r"renormalised, $\Delta_R$": observables.renormalised_tunnelling(result.state, model),
        r"bias $\epsilon$": 0.0 if model.epsilon is None else model.epsilon,
    }
    lowest = np.min(result.modes.frequencies) / 1000
    return {name: float(abs(value)) for name, value in scales.items() if abs(value) > lowest}


def _density_matrix(result: Any) -> np.ndarray:
    return np.array(observables.density_matrix(result.state, result.model))
