"""Spectra as named arrays. The names here belong to the file format, and never change."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.base import Model
from ..spectra.polarons.results import (
    PolaronAbsorption,
    PolaronScattering,
    PolaronSpectrum,
    PolaronSpectrumSettings,
    PolaronSusceptibility,
)
from .batched import Arrays, pack, table, unpack

if TYPE_CHECKING:
    from xarray import Dataset

# For each `content`: its class, its arrays, and its plain settings.
KINDS: dict[str, tuple[type, tuple[str, ...], tuple[str, ...]]] = {
    "susceptibility": (
        PolaronSusceptibility,
        ("chi", "static", "operator", "energies", "weights"),
        (),
    ),
    "scattering": (
        PolaronScattering,
        ("reflection", "transmission", "inelastic", "chi", "static"),
        ("geometry", "line"),
    ),
    "absorption": (
        PolaronAbsorption,
        ("spectrum", "times", "correlation", "dipoles", "temperature", "broadening"),
        (),
    ),
}
_CURVES = ("frequencies", "error", "chi", "reflection", "transmission", "inelastic", "spectrum")
DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_CURVES, ("frequency",)),
    **dict.fromkeys(("energies", "weights"), ("line",)),
    **dict.fromkeys(("times", "correlation"), ("time",)),
    "operator": ("level", "level_2"),
    "dipoles": ("level", "direction"),
    "seed": ("word",),
}
_SIZES = ("n_polarons", "n_modes")


def content_of(spectrum: PolaronSpectrum) -> str:
    return next(name for name, (cls, *_) in KINDS.items() if isinstance(spectrum, cls))


def arrays_of(spectrum: PolaronSpectrum) -> Arrays:
    """Those that it has, by the names that they have in files."""
    names = ("frequencies", *KINDS[content_of(spectrum)][1], "error")
    arrays = {name: x for name in names if (x := getattr(spectrum, name)) is not None}
    return arrays | {f"check_{name}": value for name, value in spectrum.checks.items()}


def to_dataset(spectrum: PolaronSpectrum) -> "Dataset":
    content = content_of(spectrum)
    settings = {name: getattr(spectrum.settings, name) for name in _SIZES}
    settings |= {name: getattr(spectrum, name) for name in KINDS[content][2]}
    arrays = arrays_of(spectrum) | {"seed": spectrum.settings.seed}
    attributes = {"content": content, "settings": json.dumps(settings)}
    dataset = pack(spectrum, arrays, DIMENSIONS.get, lambda one: one.model, **attributes)
    if np.ndim(spectrum.status):
        return dataset
    return dataset.assign_coords(frequency=np.asarray(spectrum.frequencies))


def from_dataset(dataset: "Dataset") -> PolaronSpectrum:
    cls, own, plain = KINDS[dataset.attrs["content"]]
    settings = json.loads(dataset.attrs["settings"])

    def build(arrays: Arrays, model: Model) -> Any:
        return cls(
            **{
                name: arrays[name]
                for name in ("frequencies", "error", "status", *own)
                if name in arrays
            },
            **{name: settings[name] for name in plain},
            checks=table(arrays, "check"),
            model=model,
            settings=PolaronSpectrumSettings(arrays["seed"], *(settings[name] for name in _SIZES)),
        )

    return unpack(dataset, build)
