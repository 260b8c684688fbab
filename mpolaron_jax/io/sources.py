"""How a bath was read from its file."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Source:
    """What `bath.source` holds. `str` gives all of it in one line."""

    path: str
    rows: int
    frequency_column: int
    column: int
    unit: str | None

    def __str__(self) -> str:
        return (
            f"{self.path}: {self.rows} rows; frequencies from column {self.frequency_column}, "
            f"values from column {self.column}; in {self.unit or 'the unit of the file'}"
        )
