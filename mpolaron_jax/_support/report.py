"""What every kind of result shares: a status with advice, a summary, and indexing."""

import abc
import html
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Int

from .checks import is_traced
from .errors import Advice
from .status import Status
from .trees import take

_MOST_NAMED = 10

_INVALID = (
    "a parameter is not finite or is out of range. "
    "Build the model outside jit, vmap and grad to see which."
)


class Report(eqx.Module):
    """A result. Under `jax.vmap` every array gains the batch's axes, and `result[i]` is one."""

    if TYPE_CHECKING:

        @property
        def status(self) -> Int[Array, "*batch"]: ...
    else:
        status: eqx.AbstractVar[Int[Array, "*batch"]]

    @abc.abstractmethod
    def _rows(self) -> list[tuple[str, str]]:
        """The lines of the summary but the last, each a name and a text."""

    @abc.abstractmethod
    def _advice(self, status: Status) -> str:
        """What went wrong and what to try. `$name` marks an argument of the call."""

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether `status` is `Status.CONVERGED`."""
        return self.status == Status.CONVERGED.value

    @property
    def advice(self) -> Advice:
        """What went wrong and what to try, as a string. It is empty if the result has converged.

        For a batch it has a line for each kind of failure, which says where that happened.
        """
        return Advice("\n".join(advice.template for advice in self._failures()))

    def summary(self) -> str:
        """The main figures and the status.

        Returns:
            The text that `print` shows.
        """
        rows = self._all_rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)

    def __len__(self) -> int:
        if np.ndim(self.status) == 0:
            raise TypeError("This is a single result. Only a batch, from jax.vmap, has elements.")
        return len(self.status)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        len(self)
        if is_traced(index):
            return take(self, index)
        # NumPy refuses an index out of range, where JAX would take the nearest element.
        shape = np.shape(self.status)
        places = np.arange(np.size(self.status)).reshape(shape)[index]
        return take(self, np.unravel_index(places, shape))

    def __repr__(self) -> str:
        printable = isinstance(self.status, Array | np.ndarray) and not is_traced(self)
        return self.summary() if printable else eqx.tree_pformat(self)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            cell("th", html.escape(a)) + cell("td", html.escape(b)) for a, b in self._all_rows()
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def _failures(self) -> Iterator[Advice]:
        codes = np.asarray(self.status)
        for status in map(Status, np.unique(codes[codes != 0]).tolist()):
            advice = Advice(_INVALID if status == Status.INVALID_INPUT else self._advice(status))
            yield Advice(f"{_name(codes == status)}: {advice.template}") if codes.ndim else advice

    def _all_rows(self) -> list[tuple[str, str]]:
        codes = np.asarray(self.status)
        if codes.ndim == 0:
            return [*self._rows(), ("converged", f"NO: {self.advice}" if codes else "yes")]
        rows = [*self._rows(), ("converged", f"{np.sum(codes == 0)} of {codes.size}")]
        return rows + [("NO", advice) for advice in self._failures()]


def _name(failed: np.ndarray) -> str:
    places = np.argwhere(failed).tolist()
    more = f" and {len(places) - _MOST_NAMED:,} more" * (len(places) > _MOST_NAMED)
    return "at " + ", ".join(map(str, places[:_MOST_NAMED])) + more
