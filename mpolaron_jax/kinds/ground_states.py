"""Ground states: `mp.ground_state` and `mp.converge`, with or without `mp.dress`."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import entr

from .. import observables
from .._support.checks import positive
from .._support.errors import ArgumentValueError
from ..ground.converge import FEWEST, converge
from ..ground.dress import Dressed, checked_modes, dress
from ..ground.ground_state import MAX_STEPS, checked_polarons, checked_settings, ground_state
from ..ground.result import GroundState
from ..models.base import Model, checked_model
from ..models.spin_boson import SpinBoson
from ..plot import overview
from ..storage import states as storage
from ..storage.codec import replaced
from ..storage.descriptions import with_known_baths
from ..storage.results import Record
from .base import Kind, attributes, verdict
from .options import NUMBER, SWITCH, TEXT, WHOLE, Given, Option, chosen

NUMBERS = ("energy", "shifted_energy", "sigma_x", "sigma_z")
# The arguments of `mp.sweep` for ground states, with the values at which they ask for nothing.
DEFAULTS = {"n_polarons": None, "key": None, "search": "growth", "effort": 1, "restarts": 1}
DEFAULTS |= {"max_steps": MAX_STEPS, "compress": True, "rtol": None, "max_polarons": None}
DEFAULTS |= {"dress": False}
_SETTINGS = ("n_polarons", "search", "effort", "max_steps", "compress")
_NOT_WITH_RTOL = ("n_polarons", "search", "max_steps", "compress", "restarts")
_MAX_POLARONS = 64

SOLVER = {
    "polarons": Option(WHOLE, "N", "coherent states for each level (default: 8)", "n_polarons"),
    "effort": Option(WHOLE, "N", "how hard to search: 0 a draft, 1 the default, 10 thorough"),
    "seed": Option(WHOLE, "N", "the seed of the search (default: 0)", "key"),
    "search": Option(TEXT, "WORD", "growth (default), or nodes for the paper's first step"),
    "max_steps": Option(WHOLE, "N", "the most steps in any one refinement"),
    "restarts": Option(WHOLE, "N", "independent searches, of which the lowest is kept"),
    "dress": Option(SWITCH, "", "add one and two bosons to each polaron, for two more digits"),
    "rtol": Option(
        NUMBER,
        "X",
        "add polarons until the system's averages are within X of their limits",
        rivals=("polarons", "search", "max_steps", "restarts"),
    ),
    "max_polarons": Option(WHOLE, "N", "where --rtol gives up (default: 64)", needs=("rtol",)),
}
_OF_A_BARE_STATE = ("variance", "renormalised_tunnelling", "excess_entropy", "occupations")
_OF_ANY_RESULT: dict[str, Callable[[Any], Any]] = {
    "populations": lambda result: result.density_matrix.diagonal().real,
    "occupations": lambda result: result.occupations,
    "linear_entropy": lambda result: 1 - np.sum(np.abs(result.density_matrix) ** 2),
    "von_neumann_entropy": lambda result: np.sum(
        entr(np.linalg.eigvalsh(result.density_matrix).clip(0))
    ),
}


class GroundStates(Kind):
    name, command, table = "ground_state", "solve", "solver"
    help = "find one ground state"
    example = "--alpha 0.5 --delta 0.01 --epsilon 1e-4 --rtol 1e-3 --json"
    result = GroundState
    variables = dict.fromkeys(NUMBERS, ()) | {
        "density_matrix": ("level", "level_2"),
        **storage.STATE,
    }
    options = SOLVER
    drawn = (("sigma_x", "sigma_z"), ("shifted_energy",))
    states = tuple(storage.STATE)
    many_quick_points = True

    def checked(self, model: Any, arguments: dict[str, Any]) -> dict[str, Any]:
        """The solver's settings, under the names that files give them."""
        given: dict[str, Any] = DEFAULTS | arguments
        rtol, most, dressing = (given.pop(name) for name in ("rtol", "max_polarons", "dress"))
        extras: dict[str, Any] = {}
        if rtol is None and most is not None:
            mend = "For a fixed number, give $n_polarons."
            raise ArgumentValueError("max_polarons", "needs rtol.", mend)
        if rtol is not None:
            for name in (name for name in _NOT_WITH_RTOL if given[name] != DEFAULTS[name]):
                mend = "That adds polarons by itself, up to $max_polarons: leave one out."
                raise ArgumentValueError(name, "cannot be combined with rtol.", mend)
            most = _MAX_POLARONS if most is None else most
            most = checked_polarons("max_polarons", most, checked_model(model), FEWEST)
            given["n_polarons"], rtol = most, float(positive("rtol", rtol))
            extras = {"n_polarons": None, "rtol": rtol, "max_polarons": most}
        settings = checked_settings(model, **chosen(given, given))
        if dressing and rtol is None:
            _check_dressing(model, settings.n_polarons)
        plain = attributes(settings, _SETTINGS + ("restarts",) * (settings.restarts > 1))
        plain["seed"] = np.asarray(settings.seed)
        return plain | extras | ({"dress": True} if dressing else {})

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        given: dict[str, Any] = dict(arguments, progress=progress)
        given["key"] = given.pop("seed")
        if "rtol" in given:
            return converge(model, **{k: v for k, v in given.items() if k not in _NOT_WITH_RTOL})
        dressing = given.pop("dress", False)
        result = ground_state(model, **given)
        return dress(result, progress=progress) if dressing else result

    def can_vmap(self, arguments: dict[str, Any]) -> bool:
        """`converge` loops on the host, and one dressing can fill a device's memory."""
        return not arguments.keys() & {"rtol", "dress"}

    def row(self, result: Any, states: bool = False) -> Record:
        """The two spin averages are all of a spin's density matrix."""
        names = NUMBERS + ("density_matrix",) * (states or not isinstance(result.model, SpinBoson))
        row, bare = attributes(result, names), getattr(result, "bare", result)
        if errors := getattr(result, "error", None):
            row |= {f"error_{name}": error for name, error in errors.items()}
            row["n_polarons"] = result.n_polarons
        if bare is not result:
            row |= attributes(bare, (*names, "status"), "bare_")
        if not self.is_usable(result):
            return row | {"message": "The energy is not finite: check the parameters' sizes."}
        return row | (storage.state_arrays(bare.state, bare.modes, bare.model) if states else {})

    def is_usable(self, result: Any) -> bool:
        return bool(np.isfinite(result.energy))

    def stored(self, result: Any) -> Any:
        if isinstance(result, Dressed):
            return replaced(result, bare=self.stored(result.bare))
        if not np.ndim(result.status) and not self.is_usable(result):
            raise ValueError(
                "The solve failed and left no state to save: print the result to see why."
            )
        model = storage.over(np.ndim(result.status), with_known_baths)(result.model)
        return replaced(storage.stored(result), model=model)

    def restored(self, stored: Any) -> Any:
        if isinstance(stored, Dressed):
            return replaced(stored, bare=storage.restored(stored.bare))
        return storage.restored(stored)

    def is_current(self, stored: Any) -> bool:
        return storage.fits(getattr(stored, "bare", stored))

    def observables(self, given: Given) -> dict[str, Callable[[Any], Any]]:
        names = () if given.get("dress") else _OF_A_BARE_STATE
        return _OF_ANY_RESULT | {name: getattr(observables, name) for name in names}

    def as_json(self, result: Any) -> Record:
        fields = attributes(result, NUMBERS) | {
            "populations": _OF_ANY_RESULT["populations"](result)
        }
        fields |= {"density_matrix": result.density_matrix} | verdict(result)
        fields |= {"n_polarons": result.n_polarons, "n_modes": result.modes.n_modes}
        fields |= {"bare": self.as_json(result.bare)} if isinstance(result, Dressed) else {}
        return fields | attributes(result, ("error", "history"))

    def draw(self, result: Any, given: Given) -> Any:
        return overview(getattr(result, "bare", result))


_dressable: set[Any] = set()


def _check_dressing(model: Model, n_polarons: Any) -> None:
    """Once for each shape, and for the fewest terms that so many polarons can be: with a parity."""
    leaves, structure = jax.tree.flatten(model)
    if (size := (structure, *map(np.shape, leaves), n_polarons)) not in _dressable:
        kets = model.n_levels * n_polarons
        checked_modes(None, model, kets // 2, kets)
        _dressable.add(size)
