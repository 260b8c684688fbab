"""Errors and advice as data, so that the command line can name its flags in them."""

import string
from collections.abc import Callable, Mapping
from typing import Self

Spelling = Callable[[str], str]  # from an argument's name in Python to the name the user knows


class Advice(str):
    """A text on what to try, in which `$name` marks an argument.

    As a string it names the arguments as Python does: `Advice("raise $n_polarons.")` equals
    "raise n_polarons.". A dollar sign of its own is written `$$`.
    """

    template: str

    def __new__(cls, template: str = "") -> Self:
        advice = super().__new__(cls, _filled(template, str))
        advice.template = getattr(template, "template", template)
        return advice

    def __getnewargs__(self) -> tuple[str]:
        return (self.template,)

    def spelled(self, spell: Spelling) -> str:
        """The text, with each argument under the name that `spell` gives it."""
        return _filled(self.template, spell)


def _filled(template: str, spell: Spelling) -> str:
    text = string.Template(getattr(template, "template", template))
    return text.safe_substitute({name: spell(name) for name in text.get_identifiers()})


class ArgumentError(Exception):
    """What is wrong with an argument. Raise one of the two subclasses.

    Attributes:
        argument: its name in Python, or "" if no single argument is at fault.
        problem: the sentence that follows the name, such as "is -1, but must be positive."
        mend: what to do about it. It may be empty.
        index: the entry at fault, in an array.
    """

    def __init__(self, argument: str, problem: str, mend: str = "", index: tuple[int, ...] = ()):
        super().__init__(argument, problem, mend, index)
        self.argument, self.problem, self.mend, self.index = argument, problem, Advice(mend), index

    def spelled(self, spell: Spelling) -> str:
        """The message, with each argument under the name that `spell` gives it."""
        name = self.argument and spell(self.argument) + (str(list(self.index)) * bool(self.index))
        return " ".join(filter(None, (name, self.problem, self.mend.spelled(spell))))

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The same error, for a caller whose own arguments have other names."""
        mend = self.mend.spelled(lambda name: f"${{{names.get(name, name)}}}")
        return type(self)(names.get(self.argument, self.argument), self.problem, mend, self.index)

    def __str__(self) -> str:
        return self.spelled(str)


class ArgumentValueError(ArgumentError, ValueError):
    """An argument of the right type, with a value that cannot be used."""


class ArgumentTypeError(ArgumentError, TypeError):
    """An argument of the wrong type."""
