"""`mpolaron show`."""

import argparse
import json
import math
import textwrap
from typing import Any

import numpy as np

from .._support.status import Status
from ..batch.files import load, save_table
from ..batch.matching import plain_setting
from ..kinds import kind_of
from ..storage.descriptions import described, outline
from .messages import printable, say
from .outputs import checked_output, checked_picture, write_picture
from .pictures import parameters_of, picture_of_result, picture_of_sweep

_WIDEST = 300


def run(arguments: argparse.Namespace) -> bool:
    picture = None if arguments.plot is None else checked_picture(arguments.plot, arguments.file)
    table = arguments.csv and checked_output("--csv", arguments.csv, arguments.file, picture)
    if arguments.quantity and picture is None:
        raise ValueError("--quantity chooses what to draw: add --plot FILE.")
    loaded = load(arguments.file)
    if (kind := kind_of(loaded)) is None:
        say(summary(loaded))
    elif arguments.quantity:
        raise ValueError(f"--quantity needs a sweep: {arguments.file} is one result.")
    else:
        say(_aligned([("model", _short(described(loaded.model)))], 14), loaded)
    if table:
        save_table(table, loaded)
    if picture and kind:
        write_picture(picture, picture_of_result(kind, loaded, {}))
    elif picture:
        write_picture(picture, picture_of_sweep(loaded, arguments.quantity or []))
    return True


def summary(dataset: Any, *more: tuple[str, str]) -> str:
    status = dataset["status"].values
    masked = np.isnan(status)
    size = f"{status.size:,} point{'s' * (status.size != 1)}"
    if "sweep" in dataset.attrs:
        size += f" of {math.prod(json.loads(dataset.attrs['sweep'])['grid']['shape']):,} finished"
    rows = [("sweep", size)]
    for name in parameters_of(dataset):
        values = np.unique(dataset[name].values)
        rows.append((name, f"{len(values):,} value{'s' * (len(values) > 1)}: {_span(values)}"))
    if "first_model" in dataset.attrs:
        rows.append(("first model", _short(json.loads(dataset.attrs["first_model"]))))
    if settings := json.loads(dataset.attrs.get("settings", "{}")):
        plain = {name: plain_setting(name, value) for name, value in settings.items()}
        rows.append(("settings", outline(plain).strip("()")))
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
