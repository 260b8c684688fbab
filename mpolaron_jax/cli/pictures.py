"""What `--plot` draws."""

import math
from typing import Any

import numpy as np

from .. import plot
from .._support.checks import require_extra
from ..batch.files import along_series, as_dataset, kind_of_sweep
from ..kinds import Kind
from ..kinds.options import Given
from ..storage.descriptions import outline

_MOST_LINES, _MOST_ROWS = 20, 12
_ZERO = 1e-12  # an average that a symmetry forbids is below this, and not worth a panel


def picture_of_result(kind: Kind, result: Any, given: Given) -> Any:
    return kind.draw(result, given) or _panels(kind, as_dataset(kind, result), [])


def picture_of_sweep(dataset: Any, quantities: list[str]) -> Any:
    kind = kind_of_sweep(dataset)
    return kind.draw_sweep(dataset, quantities) or _panels(kind, dataset, quantities)


def parameters_of(dataset: Any) -> list[str]:
    return [name for name in dataset.coords if name != "point"]


def _panels(kind: Kind, dataset: Any, quantities: list[str]) -> Any:
    """A panel for each quantity, and a row of them for each value of any third parameter."""
    groups = (*kind.drawn, [name for name in kind.variables if name != kind.series][:1])
    visible = (
        [n for n in group if n in dataset and abs(dataset[n]).max() > _ZERO] for group in groups
    )
    quantities = quantities or next(filter(None, visible), list(groups[-1]))
    if kind.axis and any(kind.axis in dataset[name].dims for name in quantities if name in dataset):
        dataset = along_series(kind, dataset)
    # Of a complex quantity, the real part.
    dataset = dataset.assign(
        {
            name: dataset[name].real
            for name in quantities
            if name in dataset and dataset[name].dtype.kind == "c"
        }
    )
    if "point" in dataset.dims:
        dataset = _on_axes(dataset)
    sizes = dataset["status"].sizes
    longest = sorted(sizes, key=lambda dim: -sizes[dim])
    # The entries of an array, such as the populations, take the place of a second parameter.
    inner = {dim for n in quantities if n in dataset for dim in dataset[n].dims} - set(sizes)
    dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in inner})
    others = longest[1 if inner else 2 :]
    cuts = list(np.ndindex(*(sizes[dim] for dim in others)))
    if len(cuts) > _MOST_ROWS:
        raise ValueError(
            f"--plot would need {len(cuts)} rows, one for each {' and '.join(others)}: "
            "use --csv, or mp.plot.sweep on a part of the dataset."
        )
    shape = len(cuts), len(quantities)
    figure, axes = require_extra("matplotlib.pyplot", "plot").subplots(
        *shape, figsize=(5.5 * shape[1], 4 * shape[0]), layout="constrained", squeeze=False
    )
    for row, cut in zip(axes, cuts, strict=True):
        part = dataset.isel(dict(zip(others, cut, strict=True)))
        title = ", ".join(f"{dim} = {outline(part[dim].item())}" for dim in others)
        for ax, quantity in zip(row, quantities, strict=True):
            shown, x = _with_entries(part, quantity, longest)
            plot.sweep(shown, quantity, x=x, ax=ax).set_title(title, parse_math=False)
    return figure


def _with_entries(part: Any, quantity: str, parameters: list[str]) -> tuple[Any, str | None]:
    """The data, and what goes along x: the parameter, unless an array has too many entries."""
    inner = (
        [dim for dim in part[quantity].dims if dim not in parameters] if quantity in part else []
    )
    if len(inner) != 1:
        return part, None
    few = part.sizes[inner[0]] <= _MOST_LINES and parameters and part.sizes[parameters[0]] > 1
    part = part.assign(converged=part["converged"].broadcast_like(part[quantity]))
    renamed = part if "entry" in part.variables else part.rename({inner[0]: "entry"})
    return renamed, parameters[0] if few else None


def _on_axes(dataset: Any) -> Any:
    """A list of points on the grid that they lie on; or along their first parameter, if none."""
    counts = {name: len(np.unique(dataset[name])) for name in parameters_of(dataset)}
    varying = [name for name in counts if counts[name] > 1]
    if len(varying) > 1 and math.prod(counts.values()) <= 2 * dataset.sizes["point"]:
        indexed = dataset.drop_vars("point").set_index(point=varying).drop_duplicates("point")
        return indexed.unstack("point", fill_value={"converged": True})  # a gap is no failure
    return dataset.swap_dims(point=varying[0]) if varying else dataset
