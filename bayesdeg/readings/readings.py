"""The immutable table of degradation readings that every model takes."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

CORE_COLUMNS = ("unit", "time", "value")


class Readings:
    """Degradation readings in long form. Make them with `bd.read` or `model.simulate`.

    The constructor trusts its frame: `unit` is text, `time` and `value` are finite floats, and any other
    column is a float. Rows are grouped by unit and sorted by time within a unit.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        source: str = "the data",
        labels: dict[str, str] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._frame = frame.reset_index(drop=True).copy()
        self._source = source
        self._labels = {name: name for name in CORE_COLUMNS} | (labels or {})
        self._notes = tuple(notes)

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self._source

    @property
    def labels(self) -> dict[str, str]:
        """The user's own headings for unit, time and value."""
        return dict(self._labels)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed, skipped or found odd."""
        return self._notes

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(self._frame["unit"].unique())

    @property
    def stress_columns(self) -> tuple[str, ...]:
        """The numeric columns that a model may name as stresses."""
        return tuple(name for name in self._frame.columns if name not in CORE_COLUMNS)

    def __len__(self) -> int:
        return len(self._frame)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the readings: unit, time, value, then the other numeric columns."""
        return self._frame.copy()
