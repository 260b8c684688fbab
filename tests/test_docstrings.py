"""Every public docstring gives its arguments and what it returns."""

import dataclasses
import enum
import inspect
import re

import pytest

import mpolaron_jax as mp


def public_objects(module=mp, prefix="mp"):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


PUBLIC = dict(public_objects())


def section(text, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.+\n?)+)", text, re.MULTILINE)
    return found[1] if found else ""


def entries(text, title):
    """The names in a section. One entry may name several: `rtol, atol: ...`."""
    heads = re.findall(r"^ {4}([\w*, ]+):", section(text, title), re.MULTILINE)
    return {name.strip("* ") for head in heads if head[0] != " " for name in head.split(",")}


def argument_faults(function, text):
    names = {n for n in inspect.signature(function).parameters if n != "self" and n[0] != "_"}
    named = entries(text, "Args")
    yield from (f"Args lacks {name}" for name in sorted(names - named))
    yield from (f"Args has {name}, which is no argument" for name in sorted(named - names))


def function_faults(function, text):
    yield from argument_faults(function, text)
    if not section(text, "Returns") and function.__annotations__.get("return", "") is not None:
        yield "no Returns"


def class_faults(cls):
    """A class that users build describes its arguments, and any other its fields."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("mpolaron_jax")]
    texts = [inspect.cleandoc(base.__doc__ or "") for base in ours]
    described = set().union(*(entries(t, title) for t in texts for title in ("Args", "Attributes")))
    if issubclass(cls, enum.Enum):
        fields = list(cls.__members__)
    elif section(texts[0], "Args"):
        fields = []
        yield from argument_faults(cls.__init__, texts[0])
    else:
        fields = [field.name for field in dataclasses.fields(cls) if field.name[0] != "_"]
    yield from (f"nothing describes {name}" for name in fields if name not in described)

    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        members = [vars(base)[name] for base in ours if name in vars(base)]
        text = inspect.cleandoc(next((m.__doc__ for m in members if m.__doc__), ""))
        if isinstance(members[0], property):
            yield from [f"nothing describes {name}"] * (not text and name not in described)
        elif callable(members[0]):
            method = getattr(cls, name)
            yield from (f"{name}: {fault}" for fault in function_faults(method, text))


def faults(value):
    text = inspect.cleandoc(value.__doc__ or "")
    rest = class_faults(value) if inspect.isclass(value) else function_faults(value, text)
    return ["no docstring"] * (not text) + list(rest)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_complete(name):
    assert not faults(PUBLIC[name])


def test_gaps_are_seen():
    def function(first, second, third):
        """A summary.

        Args:
            first, third: described, on
                second: a line that only continues the entry.
            gone: no longer an argument.
        """

    expected = ["Args lacks second", "Args has gone, which is no argument", "no Returns"]
    assert faults(function) == expected
