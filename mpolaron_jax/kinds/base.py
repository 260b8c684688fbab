"""What a kind of calculation says about itself."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._support.report import Report
from .._support.status import Status
from ..baths.parts import with_sampled_densities
from ..storage.codec import replaced
from ..storage.descriptions import with_known_baths
from ..storage.results import Dimensions, Record
from ..storage.states import over
from .options import Given, Options, as_arguments


class Setup(NamedTuple):
    """What a command knows beside the options of its own table.

    Attributes:
        unit: of the energies, if the model's options name it.
        tables: all those of the run file.
        model_with: builds the model with some of its options changed.
        samples: reads the times and values in a file, whose times should have the given unit.
    """

    model: Any
    unit: str | None
    tables: Mapping[str, Given]
    model_with: Callable[[Given], Any]
    samples: Callable[[str, str | None], tuple[np.ndarray, np.ndarray]]


class Kind:
    """A kind of calculation. A subclass sets the first five attributes, and defines `call`.

    Attributes:
        name: that of its function, of its argument in `mp.sweep`, and of its files' content.
        help, example: what its command does, and a use of it.
        result: the class of its results. They have a field `model`.
        variables: the attributes of a result that sweeps and tables show, with their dimensions.
        more: further attributes, for `--json`.
        series: the variable, such as "times", that gives the others their first dimension.
        options: its flags, which are also the keys of its table in a run file.
        required: groups of options, from each of which one must be given.
        opened_by: the options that ask for an `mp.OpenSystem`. None if it always takes one.
        other_tables: further tables of a run file that it reads. None stands for a model's options.
        drawn: what `mpolaron show` draws of a sweep: the first group that is not all zero.
        states: the variables that a sweep adds with `states=True`.
        many_quick_points: whether its sweeps have many points that take moments each. They are then
            stored in chunks, show their settings, and keep a store to themselves.
    """

    name: str
    help: str
    example: str
    result: type[Report]
    variables: Dimensions
    more: tuple[str, ...] = ()
    series: str | None = None
    options: Options = {}
    required: tuple[tuple[str, ...], ...] = ()
    opened_by: tuple[str, ...] | None = ()
    other_tables: Mapping[str, Options | None] = {}
    drawn: tuple[tuple[str, ...], ...] = ()
    states: tuple[str, ...] = ()
    many_quick_points = False

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")

    @property
    def table(self) -> str:
        """The name of its table in a run file."""
        return self.name

    @property
    def axis(self) -> str | None:
        """The dimension along `series`."""
        return self.series and self.variables[self.series][0]

    def call(self, model: Any, arguments: dict[str, Any], progress: bool) -> Any:
        raise NotImplementedError

    def values(self, result: Any) -> Record:
        """The arrays that sweeps, tables and `--json` all show."""
        return {name: x for name, x in attributes(result, self.variables).items() if np.size(x)}

    # Sweeps

    def checked(self, model: Any, arguments: dict[str, Any]) -> dict[str, Any]:
        """The arguments as `call` takes them. An error here ends a sweep before its first point."""
        return arguments

    def can_vmap(self, arguments: dict[str, Any]) -> bool:
        """Whether points can share a `vmap` over their models, arrays and real numbers."""
        return False

    def row(self, result: Any, states: bool = False) -> Record:
        """What a sweep shows of one result."""
        return self.values(result) | {"message": str(result.advice)}

    # Files

    def is_usable(self, result: Any) -> bool:
        """Whether a single result has values to keep and to measure."""
        return result.status != Status.INVALID_INPUT.value

    def stored(self, result: Any) -> Any:
        """The result in the form that a file holds."""
        known = over(np.ndim(result.status), lambda model: with_known_baths(model, sampled=True))
        return replaced(result, model=known(with_sampled_densities(result.model)))

    def restored(self, stored: Any) -> Any:
        """The reverse of `stored`."""
        return stored

    def is_current(self, stored: Any) -> bool:
        """Whether this release reads a stored result as the one that wrote it did."""
        return True

    # The command line

    def arguments(self, given: Given, setup: Setup) -> dict[str, Any]:
        """Those of `call`, from the options."""
        return as_arguments(given, self.options)

    def observables(self, given: Given) -> dict[str, Callable[[Any], Any]]:
        """Those that a run file can name."""
        return {}

    def displayed(self, result: Any, given: Given) -> Any:
        """The result in the units that the user gave."""
        return result

    def as_json(self, result: Any) -> Record:
        """Arrays and dicts of them, for `--json`."""
        return self.values(result) | attributes(result, self.more) | verdict(result)

    def draw(self, result: Any, given: Given) -> Any:
        """A matplotlib figure; or None, to have its variables drawn against `series`."""
        return None

    def draw_sweep(self, dataset: Any, quantities: list[str]) -> Any:
        """A matplotlib figure; or None, to have the quantities drawn against the parameters."""
        return None


KINDS: dict[str, Kind] = {}


def declare(kind: Kind) -> Kind:
    KINDS[kind.name] = kind
    return kind


def kind_of(result: Any) -> Kind | None:
    return next((kind for kind in KINDS.values() if isinstance(result, kind.result)), None)


def kind_named(name: str, source: Any) -> Kind:
    """`source` is the file that names it."""
    if name not in KINDS:
        raise ValueError(f"{source} holds {name!r:.40}, which is new: upgrade mpolaron_jax.")
    return KINDS[name]


def attributes(result: Any, names: Iterable[str], prefix: str = "") -> Record:
    """Those of these attributes that a result has."""
    return {prefix + n: x for n in names if (x := getattr(result, n, None)) is not None}


def verdict(result: Any) -> Record:
    return {"converged": bool(result.converged), "status": Status(int(result.status)).name.lower()}
