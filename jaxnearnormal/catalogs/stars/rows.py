"""The arrays of a table on their way to becoming a catalogue."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from jaxnearnormal.catalogs.table.sheet import Field


@dataclass
class Stars:
    """Arrays by role: one entry for each usable row, and once repeats are combined, for each star.

    ``arrays["row"]`` holds each row's place in the sheet.
    """

    columns: dict[str, Field]
    skipped: Counter[str]
    notes: list[str]
    warnings: list[str]
    numbers: np.ndarray  # what the source calls each row of the sheet
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    radius_unit: str = ""
    is_redshift: bool = False
    moving: dict[str, float | None] | None = None  # the motion whose perspective was removed

    @property
    def rows(self) -> np.ndarray:
        return self.numbers[self.arrays["row"]]

    @property
    def sky(self) -> tuple[np.ndarray, np.ndarray]:
        return self.arrays["ra"], self.arrays["dec"]

    def skip(self, bad: np.ndarray, reason: str) -> None:
        if bad.any():
            rows = self.arrays["rows"][bad] if "rows" in self.arrays else bad
            self.skipped[reason] += int(rows.sum())
            self.arrays = {role: array[~bad] for role, array in self.arrays.items()}

    def forget(self, *roles: str) -> None:
        for role in roles:
            self.columns.pop(role, None)
            self.arrays.pop(role, None)
