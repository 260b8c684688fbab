"""Any result as plain data, and back, by the annotated fields of its classes.

An object is described by a dict of its fields, with the name of its class under "kind". Those names
belong to the file format: to rename a field, add a migration. A new field needs a default.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import AbstractArray

from ..models.base import Model
from ..models.system_bath import SystemBath

_PACKAGE = __name__.partition(".")[0]


class Place(NamedTuple):
    """Where a value is: the fields, keys and indices that lead to it, and its annotation."""

    path: tuple[str, ...] = ()
    annotation: Any = Any

    def within(self, key: str | int) -> "Place":
        """The place of an entry of this dict or tuple."""
        entries = next(filter(None, map(typing.get_args, _alternatives(self.annotation))), (Any,))
        entries = tuple(entry for entry in entries if entry is not ...)
        position = key if isinstance(key, int) and key < len(entries) else -1
        return Place((*self.path, str(key)), entries[position])

    @property
    def array(self) -> Any:
        """The jaxtyping annotation, if this is a place for an array."""
        classes = (x for x in _alternatives(self.annotation) if isinstance(x, type))
        return next((cls for cls in classes if issubclass(cls, AbstractArray)), None)


ANYWHERE = Place()


class Named(dict):
    """A dict whose keys alone name its arrays, wherever it lies in a result."""


class Absent(eqx.Module):
    """Stands for a function, or an object of the user's own, which no file can hold."""

    name: str = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        raise ValueError(
            f"This result was made with the Python object {self.name}, which a file cannot hold: "
            "build the system again, and pass that in place of the loaded one."
        )


def describe(value: Any, leaf: Callable[[Any, Place], Any], place: Place = ANYWHERE) -> Any:
    """Data for JSON. `leaf` describes arrays, and whatever is not of a known class."""
    if value is None or (isinstance(value, int | float | str) and not eqx.is_array(value)):
        return value
    if isinstance(value, Mapping):
        place = ANYWHERE if isinstance(value, Named) else place
        return {key: describe(entry, leaf, place.within(key)) for key, entry in value.items()}
    if type(value) in (tuple, list):
        return [describe(entry, leaf, place.within(i)) for i, entry in enumerate(value)]
    cls = type(value)
    if isinstance(value, Model):  # a user's subclass only has another constructor
        cls = next(filter(is_ours, cls.__mro__))
    if _class(cls.__name__, place.annotation) is not cls:
        return leaf(value, place)

    def field(name: str, annotation: Any, entry: Any) -> Any:
        return describe(entry, leaf, Place((*place.path, name), annotation))

    fields = {
        name: field(name, annotation, entry)
        for name, (annotation, default) in _fields(cls).items()
        if type(entry := getattr(value, name)) is not type(default) or entry != default
        if not (cls is SystemBath and name in ("operators", "baths", "parity"))
    }
    if cls is SystemBath:  # as its constructor takes it
        operators = np.moveaxis(np.asarray(value.operators), -3, 0)
        matrix = _fields(cls)["hamiltonian"][0]
        fields["couplings"] = [
            {"operator": field(f"operator_{i}", matrix, x), "bath": field(f"bath_{i}", Any, bath)}
            for i, (x, bath) in enumerate(zip(operators, value.baths, strict=True))
        ]
        fields["parity"] = field("parity", Any, value.parity)
    return {"kind": cls.__name__} | fields


def rebuild(description: Any, annotation: Any = Any) -> Any:
    """The reverse of `describe`, once arrays have taken the places of the references to them.

    It runs no constructor, and builds only the classes that are annotated or that are ours.
    """
    place = Place((), annotation)
    if isinstance(description, np.ndarray):
        return jax.device_put(description)
    if isinstance(description, dict) and description.keys() == {"real", "imaginary"}:
        real, imaginary = (np.asarray(description[part]) for part in ("real", "imaginary"))
        return jax.device_put(real + 1j * imaginary)
    if isinstance(description, int | float | list) and (array := place.array):
        dtype = "float64" if "float64" in array.dtypes else array.dtypes[-1]
        return jax.device_put(np.array(description, dtype))
    if isinstance(description, list):
        return tuple(
            rebuild(entry, place.within(i).annotation) for i, entry in enumerate(description)
        )
    if not isinstance(description, dict):
        return description
    if "kind" not in description:
        return {
            key: rebuild(entry, place.within(key).annotation) for key, entry in description.items()
        }
    if (cls := _class(description["kind"], place.annotation)) is None:
        raise ValueError(f"{description['kind']!r:.40} is no class of this release.")
    if cls is SystemBath:
        pairs, matrix = description["couplings"], _fields(cls)["hamiltonian"][0]
        operators = np.stack([rebuild(pair["operator"], matrix) for pair in pairs], axis=-3)
        description = description | {"operators": operators, "baths": [p["bath"] for p in pairs]}
    fields = {}
    for name, (annotation, default) in _fields(cls).items():
        if name in description:
            fields[name] = rebuild(description[name], annotation)
        elif default is dataclasses.MISSING and types.NoneType not in _alternatives(annotation):
            raise KeyError(name)
        else:
            fields[name] = None if default is dataclasses.MISSING else default
    return cls(**fields) if issubclass(cls, tuple) else _assembled(cls, fields)


def replaced(module: Any, **changes: Any) -> Any:
    """`dataclasses.replace`, also for a class with a constructor of its own."""
    fields = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    return _assembled(type(module), fields | changes)


def _assembled(cls: type, fields: dict[str, Any]) -> Any:
    module: Any = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module


def is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == _PACKAGE


@functools.cache
def _fields(cls: Any) -> dict[str, tuple[Any, Any]]:
    """The annotation and the default of each field."""
    if issubclass(cls, tuple):
        defaults = cls._field_defaults  # type: ignore[attr-defined]
        return {
            n: (a, defaults.get(n, dataclasses.MISSING)) for n, a in cls.__annotations__.items()
        }
    return {field.name: (field.type, field.default) for field in dataclasses.fields(cls)}


@functools.cache
def _class(name: str | None, annotation: Any) -> Any:
    """The class of this name that a place can hold. If only one fits there, it needs no name."""
    allowed = [x for x in _alternatives(annotation) if x is not types.NoneType]
    classes = (x for x in allowed if isinstance(x, type))
    roots = [cls for cls in classes if issubclass(cls, eqx.Module) or hasattr(cls, "_fields")]
    fitting = [*roots, *(cls for root in roots for cls in _our_subclasses(root))]
    if len(fitting) == len(allowed) == 1:
        return fitting[0]
    return next((c for c in (*fitting, *_our_subclasses(eqx.Module)) if c.__name__ == name), None)


def _our_subclasses(root: Any) -> list[Any]:
    return [
        c for cls in root.__subclasses__() if is_ours(cls) for c in (cls, *_our_subclasses(cls))
    ]


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)
