"""The immutable table of degradation readings that every model takes."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.storage import long_csv, pack, unpack

if TYPE_CHECKING:
    import xarray as xr

CORE_COLUMNS = ("unit", "time", "value")


class Readings:
    """Degradation readings in long form. Make them with `bd.read` or `model.simulate`.

    The constructor trusts its frame: `unit` is text, `time` and `value` are finite floats, and any other
    column is a float. Rows are grouped by unit and sorted by time within a unit. A row whose value is NaN is
    not a reading: it only records a stress. `flaws[column][unit]` names the cell behind a NaN stress.

    Two are equal if their rows are, whatever their source, labels and notes.
    """

    __slots__ = ("_flaws", "_frame", "_labels", "_notes", "_rows", "_source")

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        source: str = "the data",
        labels: dict[str, str] | None = None,
        notes: Iterable[str] = (),
        flaws: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        numeric = ["time", "value", *(name for name in frame.columns if name not in CORE_COLUMNS)]
        rows = frame[["unit", *numeric]].astype({"unit": str} | dict.fromkeys(numeric, float))
        self._rows = rows.reset_index(drop=True).copy()
        is_reading = self._rows["value"].notna()
        self._frame = self._rows if is_reading.all() else self._rows[is_reading].reset_index(drop=True)
        self._source = source
        self._labels = {name: name for name in CORE_COLUMNS} | (labels or {})
        self._notes = tuple(notes)
        self._flaws = {name: dict(cells) for name, cells in (flaws or {}).items()}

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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Readings):
            return NotImplemented
        mine, theirs = (each._rows.dropna(axis=1, how="all").sort_index(axis=1) for each in (self, other))
        return bool(mine.equals(theirs))

    def __hash__(self) -> int:
        return hash((len(self), self.units))

    def __repr__(self) -> str:
        stresses = f", with {listing(self.stress_columns)}" if self.stress_columns else ""
        return f"<Readings: {self._headline()}{stresses}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>{self._frame.to_html(max_rows=10, index=False)}"

    def _headline(self) -> str:
        return f"{_count(len(self), 'reading')} of {_count(len(self.units), 'unit')} from {self._source}"

    def describe(self) -> str:
        """Say how the file was understood."""
        counts = self._frame.groupby("unit").size()
        lines = [self._headline(), f"  unit: {listing(self.units, 6)}; readings of each: {_extent(counts, 0)}"]
        for name in self._frame.columns[1:]:
            label = self._labels.get(name, name)
            heading = "" if label == name else f" ({label!r})"
            lines.append(f"  {name}{heading}: {_extent(self._frame[name], 0 if name in CORE_COLUMNS else 6)}")
        if self._notes:
            lines += ["Notes:", *(f"  - {note}" for note in self._notes)]
        return "\n".join(lines)

    def to_frame(self, *, stress_rows: bool = False) -> pd.DataFrame:
        """Return a copy of the readings: unit, time, value, then the other numeric columns.

        With `stress_rows`, the rows that only record a stress are among them, with a NaN value.
        """
        return (self._rows if stress_rows else self._frame).copy()

    def select(self, units: str | int | Iterable[str | int]) -> Readings:
        """Return the readings of some units, in their present order."""
        names = [
            as_name(unit) for unit in ([units] if isinstance(units, str) or not isinstance(units, Iterable) else units)
        ]
        unknown = sorted(set(names) - set(self.units))
        if unknown or not names:
            problem = f"{self._source} has no unit {listing(unknown)}" if unknown else "Select at least one unit"
            raise InputError(f"{problem}. Its units are {listing(self.units)}.")
        return Readings(self._rows[self._rows["unit"].isin(names)], **self._details())

    def stress_column(self, name: str) -> str:
        """Return the one of `stress_columns` that `name` means, overlooking case and a unit in brackets."""
        found = [self.stress_columns[i] for i in matching(name, self.stress_columns)]
        if len(found) != 1:
            problem = "more than one column like" if found else "no numeric stress column"
            raise InputError(
                f"{self._source} has {problem} {name!r}. Its stress columns: {listing(found or self.stress_columns)}."
            )
        return found[0]

    def stress_history(self, columns: str | Iterable[str]) -> pd.DataFrame:
        """Return unit, time and these stresses, under the names given, sorted by unit and time.

        There is a row for each reading, and one for each missing reading after which a stress changed. Such a
        row lies after time 0 and before its unit's last reading, and never at the time of a reading.
        """
        history = self._rows[["unit", "time"]].copy()
        for name in [columns] if isinstance(columns, str) else columns:
            column = self.stress_column(name)
            history[name] = self._rows[column]
            if history[name].isna().any():
                unit, time = history.loc[history[name].isna().idxmax(), ["unit", "time"]]
                fault = f"In {self._source}, unit {unit!r} has no {column!r} at time {time:g}."
                raise InputError(
                    f"{self._flaws.get(column, {}).get(unit, fault)} A stress needs a number on every row."
                )
        return history

    def tidy_csv(self) -> str:
        """Return long CSV that reads back equal. A name that a spreadsheet would run gets a leading apostrophe."""
        return long_csv(self._rows)

    def to_dataset(self) -> xr.Dataset:
        """Return everything in these readings, in a form that netCDF can hold."""
        return pack(self._rows, self._details())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Readings:
        """Undo `to_dataset`."""
        rows, details = unpack(dataset)
        return cls(rows, **details)

    def _details(self) -> dict[str, Any]:
        return {"source": self._source, "labels": self._labels, "notes": self._notes, "flaws": self._flaws}


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _extent(values: pd.Series, most_levels: int) -> str:
    levels = values.dropna().drop_duplicates().sort_values()
    if len(levels) <= max(most_levels, 1):
        return ", ".join(f"{level:g}" for level in levels) or "blank"
    return f"{levels.iloc[0]:g} to {levels.iloc[-1]:g}"
