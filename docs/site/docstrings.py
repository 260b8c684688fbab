"""What the API reference needs beyond Griffe's own reading of the source."""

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


class Defaults(griffe.Extension):
    """A default that is a named constant shows as its value."""

    def on_function(self, *, func, **_):
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                constant = func.module.members.get(parameter.default.name)
                if constant is not None and constant.name.isupper():
                    parameter.default = constant.value


class Groups(griffe.Extension):
    """In the entry `a, b: ...`, Griffe would take what follows a plain space for a type."""

    def on_class(self, *, cls, **_):
        if cls.docstring:
            heads = re.compile(r"^ {4}\w+(, \w+)+:", re.M)
            cls.docstring.value = heads.sub(
                lambda head: head[0].replace(", ", ",\xa0"), cls.docstring.value
            )
