"""How a bath was read from its file."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from .tables.table import LeftOut

_MOST_LISTED = 6  # places for one reason


class SourceColumn(NamedTuple):
    number: int  # counted from 1
    label: str
    unit: str | None  # that its numbers were taken to be in

    def __str__(self) -> str:
        label = f" {self.label!r}" if self.label else ""
        unit = f" in {self.unit}" if self.unit not in (None, "1") else ""
        return f"column {self.number}{label}{unit}"


@dataclasses.dataclass(frozen=True)
class Source:
    """What `bath.source` holds. `str` gives all of it in one line.

    Attributes:
        rows: how many were used.
        unit: that of the bath, or None if the file names none that is known.
        left_out: the place of each row that may have been data but was not used, with the reason.
        rounded: the places at which round-off was set to 0.
        place_word: what the places count, from 1.
    """

    path: str
    meaning: str
    rows: int
    frequencies: SourceColumn
    values: SourceColumn
    unit: str | None
    left_out: tuple[LeftOut, ...]
    rounded: tuple[int, ...]
    place_word: str

    def __str__(self) -> str:
        reasons: dict[str, list[int]] = {}
        for place, reason in self.left_out:
            reasons.setdefault(reason, []).append(place)
        left_out = ", ".join(f"{self._places(at)} ({reason})" for reason, at in reasons.items())
        parts = [
            f"{self.path}: {self.rows:,} row{'s' * (self.rows != 1)}",
            f"frequencies from {self.frequencies}",
            f"{self.meaning} from {self.values}",
            f"bath in {self.unit or 'the unit of the file'}",
            f"left out {left_out}" if left_out else "no row left out",
            *([f"round-off set to 0 in {self._places(self.rounded)}"] if self.rounded else []),
        ]
        return " ".join("; ".join(parts).splitlines())

    def _places(self, places: Sequence[int]) -> str:
        several = {"entry": "entries"}.get(self.place_word, f"{self.place_word}s")
        more = f" and {len(places) - _MOST_LISTED:,} more" * (len(places) > _MOST_LISTED)
        word = several if len(places) > 1 else self.place_word
        return f"{word} {', '.join(map(str, places[:_MOST_LISTED]))}{more}"
