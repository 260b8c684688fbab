"""What the API reference needs beyond Griffe's own reading of the source."""

import importlib
import re
import textwrap

import griffe


class Examples(griffe.Extension):
    """A docstring's examples stand at its end, without the heading that Griffe looks for."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and (start := re.search(r"^>>> ", obj.docstring.value, re.M)):
            text, examples = (
                obj.docstring.value[: start.start()],
                obj.docstring.value[start.start() :],
            )
            obj.docstring.value = f"{text}Examples:\n{textwrap.indent(examples, '    ')}"


class Namesakes(griffe.Extension):
    """`mp.evolve` is the function, though Griffe finds the module `dynamics.evolve` first."""

    def on_package(self, *, pkg, **_):
        for name, member in pkg.members.items():
            if member.is_alias and member.target_path.startswith(f"{pkg.name}."):
                target = member.final_target
                if target.is_module and name in target.members:
                    member.target = target.members[name]


class Defaults(griffe.Extension):
    """A default that is a named constant shows as its value."""

    def on_function(self, *, func, **_):
        for parameter in func.parameters:
            name = getattr(parameter.default, "name", "")
            if isinstance(parameter.default, griffe.ExprName) and name.isupper():
                # Imported, since Griffe cannot see a constant that is assigned in a tuple.
                value = getattr(importlib.import_module(func.module.path), name, None)
                if isinstance(value, int | float | str | tuple):
                    parameter.default = repr(value)


class Groups(griffe.Extension):
    """For the attributes `a, b: ...`, Griffe would show `b`, or the type of the entry before."""

    def on_class_members(self, *, cls, **_):
        text = cls.docstring.value if cls.docstring else ""
        for names in re.findall(r"^ {4}(\w+(?:, \w+)+):", text.partition("Attributes:")[2], re.M):
            joined = names.replace(" ", "\N{NO-BREAK SPACE}")
            cls.docstring.value = cls.docstring.value.replace(f" {names}:", f" {joined}:")
            cls.set_member(joined, griffe.Attribute(joined))
