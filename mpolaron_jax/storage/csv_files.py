"""A dataset as a CSV table."""

import collections
import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.status import Status
from .atomic import write_atomically

if TYPE_CHECKING:
    from xarray import Dataset


def write_csv(path: Path, dataset: "Dataset") -> None:
    """A row for each entry of `status`, and a column for each entry of an array."""
    status = dataset["status"].variable
    variables = []
    for name in (*dataset.coords, *dataset.data_vars):
        variable = dataset[name].variable
        parts = (
            {"_real": variable.real, "_imaginary": variable.imag}
            if variable.dtype.kind == "c"
            else {"": variable}
        )
        variables += [(f"{name}{suffix}", part) for suffix, part in parts.items()]
    entries, columns = [], []
    for name, variable in variables:
        inner = {dim: size for dim, size in variable.sizes.items() if dim not in status.dims}
        places = list(np.ndindex(*inner.values()))
        values = variable.set_dims({**status.sizes, **inner}).values
        entries += [(name, place) for place in places]
        for column in values.reshape(status.size, len(places)).T.tolist():
            columns.append(list(map(_word, column)) if name == "status" else column)
    text = io.StringIO()
    rows = (_headers(entries), *zip(*columns, strict=True))
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    write_atomically(path, text.getvalue().encode())


def _headers(entries: list[tuple[str, tuple[int, ...]]]) -> list[str]:
    """Entry (i, j) is name_i_j, or name[i][j] in an array that would otherwise repeat a header."""
    plain = ["_".join(map(str, (name, *place))) for name, place in entries]
    uses = collections.Counter(plain)
    clashing = {name for (name, _), header in zip(entries, plain, strict=True) if uses[header] > 1}
    headers = [
        name + "".join(f"[{i}]" for i in place) if name in clashing else header
        for (name, place), header in zip(entries, plain, strict=True)
    ]
    for header, count in collections.Counter(headers).items():
        if count > 1:
            raise ValueError(f"Two columns would be named {header}: rename one of the variables.")
    return headers


def _word(code: float) -> str:
    """A point that was masked out has NaN for its status."""
    return "" if np.isnan(code) else Status(int(code)).name.lower()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if risky else cell
