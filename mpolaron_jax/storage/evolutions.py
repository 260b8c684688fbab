"""Runs as named arrays. The names here belong to the file format, and never change."""

import json
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from .._support.trees import take
from ..baths.base import Modes
from ..baths.function import FromFunction
from ..baths.quadrature.real_time import parts_of
from ..dynamics.polarons.ensemble import Members
from ..dynamics.polarons.modes import BathModes
from ..dynamics.polarons.result import PolaronEvolution, RunSettings, State
from ..dynamics.polarons.thermal import Doubling
from ..dynamics.result import PAULI
from ..models.base import Model
from ..models.spin_boson import SpinBoson
from .batched import Arrays, pack, table, unpack

if TYPE_CHECKING:
    from xarray import Dataset

SERIES: dict[str, tuple[str, ...]] = {
    "density_matrix": ("time", "level", "level_2"),
    "energy": ("time",),
    "residual": ("time",),
    "occupations": ("time", "mode"),
    "displacements": ("time", "mode"),
}
_DIMENSIONS = SERIES | {
    **dict.fromkeys(("times", *PAULI), ("time",)),
    **dict.fromkeys(("mode_frequencies", "mode_couplings"), ("mode",)),
    **dict.fromkeys(("state_occupations", "state_doubled_occupations"), ("mode",)),
    "seed": ("word",),
    "bath_beyond": ("bath",),
    "state_vectors": ("member", "term", "level"),
    "state_displacements": ("member", "term", "evolved_mode"),
    "state_offsets": ("member", "evolved_mode"),
    "state_weights": ("member",),
}
_PLAIN = (*SERIES, "times", "temperature", "leakage", "n_steps")
_MEMBERS = ("vectors", "displacements", "offsets", "weights")
_TABLES = ("sampling_error", "error", "history")
_SIZES = ("n_polarons", "n_samples", "max_steps")


def to_dataset(run: PolaronEvolution) -> "Dataset":
    state, baths = run.state, run.state.baths
    settings = {n: getattr(run.settings, n) for n in _SIZES} | {"bath_sizes": baths.sizes}
    arrays = {name: getattr(run, name) for name in (*_PLAIN, *PAULI)}
    for prefix in _TABLES:
        arrays |= {f"{prefix}_{name}": x for name, x in (getattr(run, prefix) or {}).items()}
    arrays |= {f"state_{name}": x for name, x in zip(_MEMBERS, state.members, strict=True)}
    arrays |= {f"state_{name}": getattr(state, name) for name in ("age", "energy", "occupations")}
    arrays |= {f"bath_{name}": getattr(baths, name) for name in ("beyond", "horizon", "enough")}
    arrays |= {
        "seed": run.settings.seed,
        "tolerance": run.settings.tolerance,
        "mode_frequencies": run.modes.frequencies,
        "mode_couplings": run.modes.couplings,
        "state_doubled_occupations": state.doubling.occupations,
    }
    attributes = {"content": "evolution", "settings": json.dumps(settings)}
    dataset = pack(run, arrays, _dimensions, _describable, **attributes)
    return dataset if np.ndim(run.status) else dataset.assign_coords(time=np.asarray(run.times))


def _describable(run: PolaronEvolution) -> Model:
    """A file cannot hold a function, so such a bath becomes the modes that served this run."""
    model, modes, sizes = run.model, run.modes, run.state.baths.sizes
    places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    baths = tuple(
        take(modes, own) if any(isinstance(p, FromFunction) for p in parts_of(bath)) else bath
        for bath, own in zip(model.baths, places, strict=True)
    )
    if isinstance(model, SpinBoson):
        return eqx.tree_at(lambda spin: spin.bath, model, baths[0])
    return eqx.tree_at(lambda system: system.baths, model, baths)


def _dimensions(name: str) -> tuple[str, ...] | None:
    if name.startswith("history_"):
        return ("attempt", *_DIMENSIONS.get(name.removeprefix("history_"), ()))
    return _DIMENSIONS.get(name)


def from_dataset(dataset: "Dataset") -> PolaronEvolution:
    settings = json.loads(dataset.attrs["settings"])
    sizes = tuple(settings["bath_sizes"])

    def build(arrays: Arrays, model: Model) -> PolaronEvolution:
        modes = Modes(arrays["mode_frequencies"], arrays["mode_couplings"])
        reach = (arrays[f"bath_{name}"] for name in ("beyond", "horizon", "enough"))
        state = State(
            Members(*(arrays[f"state_{name}"] for name in _MEMBERS)),
            BathModes(modes, *reach, sizes=sizes),  # type: ignore[misc]
            Doubling(arrays.get("state_doubled_occupations"), sizes),
            *(arrays[f"state_{name}"] for name in ("age", "energy", "occupations")),
        )
        tables: Arrays = {name: table(arrays, name) for name in _TABLES}
        return PolaronEvolution(
            **{name: arrays[name] for name in (*_PLAIN, "status")},
            **tables,
            state=state,
            model=model,
            settings=RunSettings(
                arrays["seed"], arrays["tolerance"], *(settings[n] for n in _SIZES)
            ),
        )

    return unpack(dataset, build)
