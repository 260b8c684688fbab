"""How a bath was read from its file."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from ..baths.tabulated import Tabulated
from .tables import LeftOut

_MUCH = 0.1  # of the reorganisation energy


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
        more = f" and {len(places) - 6:,} more" if len(places) > 6 else ""
        word = several if len(places) > 1 else self.place_word
        return f"{word} {', '.join(map(str, places[:6]))}{more}"


def warn_of_extension(bath: Tabulated, origin: str, stacklevel: int) -> None:
    omega, density = float(bath.frequencies[0]), float(bath.values[0])
    extension = density / math.pi  # ∫ J/(πω) dω under a straight line from the origin
    if extension > 0 and (share := extension / float(bath.reorganisation_energy)) > _MUCH:
        warnings.warn(
            f"{origin}: the table starts at ω = {omega:g}, and its extension to ω = 0 on a "
            f"straight line carries {share:.0%} of the reorganisation energy: add rows at lower "
            "frequencies, or a row with the value 0 where the band begins.",
            UserWarning,
            stacklevel=stacklevel,
        )
