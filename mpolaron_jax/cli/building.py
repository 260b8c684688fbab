"""From options to a model, and to the solver's arguments."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..baths.base import Bath
from ..baths.power_law import PowerLaw
from ..baths.quadrature.grids import logarithmic
from ..io.reading import MEANINGS, read_bath
from ..models.spin_boson import SpinBoson
from .options import BATH_FILE, POWER_LAW, SOLVER, WILSON

_SOLVER_NAMES = {"polarons": "n_polarons", "seed": "key"}


def check_combination(given: Collection[str], spell: Callable[[str], str]) -> None:
    """Refuse a set of options that lacks one, or in which one would be ignored."""
    if "delta" not in given:
        raise ValueError(f"{spell('delta')} is missing: give the tunnelling, such as 0.01.")
    if "alpha" not in given and "bath" not in given:
        raise ValueError(f"A bath is missing: give {spell('alpha')}, or {spell('bath')}.")
    for name in given:
        if name in POWER_LAW and "bath" in given:
            raise ValueError(
                f"{spell(name)} is for a power law, not for {spell('bath')}: leave one out."
            )
        for group, needed in ((BATH_FILE, "bath"), (WILSON, "wilson")):
            if name in group and needed not in given:
                raise ValueError(f"{spell(name)} needs {spell(needed)}: add that, or leave it out.")
    if "bath" in given and "meaning" not in given:
        raise ValueError(
            f"{spell('meaning')} is missing: say what the file's values are, "
            f"one of {', '.join(MEANINGS)}."
        )


def model_maker() -> Callable[..., SpinBoson]:
    """A function from options to a model, which reads each file once."""
    read = functools.cache(read_bath)

    def make_model(**given: Any) -> SpinBoson:
        bath: Any
        if "bath" in given:
            reading = chosen(given, BATH_FILE)
            strength = reading.pop("reorganisation_energy", None)
            bath = read(reading.pop("bath"), **reading)
            bath = bath if strength is None else bath.scaled_to(strength)
        else:
            bath = PowerLaw(**chosen(given, POWER_LAW))
        return SpinBoson(given["delta"], _on_grid(bath, given), given.get("epsilon"))

    return make_model


def _on_grid(bath: Any, given: Mapping[str, Any]) -> Bath:
    if "wilson" not in given:
        return bath
    if not callable(bath):
        raise ValueError("wilson needs a spectral density, but the file holds modes: leave it out.")
    return logarithmic(bath, given["wilson"], **chosen(given, ("Lambda", "corrected")))


def solver_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    return {_SOLVER_NAMES.get(name, name): value for name, value in chosen(given, SOLVER).items()}


def chosen(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: given[name] for name in names if given.get(name) is not None}
