"""Files and stores of format versions 1 and 2, as descriptions for `codec.rebuild`.

Those versions had no `layout`: each content had its own fixed names for its variables.
"""

import hashlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..models.base import Model
from ..models.spin_boson import SpinBoson
from .descriptions import described, outline
from .results import Record, described_in
from .states import STATE

if TYPE_CHECKING:
    from xarray import Dataset

# The calculation of each old content, and a variable by which an old sweep shows its own.
CONTENTS = {"result": "ground_state", "dressed": "ground_state", "evolution": "evolve"}
_SIGNS = {"leakage": "evolve", "reflection": "scattering", "chi": "susceptibility"}
_SIGNS |= {"spectrum": "absorption"}
_PACKED = "kept-arrays"
_COUNTS = ("status", "steps", "n_polarons", "agreeing")

# A store of runs or spectra had one file for each point, named after a digest of its problem.
POINT_FILES = "*-" + "[0-9a-f]" * 32 + ".nc"


def calculation_of(sweep: "Dataset") -> str:
    """The name of the calculation that made a sweep, which only version 3 records."""
    signs = (
        name for sign, name in _SIGNS.items() if sign in sweep and "settings" not in sweep.attrs
    )
    return sweep.attrs.get("calculation") or next(signs, "ground_state")


def old_result(dataset: "Dataset") -> Record:
    arrays = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    arrays |= {
        name: arrays[name].astype(int) for name in ("status", "bare_status") if name in arrays
    }
    model, settings = (described_in(dataset, name) for name in ("model", "settings"))
    settings |= {name: arrays[name] for name in ("seed", "tolerance") if name in arrays}
    if "ansatz" in dataset.attrs:
        return _ground_state(arrays, model, settings, described_in(dataset, "ansatz"))
    fields = arrays | {"model": model, "settings": {"kind": None} | settings}
    if (content := dataset.attrs["content"]) != "evolution":
        checks = _table(arrays, "check")
        return settings | fields | {"kind": f"Polaron{content.title()}", "checks": checks}
    state, sizes = _table(arrays, "state"), {"kind": None, "sizes": settings["bath_sizes"]}
    state |= {
        "members": state | {"kind": None},
        "baths": _table(arrays, "bath")
        | sizes
        | {"modes": _table(arrays, "mode") | {"kind": None}},
        "doubling": sizes | {"occupations": state.get("doubled_occupations")},
    }
    tables = {name: _table(arrays, name) or None for name in ("sampling_error", "error", "history")}
    return fields | tables | {"kind": "PolaronEvolution", "state": state | {"kind": None}}


def ground_point(arrays: Record, model: Model, settings: Record) -> Record | None:
    """A ground state from its variables in a sweep, if they include its state.

    There, counts are floats, and a real model's arrays are complex if another point's are.
    """
    if "state_weights" not in arrays:
        return None
    real = not any(map(np.iscomplexobj, jax.tree.leaves(model)))
    arrays = {
        name: array.astype(int) if name.endswith(_COUNTS) else array.real if real else array
        for name, array in arrays.items()
    }
    form = "Expansion"
    if isinstance(model, SpinBoson):
        form = "MultiPolaron" if model.epsilon is None else "BiasedMultiPolaron"
    if "rtol" in settings:
        settings = settings | {"n_polarons": int(arrays["n_polarons"])}
    return _ground_state(arrays, model, settings, {"kind": form})


def _ground_state(arrays: Record, model: Any, settings: Record, ansatz: Record) -> Record:
    state = {name: arrays[name] for name in STATE if name in arrays}
    restarts = _table(arrays, "restart")
    solve = {
        "kind": "Result",
        "state": state | {"ansatz": {"form": ansatz.pop("kind")} | ansatz},
        "model": model,
        "modes": None,
        "settings": {"kind": None} | settings,
        "restarts": restarts | {"kind": None} if restarts else None,
    }
    tables = ("error", "history") if "history_n_polarons" in arrays else ()
    estimates = {name: _table(arrays, name) for name in tables}
    if bare := _table(arrays, "bare"):
        return arrays | estimates | {"kind": "Dressed", "bare": bare | solve}
    return arrays | solve | estimates | ({"kind": "Convergence"} if estimates else {})


def _table(arrays: Record, name: str) -> Record:
    """The arrays called name_key, by their keys."""
    prefix = f"{name}_"
    return {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}


def hidden_arrays(chunk: "Dataset") -> Record:
    """What a chunk of version 2 kept of its ground states beyond its variables."""
    table, rest = {}, chunk[_PACKED].values if _PACKED in chunk else np.zeros((0, 0))
    for name, (shape, kind) in json.loads(chunk.attrs.get(_PACKED, "{}")).items():
        rows, rest = np.split(rest, [math.prod(shape) * (1 + (kind == "c"))], axis=1)
        entries = np.ascontiguousarray(rows).view(complex if kind == "c" else float)
        table[name.removeprefix("kept-")] = entries.reshape(-1, *shape)
    return table


def point_file(store: Path, calculation: str, model: Any, arguments: Record) -> Path | None:
    """The file that version 2 would have for this run or spectrum, if it can be trusted.

    Its digest did not tell functions apart, so a point with a function has none.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    leaves = jax.tree.leaves_with_path((model, given))
    if not isinstance(model, Model) or any(
        callable(x) and not hasattr(x, "full") for _, x in leaves
    ):
        return None
    description = described(model)
    description |= (
        {"bath": description.pop("bath")} if "bath" in description else {}
    )  # it came last
    digest = hashlib.sha256(outline(description).encode())
    for path, leaf in leaves:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf.full() if hasattr(leaf, "full") else leaf)
        digest.update(f"{jax.tree_util.keystr(path)}{array.shape}".encode() + array.tobytes())
    stem = "run" if calculation == "evolve" else calculation
    return store / f"{stem}-{digest.hexdigest()[:32]}.nc"
