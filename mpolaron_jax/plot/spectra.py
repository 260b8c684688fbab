"""Pictures of spectra."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..spectra.results import Spectrum
from .style import (
    COLOURS,
    FREQUENCY,
    axes_for,
    axis_scale,
    finish,
    label_for,
    line_style,
    value_text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 28
# An axis is logarithmic if most points are this far under the peak, and then goes down to _LOWEST.
_WIDE_RANGE, _LOWEST = 100, 1e-7

# For each quantity: the array that it comes from, how, and its label.
_QUANTITIES: dict[str, tuple[str, Any, str]] = {
    "imaginary": ("chi", np.imag, r"Im $\chi$"),
    "real": ("chi", np.real, r"Re $\chi$"),
    "weights": ("weights", np.real, "weight"),
    "transmission": ("transmission", lambda x: np.abs(x) ** 2, "transmission"),
    "reflection": ("reflection", lambda x: np.abs(x) ** 2, "reflection"),
    "inelastic": ("inelastic", np.real, "inelastic"),
    "spectrum": ("spectrum", np.real, "spectrum"),
}


def spectrum(result: Any, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A spectrum against frequency, or one curve for each element of a batch or a sweep.

    Args:
        result: from `mp.susceptibility`, `mp.scattering`, `mp.absorption`, `mp.emission` or
            `mp.power_spectrum`; a batch of those; or the dataset of a sweep of them.
        quantity: "imaginary" or "real" for χ; "weights" for the lines of discrete modes; the
            probabilities "transmission", "reflection" or "inelastic"; or "spectrum". By default,
            all that one result is about, and the first of those for several results.
        ax: the matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    elements = _elements(result)
    held = elements[0][1]
    known = [name for name, (source, *_) in _QUANTITIES.items() if source in held]
    if quantity is not None and quantity not in known:
        raise ValueError(f"quantity is {quantity!r}, but must be one of {', '.join(known)}.")
    chosen = [quantity] if quantity else _usual(held)[: None if len(elements) == 1 else 1]
    ax = axes_for(ax)
    curves = [(*element, name) for element in elements for name in chosen]
    for index, (title, arrays, converged, name) in enumerate(curves):
        source, convert, label = _QUANTITIES[name]
        x = np.asarray(arrays["energies" if name == "weights" else "frequencies"])
        y, order = convert(np.asarray(arrays[source])), np.argsort(x)
        style = line_style(index, len(x))
        label = f"{title}{', not converged' * (not converged)}" if title else label
        if name == "weights":
            span = np.abs(arrays["frequencies"])
            shown = (x <= np.nanmax(span)) & (y > 1e-9 * np.nanmax(y, initial=0))
            ax.vlines(x[shown], 0, y[shown], color=style["color"])
            ax.plot(x[shown], y[shown], "o", color=style["color"], label=label)
        else:
            ax.plot(x[order], y[order], label=label, **style)
    if len(elements) == 1 and not elements[0][2]:
        ax.text(0.98, 0.02, "not converged", ha="right", color=COLOURS[1], transform=ax.transAxes)
    ylabel = _QUANTITIES[chosen[0]][2]
    if chosen == ["spectrum"]:
        swept = getattr(result, "attrs", {}).get("calculation", "absorption").replace("_", " ")
        ylabel = result.title if isinstance(result, Spectrum) else swept
    if len(chosen) > 1:
        ylabel = "probability" if "inelastic" in chosen else r"susceptibility $\chi$"
    scale = "linear" if "weights" in chosen else _scale(np.asarray(held["frequencies"]))
    if ylabel == "power spectrum":  # whose sidebands lie decades under its lines
        _use_decades(ax)
    return finish(ax, xlabel=FREQUENCY, ylabel=ylabel, xscale=scale)


def _use_decades(ax: "Axes") -> None:
    values = np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines])
    top = np.nanmax(values, initial=0)
    if top > 0 and np.nanmedian(values) < top / _WIDE_RANGE:
        ax.set(yscale="log", ylim=(max(np.nanmin(values) / 2, top * _LOWEST), 2 * top))


def _usual(held: dict[str, Any]) -> list[str]:
    if "inelastic" in held:
        at_end = not np.any(np.nan_to_num(held["transmission"]))
        return ["transmission", "reflection", "inelastic"][at_end:]
    return next(([name] for name in ("spectrum", "weights") if name in held), ["imaginary", "real"])


def _scale(frequencies: np.ndarray) -> str:
    """Logarithmic if the points crowd towards zero."""
    points = frequencies[np.isfinite(frequencies)]
    return axis_scale(points) if points.size and np.median(points) < points.max() / 4 else "linear"


def _elements(result: Any) -> list[tuple[str, dict[str, Any], bool]]:
    """For each spectrum: its name among the others, its arrays, and whether it has converged."""
    is_sweep = "frequency" in getattr(result, "dims", ()) and "converged" in result
    if not (is_sweep or isinstance(result, Spectrum)):
        raise TypeError(
            "result must be a spectrum, as from mp.susceptibility or mp.absorption, or a "
            f"sweep of spectra, but got {type(result).__name__}."
        )
    places = list(np.ndindex(np.shape(result.converged)))
    if len(places) > _MOST_CURVES:
        raise ValueError(
            f"{len(places):,} spectra are too many curves: select at most {_MOST_CURVES}."
        )
    if is_sweep:
        dims = result["converged"].dims
        return [_of_point(result.isel(dict(zip(dims, p, strict=True)))) for p in places]
    singles = [(str(list(p)), result[p]) if p else ("", result) for p in places]
    return [(name, _arrays_of(one), bool(one.converged)) for name, one in singles]


def _arrays_of(result: Spectrum) -> dict[str, Any]:
    names = ("frequencies", "energies", *(source for source, *_ in _QUANTITIES.values()))
    return {name: x for name in names if (x := getattr(result, name, None)) is not None}


def _of_point(point: Any) -> tuple[str, dict[str, Any], bool]:
    named = [name for name in point.coords if name not in ("frequency", "point")]
    title = ", ".join(f"{label_for(n)} = {value_text(point[n].item())}" for n in named)
    arrays = {name: variable.values for name, variable in point.data_vars.items()}
    arrays.setdefault("frequencies", point["frequency"].values)
    return title, arrays, bool(point["converged"])
