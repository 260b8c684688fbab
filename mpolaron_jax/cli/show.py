"""`mpolaron show`."""

import argparse
import json
import math
import textwrap
from typing import Any

import numpy as np

from .._support.checks import require_extra
from .._support.status import Status
from ..batch import load
from ..dynamics import Evolution
from ..spectra.results import Spectrum
from ..storage.csv_files import write_csv
from ..storage.descriptions import checksum, describe_model, outline
from .messages import printable
from .outputs import checked_output, checked_picture, write_picture

_MOST_LINES = 20
_WIDEST = 300


def run(arguments: argparse.Namespace) -> bool:
    from .. import plot

    picture = None if arguments.plot is None else checked_picture(arguments.plot, arguments.file)
    table = arguments.csv and checked_output("--csv", arguments.csv, arguments.file, picture)
    if arguments.quantity and picture is None:
        raise ValueError("--quantity chooses what to draw: add --plot FILE.")
    loaded = load(arguments.file)
    single = not hasattr(loaded, "data_vars")
    if single:
        if arguments.csv or arguments.quantity:
            raise ValueError(f"--csv and --quantity need a sweep: {arguments.file} is one result.")
        print(_aligned([("model", _short(describe_model(loaded.model, checksum)))], 14))
        print(loaded)
    else:
        print(summary(loaded))
        if table:
            write_csv(table, loaded)
    if picture is None:
        return True
    if isinstance(loaded, Evolution):
        write_picture(picture, plot.evolution(loaded).figure)
    elif isinstance(loaded, Spectrum) or (not single and _are_spectra(loaded, arguments.quantity)):
        write_picture(picture, plot.spectrum(loaded, *arguments.quantity or ()).figure)
    elif single:
        write_picture(picture, plot.overview(getattr(loaded, "bare", loaded)))
    else:
        write_picture(picture, _draw(_with_time_axis(loaded), arguments.quantity))
    return True


def _are_spectra(dataset: Any, quantities: list[str] | None) -> bool:
    """Whether to draw a curve for each point, and not a number such as χ(0) over the grid."""
    numbers = [name for name in quantities or () if name in dataset]
    if "frequency" not in dataset.dims or any("frequency" not in dataset[n].dims for n in numbers):
        return False
    if len(quantities or ()) > 1:
        raise ValueError("a sweep of spectra is drawn for one --quantity at a time.")
    return True


def _with_time_axis(dataset: Any) -> Any:
    """In a sweep of runs, the time is drawn like one more parameter."""
    if "leakage" not in dataset or "time" not in dataset.dims or "time" in dataset["status"].dims:
        return dataset
    flags = {
        name: dataset[name].broadcast_like(dataset["energy"]) for name in ("status", "converged")
    }
    return dataset.assign(flags)


def summary(dataset: Any, *more: tuple[str, str]) -> str:
    status = dataset["status"].values
    masked = np.isnan(status)
    size = f"{status.size:,} point{'s' * (status.size != 1)}"
    if "sweep" in dataset.attrs:
        size += f" of {math.prod(json.loads(dataset.attrs['sweep'])['grid']['shape']):,} finished"
    rows = [("sweep", size)]
    for name in _parameters(dataset):
        values = np.unique(dataset[name].values)
        rows.append((name, f"{len(values):,} value{'s' * (len(values) > 1)}: {_span(values)}"))
    if "first_model" in dataset.attrs:
        rows.append(("first model", _short(json.loads(dataset.attrs["first_model"]))))
    if "settings" in dataset.attrs:
        settings = json.loads(dataset.attrs["settings"])
        if "seed" in settings:
            settings["seed"] = settings["seed"][0] << 32 | settings["seed"][1]
        rows.append(("settings", outline(settings).strip("()")))
    for name, variable in dataset.data_vars.items():
        numbers = variable.dtype.kind == "f" and name not in ("status", "bare_status", "converged")
        if numbers and variable.size == status.size:
            rows.append((name, _span(np.unique(variable.values[~np.isnan(variable.values)]))))
    rows.append(("converged", f"{np.sum(status == Status.CONVERGED):,} of {status.size:,}"))
    if masked.any():
        rows.append(("masked", f"{masked.sum():,}"))
    for code in np.unique(status[(status != Status.CONVERGED) & ~masked]):
        note = ""
        if "message" in dataset:
            messages = dataset["message"].variable.set_dims(dataset["status"].sizes)
            note = messages.values[status == code][0]
        text = f"{np.sum(status == code):,}" + f", such as: {note}" * bool(note)
        rows.append((Status(int(code)).name.lower().replace("_", " "), text))
    return _aligned([*rows, *more])


def _aligned(rows: list[tuple[str, str]], width: int = 0) -> str:
    width = max(width, *(len(name) for name, _ in rows))
    return "\n".join(printable(f"{name:<{width}}  {text}") for name, text in rows)


def _short(model: Any) -> str:
    return textwrap.shorten(outline(model), _WIDEST, placeholder=" ...")


def _span(values: np.ndarray) -> str:
    words = [
        f"{value:.6g}" if isinstance(value, float) else str(value) for value in values.tolist()
    ]
    return f"{words[0]} to {words[-1]}" if len(words) > 2 else ", ".join(words) or "none"


def _parameters(dataset: Any) -> list[str]:
    return [name for name in dataset.coords if name != "point"]


def _draw(dataset: Any, quantities: list[str] | None) -> Any:
    """A panel for each quantity, and a row of them for each value of any third parameter."""
    from .. import plot

    if not quantities:
        spin = [name for name in ("sigma_x", "sigma_z") if name in dataset]
        quantities = [n for n in spin if abs(dataset[n]).max() > 1e-12] or [
            "populations" if "leakage" in dataset and "populations" in dataset else "shifted_energy"
        ]
    if "point" in dataset.dims:
        dataset = _on_axes(dataset)
    sizes = dataset["status"].sizes
    longest = sorted(sizes, key=lambda dim: -sizes[dim])
    # The entries of an array, such as the populations, take the place of a second parameter.
    inner = {dim for n in quantities if n in dataset for dim in dataset[n].dims} - set(sizes)
    dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in inner})
    others = longest[1 if inner else 2 :]
    cuts = list(np.ndindex(*(sizes[dim] for dim in others)))
    if len(cuts) > 12:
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
    counts = {name: len(np.unique(dataset[name])) for name in _parameters(dataset)}
    varying = [name for name in counts if counts[name] > 1]
    if len(varying) > 1 and math.prod(counts.values()) <= 2 * dataset.sizes["point"]:
        indexed = dataset.drop_vars("point").set_index(point=varying).drop_duplicates("point")
        return indexed.unstack("point", fill_value={"converged": True})  # a gap is no failure
    return dataset.swap_dims(point=varying[0]) if varying else dataset
