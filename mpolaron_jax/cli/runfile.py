"""The TOML file that describes a sweep."""

import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import observables
from .._support.checks import choice, count
from ..batch.grid import MAX_POINTS
from .building import check_combination, solver_arguments
from .options import MODEL, SOLVER, suggestion

_MAX_BYTES = 50_000_000
_OBSERVABLES = (
    "variance",
    "linear_entropy",
    "von_neumann_entropy",
    "renormalised_tunnelling",
    "excess_entropy",
    "occupations",
)
_RUN = {
    "output": str,
    "store": str,
    "observables": list,
    "states": bool,
    "chunk_size": int,
    "batch_size": int,
    "threads": int,
}
_RANGE = {"from": float, "to": float, "points": int, "spacing": str}
_MODEL = {name: option.kind for name, option in MODEL.items()}
_TABLES: dict[str, dict[str, type]] = {
    "model": _MODEL,
    "solver": {name: option.kind for name, option in SOLVER.items()},
    "run": _RUN,
    "grid": _MODEL,
    "points": _MODEL,
}
_KINDS = {
    float: "a number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


class Run(NamedTuple):
    fixed: dict[str, Any]  # the model's options that do not vary
    grid: dict[str, Any] | list[dict[str, Any]]
    arguments: dict[str, Any]  # of `sweep`
    output: Path | None
    store: Path | None


def read_run(path: Path) -> Run:
    """Paths in the file count from its own folder."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} has over {_MAX_BYTES:,} bytes: give the TOML file of a sweep.")
    try:
        return _parse(tomllib.loads(path.read_text(encoding="utf-8-sig")), path.parent)
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text: give the TOML file of a sweep.") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(document: dict[str, Any], folder: Path) -> Run:
    _check_keys(document, _TABLES, "the file")
    fixed, solver, run = (
        _table(document.get(name, {}), _TABLES[name], f"[{name}]")
        for name in ("model", "solver", "run")
    )
    if ("grid" in document) == ("points" in document):
        raise ValueError("give either a table [grid] or a list [[points]].")
    grid: Any
    if "grid" in document:
        _check_keys(_value(document["grid"], dict, "grid"), _MODEL, "[grid]")
        varying = grid = {name: _axis(name, axis) for name, axis in document["grid"].items()}
    else:
        grid = [_table(p, _MODEL, "[[points]]") for p in _value(document["points"], list, "points")]
        varying = grid[0] if grid else {}
    for name in fixed.keys() & varying.keys():
        raise ValueError(f"{name} is both fixed in [model] and varied: keep one of the two.")
    check_combination([*fixed, *varying], str)
    if "observables" in run:
        run["observables"] = {name: _observable(name) for name in map(str, run["observables"])}
    output, store = (
        folder / Path(run.pop(name)).expanduser() if name in run else None
        for name in ("output", "store")
    )
    return Run(fixed, grid, solver_arguments(solver) | run, output, store)


def _check_keys(table: Mapping[str, Any], known: Collection[str], place: str) -> None:
    for key in table:
        if key in known:
            continue
        homes = [name for name, keys in _TABLES.items() if key in keys]
        hint = f" It belongs in [{homes[0]}]." if homes else suggestion(key, known)
        raise ValueError(f"{place} has no key {key!r}.{hint or f' It takes {_list(known)}.'}")


def _list(names: Collection[str]) -> str:
    return ", ".join(names)


def _table(table: Any, kinds: Mapping[str, type], place: str) -> dict[str, Any]:
    _check_keys(_value(table, dict, place), kinds, place)
    return {name: _value(value, kinds[name], name) for name, value in table.items()}


def _value(value: Any, kind: type, name: str) -> Any:
    if type(value) is int and (kind is float or name.endswith("column")):
        return kind(value)
    if type(value) is not kind:
        raise ValueError(f"{name} is {value!r:.60}, but must be {_KINDS[kind]}.")
    return value


def _axis(name: str, axis: Any) -> Any:
    if isinstance(axis, list):
        return [_value(value, _MODEL[name], f"a value of {name}") for value in axis]
    if not isinstance(axis, dict) or _MODEL[name] is not float:
        raise ValueError(
            f"{name} in [grid] must be a list, or for real numbers a range such as "
            "{ from = 0.1, to = 0.9, points = 9 }. A single value belongs in [model]."
        )
    limits = _table(axis, _RANGE, f"the range of {name}")
    for key in ("from", "to", "points"):
        if key not in limits:
            raise ValueError(f"the range of {name} lacks {key!r}: give from, to and points.")
    ends, size = (limits["from"], limits["to"]), count("points", limits["points"], MAX_POINTS)
    if not np.isfinite(ends).all():
        raise ValueError(f"the range of {name} must have finite ends.")
    if choice("spacing", limits.get("spacing", "linear"), ("linear", "log")) == "linear":
        values = np.round(np.linspace(*ends, size) / (scale := _decade(ends)), 14) * scale
    elif np.prod(np.sign(ends)) > 0:
        values = np.geomspace(*ends, size)
    else:
        raise ValueError(f"the range of {name} touches 0, so its spacing cannot be log.")
    # So that dataset.sel(alpha=0.3) finds what would be 0.30000000000000004.
    return [float(f"{value:.14g}") for value in values]


def _decade(ends: tuple[float, float]) -> float:
    return 10.0 ** np.ceil(np.log10(max(map(abs, ends)) or 1.0))


def _observable(name: str) -> Callable[[Any], Any]:
    if name not in _OBSERVABLES:
        hint = suggestion(name, _OBSERVABLES) or f" Choose from {_list(_OBSERVABLES)}."
        raise ValueError(f"{name!r} is not an observable.{hint}")
    return lambda result: getattr(observables, name)(result.state, result.model)
